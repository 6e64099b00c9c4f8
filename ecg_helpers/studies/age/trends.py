"""Kendall's tau with age: as in the paper, and allowing for repeated visits and heart rate."""

import numpy as np
import pandas as pd
from scipy import stats

from ...base.arrays import Floats, Ints
from ...lognormal import NAMES
from .cohort import check_means


def _tau(age: Floats, values: Floats) -> tuple[float, float]:
    return tuple(stats.kendalltau(age, values)) if np.ptp(values) else (np.nan, 1.0)


def _jackknife_p(age: Floats, values: Floats, subjects: Ints) -> float:
    """Test Kendall's concordance, with a standard error from leaving out whole subjects."""
    count, sizes = subjects.max() + 1, np.bincount(subjects)
    with_all, within = np.empty(count), np.empty(count)
    for subject in range(count):
        own = subjects == subject
        signs = np.sign(age[own, None] - age) * np.sign(values[own, None] - values)
        with_all[subject], within[subject] = signs.sum(), signs[:, own].sum()
    total, n = with_all.sum(), len(age)
    without = (total - 2 * with_all + within) / ((n - sizes) * (n - sizes - 1))
    # The floor keeps a small, perfectly ordered sample from looking certain.
    error = max(np.sqrt((count - 1) * without.var()), 1 / n)
    return float(2 * stats.t.sf(abs(total) / (n * (n - 1)) / error, count - 1))


def _residual_of_rate(values: Floats, hr_bpm: Floats) -> Floats:
    """Return what a parabola in log heart rate leaves unexplained."""
    basis = np.vander(np.log(hr_bpm) - np.log(hr_bpm).mean(), 3)
    left = values - basis @ np.linalg.lstsq(basis, values)[0]
    return left * (left.std(axis=0) > 1e-9 * np.abs(values).max(axis=0))


def kendall_tests(means: pd.DataFrame, alpha: float = 0.01) -> pd.DataFrame:
    """Test each of the 24 parameters for a trend with age, in three ways.

    Parameters
    ----------
    means : DataFrame
        From `eligible`.
    alpha : float
        The level for Bonferroni-corrected p-values. The default is the paper's.

    Returns
    -------
    DataFrame
        A row for each parameter. ``tau``, ``p`` and ``significant`` are the paper's test, which
        takes visits as independent. ``p_visits`` and ``significant_visits`` take subjects as
        independent instead. ``tau_hr_adjusted``, ``p_hr_adjusted`` and
        ``significant_hr_adjusted`` also take subjects as independent, and first regress heart
        rate out of both the parameter and the rank of age. Every p-value is multiplied by 24,
        and capped at 1.

    References
    ----------
    .. [1] O'Reilly C, Oruganti SDR, Tilwani D, Bradshaw J (2023). Model-Driven Analysis of ECG
       Using Reinforcement Learning. Bioengineering 10, 696. doi:10.3390/bioengineering10060696
    .. [2] Kendall MG (1938). A New Measure of Rank Correlation. Biometrika 30, 81-93.

    Examples
    --------
    In these simulated infants, the R wave's area depends only on heart rate, which falls with age.
    The paper's test finds a trend with age, and the adjusted test does not:

    >>> import numpy as np
    >>> import pandas as pd
    >>> import ecg_helpers as eh
    >>> from ecg_helpers.studies import age
    >>> rng = np.random.default_rng(0)
    >>> means = pd.DataFrame(rng.normal(size=(60, 24)), columns=eh.lognormal.NAMES)
    >>> means["subject"] = np.arange(60)
    >>> means["age_months"] = np.tile([1, 3, 6, 12], 15)
    >>> means["mean_hr_bpm"] = 150 - 2 * means["age_months"] + rng.normal(0, 5, 60)
    >>> means["R_D"] += 6000 / means["mean_hr_bpm"]
    >>> age.kendall_tests(means).loc["R_D", ["significant", "significant_hr_adjusted"]].to_dict()
    {'significant': True, 'significant_hr_adjusted': False}
    """
    check_means(means)
    age, values = stats.rankdata(means["age_months"]), means[list(NAMES)].to_numpy(float)
    subjects = pd.factorize(means["subject"])[0]
    hr_bpm = means["mean_hr_bpm"].to_numpy(float)
    age_left = _residual_of_rate(age, hr_bpm)
    values_left = _residual_of_rate(values, hr_bpm)
    rows = [
        (
            *_tau(age, own),
            _jackknife_p(age, own, subjects),
            _tau(age_left, left)[0],
            _jackknife_p(age_left, left, subjects),
        )
        for own, left in zip(values.T, values_left.T, strict=True)
    ]
    table = pd.DataFrame(rows, NAMES, ["tau", "p", "p_visits", "tau_hr_adjusted", "p_hr_adjusted"])
    for suffix in ("", "_visits", "_hr_adjusted"):
        table[f"p{suffix}"] = np.minimum(len(NAMES) * table[f"p{suffix}"], 1)
        table[f"significant{suffix}"] = table[f"p{suffix}"] < alpha
    return table.rename_axis("parameter")


def bands(means: pd.DataFrame, *, seed: int = 0) -> pd.DataFrame:
    """Average each parameter at each age, with a 95% band from resampling subjects.

    Parameters
    ----------
    means : DataFrame
        From `eligible`.
    seed : int
        Seeds the 1,000 resamples.

    Returns
    -------
    DataFrame
        A row for each ``age_group``, with the columns ``mean``, ``low`` and ``high`` by parameter.
    """
    rng, rows = np.random.default_rng(seed), {}
    people = means.groupby(["age_group", "subject"])[list(NAMES)].mean()
    for age, own in people.groupby("age_group"):
        draws = rng.multinomial(len(own), [1 / len(own)] * len(own), 1000) @ own / len(own)
        found = {"mean": own.mean(), "low": draws.quantile(0.025), "high": draws.quantile(0.975)}
        rows[age] = pd.concat(found)
    return pd.DataFrame(rows).T.rename_axis("age_group")
