"""Each patient against themselves: a window before the event, and one from another time."""

import numpy as np
import pandas as pd
from scipy import stats

from ...base.errors import ECGError, require
from ..evaluation import cross_validate
from .analysis import feature_columns, models


def _network_is_right(changes: pd.DataFrame, repeats: int, seed: int) -> pd.Series:
    """Return a score for each held-out patient, positive if the network orders their pair right."""
    count = len(changes)
    mirrored = np.vstack([changes, -changes]), np.arange(2 * count) < count, [*changes.index] * 2
    plan = {"folds": min(10, count), "repeats": repeats, "seed": seed}
    found = cross_validate(models()["ANN"], *mirrored, **plan).predictions
    scores = found.groupby(["subject", "label"])["score"].mean().unstack()
    return scores[True] - scores[False]


def paired_tests(
    rows: pd.DataFrame, features: str = "QRS", *, repeats: int = 10, seed: int = 0
) -> pd.DataFrame:
    """Test whether a patient's window before the event differs from their own other one.

    A change is the difference of the two as a share of their mean. The network sees only
    the changes, in 10 folds of patients, and must say which window preceded the event.

    Parameters
    ----------
    rows : DataFrame
        As from `select`, with the patient as ``record``. Several windows of a kind are averaged.
    features, repeats, seed
        As for `evaluate`.

    Returns
    -------
    DataFrame
        For each feature: ``n`` patients, the ``median_change``, the ``share`` in whom it is
        higher before the event, with its 95% interval as ``low`` and ``high``, Wilcoxon's
        signed-rank ``p``, and Holm's ``p_corrected``. In the last row, ``network``, ``share`` is
        the share of patients for whom the network picks the right window, and ``p`` is from a
        one-sided sign test.
    """
    values = feature_columns(rows, features)
    names = list(values)
    before, other = (
        values.set_axis(rows["record"])[rows["is_case"].to_numpy() == side].groupby("record").mean()
        for side in (True, False)
    )
    before, other = before.align(other, "inner")
    if len(before) < 6:
        raise ECGError(f"{len(before)} patients have both windows; a paired test needs 6 or more.")
    changes = 2 * (before - other) / (before + other + 1e-12)
    table = {}
    for name, change in changes.assign(network=_network_is_right(changes, repeats, seed)).items():
        known = change.dropna()
        rises = round((known > 0).sum() + (known == 0).sum() / 2)
        low, high = stats.binomtest(rises, len(known)).proportion_ci()
        row = {"n": len(known), "share": rises / len(known), "low": low, "high": high}
        if name == "network":
            row["p"] = stats.binomtest(rises, len(known), alternative="greater").pvalue
        else:
            row["p"] = stats.wilcoxon(known).pvalue if known.any() else 1.0
            row["median_change"] = known.median()
        table[name] = row
    found = pd.DataFrame(table).T.astype({"n": int}).rename_axis("feature")
    holm = require("pingouin", "studies").multicomp(found["p"][names].to_numpy(), method="holm")[1]
    return found.assign(p_corrected=[*holm, found["p"]["network"]])
