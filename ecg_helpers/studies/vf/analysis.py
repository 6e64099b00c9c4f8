"""The paper's models and tables, and the checks that it lacks."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from ...base.errors import check_option
from ...base.threads import count_jobs
from ...features.qrs import QRS_FEATURES
from ..evaluation import Evaluation, cross_validate, fit_and_score, standardised
from .windows import HRV_FEATURES

#: The paper's three sets of features.
FEATURE_SETS = MappingProxyType(
    {"HRV": HRV_FEATURES, "QRS": QRS_FEATURES, "both": HRV_FEATURES + QRS_FEATURES}
)


def models() -> dict[str, Any]:
    """Return the paper's five classifiers. What it does not state is scikit-learn's default.

    Returns
    -------
    dict
        ``ANN`` (a neural network of 6 ReLU units, fitted by L-BFGS, which suits so few samples),
        ``SVM`` (support vector machine), ``KNN`` (nearest neighbours), ``RF`` (random forest) and
        ``NB`` (naive Bayes). Each standardises the features on its training fold.

    References
    ----------
    Taye, Shim, Hwang and Lim (2019), Frontiers in Physiology 10:1193, "Prediction Algorithms".
    https://doi.org/10.3389/fphys.2019.01193
    """
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.naive_bayes import GaussianNB
    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.neural_network import MLPClassifier
    from sklearn.svm import SVC

    classifiers = {
        "ANN": MLPClassifier((6,), solver="lbfgs"),
        "SVM": SVC(),
        "KNN": KNeighborsClassifier(),
        "RF": RandomForestClassifier(),
        "NB": GaussianNB(),
    }
    return {name: standardised(model) for name, model in classifiers.items()}


def select(
    windows: pd.DataFrame,
    against: str = "control",
    *,
    matched: bool = False,
    forecast_s: float | None = None,
) -> pd.DataFrame:
    """Take the usable pre-VF windows, and those of one other role.

    Parameters
    ----------
    windows : DataFrame
        From `measure_windows`.
    against : {"control", "early", "arrhythmia"}
        The other role.
    matched : bool
        Whether to take the features after matching rate, bandwidth and gain.
    forecast_s : float, optional
        How long before onset the pre-VF windows end; by default, as in the first row.

    Returns
    -------
    DataFrame
        Those rows, with ``is_case``.
    """
    check_option("against", against, ("control", "early", "arrhythmia"))
    forecast_s = windows["forecast_s"].iloc[0] if forecast_s is None else forecast_s
    usable = windows[(windows["reason"].fillna("") == "") & (windows["matched"] == matched)]
    is_case = usable["forecast_s"] == forecast_s
    return usable.assign(is_case=is_case)[is_case | (usable["role"] == against)]


def feature_columns(rows: pd.DataFrame, features: str) -> pd.DataFrame:
    """Take one of `FEATURE_SETS` from a table, which an earlier release may have made."""
    check_option("features", features, FEATURE_SETS)
    if "vlf_120s_ms2" not in rows:
        rows = rows.rename(columns={"vlf_ms2": "vlf_120s_ms2"})
    return rows[list(FEATURE_SETS[features])]


def _inputs(rows: pd.DataFrame, features: str, model: str) -> tuple[Any, np.ndarray]:
    check_option("model", model, models())
    return models()[model], feature_columns(rows, features).to_numpy(float)


def evaluate(
    rows: pd.DataFrame,
    features: str = "QRS",
    model: str = "ANN",
    *,
    repeats: int = 10,
    seed: int = 0,
) -> Evaluation:
    """Cross-validate one model in 10 folds of records.

    Parameters
    ----------
    rows : DataFrame
        From `select`.
    features, model : str
        Keys of `FEATURE_SETS` and of `models`.
    repeats, seed : int
        As for `ecg_helpers.studies.cross_validate`.

    Returns
    -------
    Evaluation
        The held-out predictions.

    References
    ----------
    Taye, Shim, Hwang and Lim (2019), Frontiers in Physiology 10:1193, Table 3.
    https://doi.org/10.3389/fphys.2019.01193
    """
    plan: dict[str, Any] = {
        "folds": min(10, rows["record"].nunique()),
        "repeats": repeats,
        "seed": seed,
    }
    return cross_validate(*_inputs(rows, features, model), rows["is_case"], rows["record"], **plan)


def group_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Compare cases and controls on each feature (the paper's Table 2).

    Parameters
    ----------
    rows : DataFrame
        From `select`.

    Returns
    -------
    DataFrame
        Each group's mean and SD, and the uncorrected ``p`` of Welch's t-test.

    References
    ----------
    Taye, Shim, Hwang and Lim (2019), Frontiers in Physiology 10:1193, Table 2.
    https://doi.org/10.3389/fphys.2019.01193
    """
    cases, controls = (
        feature_columns(rows[rows["is_case"] == side], "both") for side in (True, False)
    )
    table = {"control_mean": controls.mean(), "control_sd": controls.std()}
    table |= {"pre_vf_mean": cases.mean(), "pre_vf_sd": cases.std()}
    test = stats.ttest_ind(cases, controls, equal_var=False, nan_policy="omit")
    return pd.DataFrame(table).assign(p=test.pvalue).rename_axis("feature")


