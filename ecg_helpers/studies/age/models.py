"""Regression on age, the beat that it predicts, and age predicted from the beat."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import bootstrap

from ...base.arrays import Floats
from ...base.errors import ECGError, check_option
from ...lognormal import NAMES, denormalise, waves
from ...pipeline.table import AMPLITUDE_COLUMNS, INTERVAL_COLUMNS
from ..evaluation import splits, standardised
from .cohort import check_means


def _on_scale(age_months: Any, scale: str) -> Floats:
    check_option("scale", scale, ("linear", "log"))
    age = np.asarray(age_months, dtype=float)
    if scale == "log" and (age <= 0).any():
        raise ECGError("an age of 0 months has no logarithm; give fractions, or the linear scale.")
    return np.log(age) if scale == "log" else age


def _regress(values: Floats, design: Floats, subjects: pd.Series) -> dict[str, Any]:
    from statsmodels.api import OLS, MixedLM

    spread, repeated = values.std(), subjects.duplicated().any()
    row = {"model": "mixed" if repeated else "least squares", "converged": False}
    if not spread:
        return row | {"intercept": values[0], "slope": 0.0, "note": "it does not vary"}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what it warns of is reported in the row
            scaled = values / spread
            model = (
                MixedLM(scaled, design, subjects.to_numpy()) if repeated else OLS(scaled, design)
            )
            fitted = model.fit()
            p, error = fitted.pvalues[1], spread * fitted.bse[1]
    except (np.linalg.LinAlgError, ValueError) as failure:
        return row | {"note": f"it failed: {failure}"}
    converged = bool(getattr(fitted, "converged", True) and np.isfinite(error))
    row |= {"intercept": spread * fitted.params[0], "slope": spread * fitted.params[1]}
    if not converged:
        return row | {"note": "it did not converge"}
    return row | {"slope_se": error, "p": min(len(NAMES) * p, 1), "converged": True, "note": ""}


def _with_covariate(design: Floats, means: pd.DataFrame, name: str) -> Floats:
    if name not in means or means[name].isna().any():
        raise ECGError(f"every recording needs one {name}; fill it in, or drop that covariate.")
    added = pd.get_dummies(means[[name]], drop_first=True).to_numpy(float)
    design = np.c_[design, (added - added.mean(axis=0)) / (added.std(axis=0) + 1e-300)]
    if not added.size or np.linalg.matrix_rank(design) < design.shape[1]:
        raise ECGError(
            f"{name!r} does not vary, or says only what age and the other covariates do; drop it."
        )
    return design


def mixed_models(
    means: pd.DataFrame,
    scale: str = "log",
    *,
    adjust_for_hr: bool = False,
    covariates: Sequence[str] = (),
) -> pd.DataFrame:
    """Regress each parameter on age, with a random intercept for each subject.

    Where nobody was seen twice, that is ordinary least squares.

    Parameters
    ----------
    means : DataFrame
        From `eligible`.
    scale : {"log", "linear"}
        Whether to regress on the natural logarithm of age in months, or on age itself.
    adjust_for_hr : bool
        Whether to add log heart rate, centred, as a covariate.
    covariates : list of str
        Further columns to adjust for: numbers, or text for categories. All are centred, so the
        intercept is that of an average recording.

    Returns
    -------
    DataFrame
        A row for each parameter: ``intercept``, ``slope``, ``slope_se``, the corrected ``p``,
        ``model``, ``scale``, and whether it ``converged``. If not, p is empty, with a ``note``.

    References
    ----------
    .. [1] O'Reilly C, Oruganti SDR, Tilwani D, Bradshaw J (2023). Model-Driven Analysis of ECG
       Using Reinforcement Learning. Bioengineering 10, 696. doi:10.3390/bioengineering10060696
    """
    check_means(means)
    rate = np.log(means["mean_hr_bpm"].to_numpy(float))
    columns = [np.ones(len(means)), _on_scale(means["age_months"], scale), rate - rate.mean()]
    design = np.column_stack(columns[: 2 + adjust_for_hr])
    for name in covariates:
        design = _with_covariate(design, means, name)
    rows = [_regress(means[name].to_numpy(float), design, means["subject"]) for name in NAMES]
    names = ["intercept", "slope", "slope_se", "p", "model", "converged", "note"]
    return pd.DataFrame(rows, pd.Index(NAMES, name="parameter"), names).assign(scale=scale)


def predicted_beats(means: pd.DataFrame, models: pd.DataFrame) -> dict[float, Floats]:
    """Draw the beat that the regressions predict at each age (the paper's Figure 8).

    Parameters
    ----------
    means : DataFrame
        From `eligible`. Its mean RR interval at each age takes the beat to normalised time.
    models : DataFrame
        From `mixed_models`, without adjustment.

    Returns
    -------
    dict
        For each ``age_group``, the curve in µV at `ecg_helpers.lognormal.WINDOW_TIME`.

    References
    ----------
    .. [1] O'Reilly C, Oruganti SDR, Tilwani D, Bradshaw J (2023). Model-Driven Analysis of ECG
       Using Reinforcement Learning. Bioengineering 10, 696. doi:10.3390/bioengineering10060696
    """
    beats = {}
    for age, own in means.groupby("age_group"):
        params = models["intercept"] + models["slope"] * _on_scale(age, models["scale"].iloc[0])
        rr_s = (60 / own["mean_hr_bpm"]).mean()
        beats[age] = waves(denormalise(params.to_numpy().reshape(6, 4), 1 / rr_s)).sum(axis=0)
    return beats


def predict_age(means: pd.DataFrame, scale: str = "log", *, seed: int = 0) -> pd.DataFrame:
    """Predict the age of held-out subjects by ridge regression, in five folds.

    Parameters
    ----------
    means : DataFrame
        From `eligible`.
    scale : {"log", "linear"}
        Whether to predict the logarithm of age, or age itself.
    seed : int
        Seeds the folds and the intervals.

    Returns
    -------
    DataFrame
        For the mean age, heart rate alone, the 24 parameters, and both; and for the plain
        ``amplitudes and intervals``, RR among them, if the table has those. It gives the subjects'
        mean absolute error as ``mae_months``, its 95% interval as ``low`` and ``high``, and
        ``r2``; and the paired ``difference`` from the parameters' error, with its interval as
        ``difference_low`` and ``difference_high``.
    """
    from sklearn.linear_model import RidgeCV

    check_means(means)
    age, codes = means["age_months"].to_numpy(float), pd.factorize(means["subject"])[0]
    y, rate = _on_scale(age, scale), np.log(means[["mean_hr_bpm"]].to_numpy(float))
    params = means[list(NAMES)].to_numpy(float)
    inputs = {"mean age": 0 * rate, "heart rate": rate, "parameters": params}
    inputs["both"] = np.hstack([rate, params])
    if plain := [name for name in (*AMPLITUDE_COLUMNS, *INTERVAL_COLUMNS) if name in means]:
        inputs["amplitudes and intervals"] = np.hstack([rate, means[plain].to_numpy(float)])
    errors, r2 = {}, {}
    for name, x in inputs.items():
        predicted = np.empty(len(y))
        for _, _, test in splits(codes, np.zeros(codes.max() + 1, np.int64), 5, 1, seed):
            model = standardised(RidgeCV(np.logspace(-1, 3, 9))).fit(x[~test], y[~test])
            predicted[test] = np.clip(model.predict(x[test]), y[~test].min(), y[~test].max())
        off = np.abs((np.exp(predicted) if scale == "log" else predicted) - age)
        errors[name] = np.bincount(codes, off) / np.bincount(codes)
        r2[name] = 1 - np.mean((predicted - y) ** 2) / y.var()

    def with_interval(own: Floats) -> tuple[float, ...]:
        limits = bootstrap([own], np.mean, n_resamples=1000, method="percentile", rng=seed)
        return own.mean(), *limits.confidence_interval

    rows = {
        name: (*with_interval(own), r2[name], *with_interval(own - errors["parameters"]))
        for name, own in errors.items()
    }
    names = ["mae_months", "low", "high", "r2", "difference", "difference_low", "difference_high"]
    return pd.DataFrame(rows, names).T.rename_axis("predictor")
