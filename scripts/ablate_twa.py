"""Run the `full` alternans study over three seeds: python -m scripts.ablate_twa.

It writes its results to data/derived, and the first seed's networks to the package.
With --measure-only it trains nothing, and writes only twa_same_windows.csv.
"""

import argparse

import pandas as pd

from benchmarks.datasets import DERIVED, RECORDS, ROOT
from ecg_helpers.studies import twa
from ecg_helpers.studies.twa.stages import SHIPPED

SEEDS = (0, 1, 2)
SWEEP_UV = (12, 25, 50, 100, 200)


def pretraining_row(networks, seed):
    row = {"seed": seed, "rhythm_auroc": networks.rhythm_auroc}
    for name in ("artificial", "both", "planted"):
        found = twa.score_artificial(getattr(networks, name), 2000, noise="nstdb", seed=seed)
        row[f"{name}_auroc"] = found.metrics().loc["auroc", "value"]
    return pd.DataFrame([row])


def same_windows_rows(target, twa_uv=None):
    """Score each subject by the plain measurement, in the windows that the networks see."""
    names = {"is_case": "label", "significant_same_windows": "score"}
    rows = target.subjects.rename(columns=names).assign(target=target.name, twa_uv=twa_uv)
    return rows[["target", "twa_uv", "subject", "n_windows", "label", "score"]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--measure-only", action="store_true", help="do not train the networks")
    args = parser.parse_args()
    targets = [twa.afpdb_target(planted=planted) for planted in (True, False)]
    swept = {twa_uv: twa.afpdb_target(planted=True, twa_uv=twa_uv) for twa_uv in SWEEP_UV}
    measured = [same_windows_rows(target) for target in targets]
    measured += [same_windows_rows(target, twa_uv) for twa_uv, target in swept.items()]
    pd.concat(measured).round(4).to_csv(DERIVED / "twa_same_windows.csv", index=False)
    if args.measure_only:
        return
    stages, results, sweep = [], [], []
    for seed in SEEDS:
        sized = {
            "size_mv": targets[1].size_mv,
            "planted": True,
            "records": RECORDS["challenge-2021"],
        }
        networks = twa.pretrain("full", checkpoints=ROOT / "out/checkpoints", seed=seed, **sized)
        if seed == SEEDS[0]:
            networks.save(SHIPPED)
        stages.append(pretraining_row(networks, seed).assign(size_mv=sized["size_mv"]))
        options = {"extras": True, "seed": seed}
        results += [twa.ablation(t, networks, "full", loocv=True, **options) for t in targets]
        for twa_uv, target in swept.items():
            found = twa.ablation(target, networks, "full", folds=6, **options)
            sweep.append(found.loc[:, "seed":"constant"].assign(twa_uv=twa_uv))
        for name, tables in {"pretraining": stages, "ablation": results, "sweep": sweep}.items():
            pd.concat(tables).round(4).to_csv(DERIVED / f"twa_{name}.csv", index=False)


if __name__ == "__main__":
    main()
