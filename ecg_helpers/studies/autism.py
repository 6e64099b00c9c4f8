"""Classify two groups of infants by heart rate variability and complexity (Tilwani, 2022).

Nothing here is evidence about autism, or a screening tool.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import ECGError, require
from ..base.files import PathLike
from ..cohort.windows import measure_hrv
from ..features.hrv_windows import SLICE_S
from .design import case_group, check_groups, entries_with
from .evaluation import standardised

__all__ = ["FEATURES", "group_table", "measure_slices", "models", "sample_size", "subject_means"]

#: The thesis's ten features.
FEATURES = (
    *("mean_nn_ms", "median_nn_ms", "cvnn", "pnn20", "hti"),
    *("sd1_sd2", "csi", "cvi", "sample_entropy", "dfa"),
)


def measure_slices(
    manifest: PathLike,
    detector: str = "hamilton",
    *,
    jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Cut a cohort into 30-second slices, and measure each.

    Parameters
    ----------
    manifest : str or path
        With ``file``, ``subject`` and ``group``. There must be two groups.
    detector : {"hamilton", "network", "sleepecg", "heartpy"}
        ``hamilton`` is the thesis's beat detector. With the others, ectopic beats and artefacts
        are left out.
    jobs : int, optional
        Cores to use; by default, all.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        As ``hrv.csv``. A rejected slice has the ``status`` ``skipped`` and a ``reason``.

    References
    ----------
    .. [1] Tilwani D (2022). Predicting Familial Likelihood of Autism Spectrum Disorder in Infancy
       Using ECG. M.Tech thesis, The LNM Institute of Information Technology, Jaipur.
    """
    entries = entries_with(manifest, "subject", "group")
    check_groups(pd.DataFrame([entry.columns for entry in entries]), manifest)
    settings = {"window_s": SLICE_S, "detector": detector}
    slices = measure_hrv(entries, settings, jobs, None, progress).reset_index(drop=True)
    partial = (slices["status"] == "ok") & slices[list(FEATURES)].isna().any(axis=1)
    slices.loc[partial, "status"] = "skipped"
    slices.loc[slices["status"] == "ok", "reason"] = ""
    return slices


def subject_means(slices: pd.DataFrame, case: str | None = None) -> pd.DataFrame:
    """Average the accepted slices within each recording, then within each subject.

    Parameters
    ----------
    slices : DataFrame
        From `measure_slices`.
    case : str, optional
        The name of the group of cases. If it is not given and neither group is named as cases or
        controls, one group is chosen, and a warning says which.

    Returns
    -------
    DataFrame
        A row for each ``subject``: ``group``, ``is_case``, and `FEATURES`.
    """
    ok = slices[slices["status"] == "ok"]
    try:
        case = case_group(ok, case, "the accepted slices")
    except ECGError as error:
        raise ECGError(" ".join([str(error), *slices["reason"].drop(ok.index)[:1]])) from None
    recordings = ok.groupby(["subject", "group", "file"])[list(FEATURES)].mean()
    table = recordings.groupby(["subject", "group"]).mean().reset_index()
    table.insert(2, "is_case", table["group"] == case)
    return table


def models() -> dict[str, Any]:
    """Return the thesis's multilayer perceptron (MLP) and two baselines.

    Pass each model to `ecg_helpers.studies.cross_validate`.

    Returns
    -------
    dict
        ``MLP``, with 400, 200 and 100 logistic units; ``logistic regression``, with balanced
        classes; and ``majority class``. Each standardises on its training fold.

    References
    ----------
    .. [1] Tilwani D (2022). Predicting Familial Likelihood of Autism Spectrum Disorder in Infancy
       Using ECG. M.Tech thesis, The LNM Institute of Information Technology, Jaipur.
    """
    from sklearn.dummy import DummyClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.neural_network import MLPClassifier

    return {
        "MLP": standardised(MLPClassifier((400, 200, 100), "logistic", max_iter=1000)),
        "logistic regression": standardised(LogisticRegression(class_weight="balanced")),
        "majority class": DummyClassifier(strategy="most_frequent"),
    }


def group_table(subjects: pd.DataFrame) -> pd.DataFrame:
    """Compare the groups on each feature, with Pingouin (the thesis's Table 5.1).

    Parameters
    ----------
    subjects : DataFrame
        From `subject_means`.

    Returns
    -------
    DataFrame
        A row for each feature: each group's mean and SD; Welch's ``t`` and ``p``; Holm's
        ``p_corrected``; and Cohen's ``d`` of cases minus controls, with its 95% interval.

    References
    ----------
    .. [1] Tilwani D (2022). Predicting Familial Likelihood of Autism Spectrum Disorder in Infancy
       Using ECG. M.Tech thesis, The LNM Institute of Information Technology, Jaipur.
    .. [2] Holm S (1979). A simple sequentially rejective multiple test procedure. Scandinavian
       Journal of Statistics 6, 65-70.
    """
    pingouin, rows = require("pingouin", "studies"), {}
    for name in FEATURES:
        cases, controls = (subjects[name][subjects["is_case"] == side] for side in (True, False))
        rows[name] = {"case_mean": cases.mean(), "case_sd": cases.std()}
        rows[name] |= {"control_mean": controls.mean(), "control_sd": controls.std()}
        if subjects[name].nunique() > 1:
            test = pingouin.ttest(cases, controls, correction=True).iloc[0]
            d = pingouin.compute_effsize(cases, controls, eftype="cohen")
            low, high = pingouin.compute_esci(d, len(cases), len(controls), decimals=6)
            rows[name] |= {"t": test["T"], "p": test.get("p_val", test.get("p-val"))}
            rows[name] |= {"d": d, "d_low": low, "d_high": high}
    table = pd.DataFrame(rows).T.rename_axis("feature")
    table.insert(6, "p_corrected", pingouin.multicomp(table["p"].to_numpy(), method="holm")[1])
    return table


def sample_size(d: float, *, alpha: float = 0.05, power: float = 0.8) -> int:
    """Return how many subjects each of two equal groups needs, for a two-sided t-test.

    Parameters
    ----------
    d : float
        The true effect, as Cohen's d.
    alpha, power : float
        The significance level, and the desired probability of a significant result.

    Returns
    -------
    int
        Subjects in each group.

    Examples
    --------
    A medium effect, tested alone and then as one of ten tests:

    >>> from ecg_helpers.studies import autism
    >>> autism.sample_size(0.5)
    64
    >>> autism.sample_size(0.5, alpha=0.05 / 10)
    109
    """
    if not (0.01 <= abs(d) <= 3 and 0 < alpha < power < 1):
        raise ECGError("give a d from 0.01 to 3 in size, and 0 < alpha < power < 1.")
    return int(
        np.ceil(require("pingouin", "studies").power_ttest(d=abs(d), power=power, alpha=alpha))
    )
