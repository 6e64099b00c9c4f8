"""Repeat two studies where the answer is known: python -m scripts.chance {mlp,paired}.

Both read data/derived, and write to it.
"""

import argparse

import numpy as np
import pandas as pd

from benchmarks.datasets import DERIVED, ROOT
from ecg_helpers.base.files import write_text
from ecg_helpers.base.tables import to_csv
from ecg_helpers.notebook import derived
from ecg_helpers.studies import autism, cross_validate, vf

SIZES = 8, 15  # the thesis's groups
DRAWS = {
    ("age", "MLP"): 10,
    ("age", "logistic regression"): 100,
    ("random", "logistic regression"): 500,
    ("random", "MLP"): 60,
}
AREA_RISES = (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5)  # simulated, as shares of the QRS area


def infants_scored(task, model, draw):
    """Draw 8 and 15 real infants, and leave one out at a time, as the thesis does.

    For `age`, the 8 are up to 3 months old and the 15 are 7 or more. For `random`, all 23 are
    3 to 6 months old, like the thesis's, and nothing sets the groups apart.
    """
    infants = derived("hrv_infants").drop(columns="start_s").groupby("subject").mean()
    months, rng = infants.pop("age_months"), np.random.default_rng(draw)
    if task == "age":
        pools = zip((months <= 3, months >= 7), SIZES, strict=True)
        chosen = pd.concat(infants[pool].sample(n, random_state=rng) for pool, n in pools)
    else:
        chosen = infants[months.between(3, 6)].sample(sum(SIZES), random_state=rng)
    data = chosen.astype("float32"), np.arange(len(chosen)) < SIZES[0], chosen.index
    found = cross_validate(autism.models()[model], *data, seed=draw, jobs=1).predictions
    right = (found["called"] == found["label"]).groupby(found["label"]).sum()
    return {"task": task, "model": model, "draw": draw, "of_8": right[True], "of_15": right[False]}


def mlp():
    begun = ROOT / "out" / "checkpoints" / "chance_mlp.csv"
    begun.parent.mkdir(parents=True, exist_ok=True)
    rows = pd.read_csv(begun).to_dict("records") if begun.exists() else []
    plan = [(*kind, draw) for kind, count in DRAWS.items() for draw in range(count)]
    for task in plan[len(rows) :]:
        rows.append(infants_scored(*task))
        write_text(begun, to_csv(pd.DataFrame(rows)))
    write_text(DERIVED / begun.name, to_csv(pd.DataFrame(rows)))


def change_found(area_rise, draw):
    """Say whether each paired test detects a simulated rise in QRS area before VF.

    Each patient's two windows are first swapped at random, which removes any true change.
    """
    rows = vf.select(derived("vf_windows"), "early")
    rng = np.random.default_rng(draw)
    patients = pd.factorize(rows["record"])[0]
    is_swapped = rng.random(patients.max() + 1) < 0.5
    rows = rows.assign(is_case=rows["is_case"] ^ is_swapped[patients])
    rows.loc[rows["is_case"], ["qrs_area_mean_uv_ms", "qrs_area_sd_uv_ms"]] *= 1 + area_rise
    found = vf.paired_tests(rows, repeats=1, seed=draw)["p_corrected"] < 0.05
    return {"paired_test": found.drop("network").any(), "network": found["network"]}


def paired(draws=100):
    rows = {}
    for area_rise in AREA_RISES:
        rows[area_rise] = pd.DataFrame(change_found(area_rise, draw) for draw in range(draws)).sum()
    table = pd.DataFrame(rows).T.rename_axis("area_rise").assign(draws=draws)
    table.to_csv(DERIVED / "chance_paired.csv")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["mlp", "paired"])
    {"mlp": mlp, "paired": paired}[parser.parse_args().study]()


if __name__ == "__main__":
    main()
