"""Run the `full` alternans study over three seeds: python -m scripts.ablate_twa.

It writes its results to data/derived, and the first seed's networks to the package.
"""

import os
import time

import pandas as pd

from benchmarks.datasets import DERIVED, PHYSIONET, ROOT
from ecg_helpers.studies import twa
from ecg_helpers.studies.twa._stages import SHIPPED

SEEDS = (0, 1, 2)


def main():
    os.environ.setdefault("ECG_HELPERS_DATA", str(PHYSIONET))
    started, results, stages = time.perf_counter(), [], []
    targets = [twa.afpdb_target(planted=planted) for planted in (True, False)]
    for target in targets:
        print(target, target.subjects["n_windows"].describe(), flush=True)
    for seed in SEEDS:
        networks = twa.pretrain("full", checkpoints=ROOT / "out" / "checkpoints", seed=seed)
        if seed == SEEDS[0]:
            networks.save(SHIPPED)
        row = {"seed": seed, "rhythm_auroc": networks.rhythm_auroc}
        for name in ("artificial", "both"):
            found = twa.score_artificial(getattr(networks, name), 2000, noise="nstdb", seed=seed)
            row[f"{name}_auroc"] = found.metrics().loc["auroc", "value"]
        print(row, flush=True)
        results += [twa.ablation(target, networks, "full", seed=seed) for target in targets]
        stages.append(row | {"minutes_so_far": (time.perf_counter() - started) / 60})
        pd.concat(results).round(4).to_csv(DERIVED / "twa_ablation.csv", index=False)
        pd.DataFrame(stages).round(4).to_csv(DERIVED / "twa_pretraining.csv", index=False)


if __name__ == "__main__":
    main()