def compare_models(evaluations: Mapping[str, Evaluation]) -> tuple[float, float, pd.DataFrame]:
    """Run the paper's one-way ANOVA on folds' accuracies, and Tukey's post hoc test.

    Folds share their training data and repeats share their subjects, so the p-values of both
    tests are too small.

    Parameters
    ----------
    evaluations : dict of Evaluation
        One for each model.

    Returns
    -------
    f, p : float
        Of the ANOVA.
    post_hoc : DataFrame
        Tukey's p-value for each pair of models.

    References
    ----------
    Taye, Shim, Hwang and Lim (2019), Frontiers in Physiology 10:1193, Figure 6.
    https://doi.org/10.3389/fphys.2019.01193
    """
    groups, names = [each.fold_accuracies() for each in evaluations.values()], list(evaluations)
    anova = stats.f_oneway(*groups)
    return (
        anova.statistic,
        anova.pvalue,
        pd.DataFrame(stats.tukey_hsd(*groups).pvalue, names, names),
    )


def flag_rates(
    windows: pd.DataFrame,
    features: str = "QRS",
    *,
    matched: bool = False,
    repeats: int = 3,
    seed: int = 0,
) -> pd.DataFrame:
    """Measure how often each role of window is predicted to be pre-VF.

    Each window is judged by a network that was trained without that window's record.

    Parameters
    ----------
    windows : DataFrame
        From `measure_windows`.
    features, matched, repeats, seed
        As for `evaluate` and `select`.

    Returns
    -------
    DataFrame
        For each role: ``n`` windows, the share ``flagged``, and its Wilson 95% interval.
    """
    study = select(windows, matched=matched)
    others = (select(windows, role, matched=matched) for role in ("early", "arrhythmia"))
    asked = pd.concat([study, *(rows[~rows["is_case"]] for rows in others)])
    (network, x), new_x = _inputs(study, features, "ANN"), _inputs(asked, features, "ANN")[1]
    y, flagged = study["is_case"].to_numpy(), np.zeros(len(asked))
    plan = [
        ((study["record"] != record).to_numpy(), (asked["record"] == record).to_numpy(), seed + i)
        for record in asked["record"].unique()
        for i in range(repeats)
    ]
    fit = delayed(fit_and_score)
    work = (fit(network, x[rest], y[rest], new_x[own], k) for rest, own, k in plan)
    for (_, own, _), found in zip(plan, Parallel(count_jobs(None))(work), strict=True):
        flagged[own] += found[1] / repeats
    table = (
        asked.assign(flagged=flagged)
        .groupby("role", sort=False)["flagged"]
        .agg(n="size", flagged="mean")
    )
    limits = [
        stats.binomtest(round(n * p), int(n)).proportion_ci(method="wilson")
        for n, p in table.to_numpy()
    ]
    return table.join(pd.DataFrame(map(tuple, limits), table.index, ["low", "high"]))


def within_patient(
    windows: pd.DataFrame, features: str = "QRS", *, repeats: int = 10, seed: int = 0
) -> Evaluation:
    """Cross-validate the network on patients' pre-VF windows against their own early windows.

    A patient's two windows always stay in the same fold.

    Parameters
    ----------
    windows : DataFrame
        From `measure_windows`.
    features, repeats, seed
        As for `evaluate`.

    Returns
    -------
    Evaluation
        Of the patients who have both windows, so that chance is a half.
    """
    rows = select(windows, "early")
    both = rows.groupby("record")["is_case"].transform("nunique") == 2
    return evaluate(rows[both], features, repeats=repeats, seed=seed)
