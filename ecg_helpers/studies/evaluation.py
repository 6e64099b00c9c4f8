"""Cross-validation that never splits a subject, its metrics, and a permutation test."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from scipy.stats import beta

from ..base.arrays import Bools, Floats, Ints
from ..base.errors import ECGError, require
from ..base.threads import count_jobs

require("sklearn", "studies")
import sklearn  # noqa: E402
from sklearn.base import clone  # noqa: E402
from sklearn.exceptions import ConvergenceWarning  # noqa: E402
from sklearn.impute import SimpleImputer  # noqa: E402
from sklearn.metrics import roc_curve  # noqa: E402
from sklearn.pipeline import make_pipeline  # noqa: E402
from sklearn.preprocessing import StandardScaler  # noqa: E402

_RESAMPLES = 1000


def standardised(model: Any) -> Any:
    """Add imputation and scaling to a model, so that both learn from the training fold only."""
    filler = SimpleImputer(strategy="median", keep_empty_features=True)
    return make_pipeline(filler, StandardScaler(), model)


def metrics_of(label: Bools, score: Floats, predicted: Bools, weights: Floats) -> dict[str, Floats]:
    """Return each metric once for each row of `weights`, which weights the samples."""
    hit = weights @ (label & predicted)
    false_alarm = weights @ (~label & predicted)
    cases, controls = weights @ label, weights @ ~label
    sensitivity = hit / cases
    specificity = 1 - false_alarm / controls
    # AUROC is the share of case-control pairs in which the case scores higher. A tie counts half.
    order = np.argsort(score[~label])
    passed = np.pad(np.cumsum(weights[:, ~label][:, order], axis=1), ((0, 0), (1, 0)))
    below, up_to = (
        np.searchsorted(score[~label][order], score[label], s) for s in ("left", "right")
    )
    beaten = (weights[:, label] * (passed[:, below] + passed[:, up_to]) / 2).sum(axis=1)
    return {
        "accuracy": (hit + controls - false_alarm) / (cases + controls),
        "balanced_accuracy": (sensitivity + specificity) / 2,
        "sensitivity": sensitivity,
        "specificity": specificity,
        "precision": hit / np.maximum(hit + false_alarm, 1),
        "f1": 2 * hit / (cases + hit + false_alarm),
        "auroc": beaten / (cases * controls),
    }


def _strata(labels: ArrayLike, codes: Ints) -> Ints:
    """Say of each subject whether it is a control (0), both (1) or a case (2)."""
    share = np.bincount(codes, np.asarray(labels, float)) / np.bincount(codes)
    return (share > 0).astype(np.int64) + (share == 1)


def _independent_trials(predictions: pd.DataFrame) -> dict[str, int]:
    """Count the independent trials behind each metric. A subject is at most one trial."""
    subject = predictions["subject"]
    is_case = predictions["label"].astype(bool)
    predicted_case = predictions["called"].astype(bool)
    smaller_group = min(subject[is_case].nunique(), subject[~is_case].nunique())
    return {
        "accuracy": subject.nunique(),
        # Both groups weigh the same, so the smaller one limits what is known.
        "balanced_accuracy": min(2 * smaller_group, subject.nunique()),
        "sensitivity": subject[is_case].nunique(),
        "specificity": subject[~is_case].nunique(),
        "precision": subject[predicted_case].nunique(),
        "f1": subject[is_case | predicted_case].nunique(),
        # The number of case-control pairs that have no subject in common.
        "auroc": smaller_group,
    }


def _exact_interval(metric: str, value: float, trials: int) -> Floats:
    """Return the 95% Clopper-Pearson interval of a metric, taken as a share of the trials."""
    # F1 is not a share, but it is 2s / (1 + s) for the share s = TP / (TP + FP + FN).
    share = value / (2 - value) if metric == "f1" else value
    successes = round(share * trials, 9)
    failures = trials - successes
    low = beta.ppf(0.025, successes, failures + 1) if successes > 0 else 0.0
    high = beta.ppf(0.975, successes + 1, failures) if failures > 0 else 1.0
    limits = np.array([low, high])
    return 2 * limits / (1 + limits) if metric == "f1" else limits


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Predictions for subjects whom the model had not seen.

    Attributes
    ----------
    predictions : DataFrame
        A row for each sample in each repeat: ``repeat``, ``fold``, ``subject``, ``label``,
        ``score``, and ``called``, which is True where the sample was predicted to be a case.
    fit_s, predict_s : float
        The mean time for one fold.
    unconverged : int
        How many fits reached their limit of iterations.
    """

    predictions: pd.DataFrame = field(repr=False)
    fit_s: float = np.nan
    predict_s: float = np.nan
    unconverged: int = 0

    def _weighted(self, weights: Floats) -> pd.DataFrame:
        """Average the repeats' metrics, under each row of subjects' weights."""
        table = self.predictions.assign(code=pd.factorize(self.predictions["subject"])[0])
        kinds = {"label": bool, "score": float, "called": bool}
        repeats = [
            metrics_of(*(rows[n].to_numpy(k) for n, k in kinds.items()), weights[:, rows["code"]])  # type: ignore[call-arg]
            for _, rows in table.groupby("repeat")
        ]
        return sum(map(pd.DataFrame, repeats)) / len(repeats)

    def metrics(self) -> pd.DataFrame:
        """Score the predictions, with 95% intervals from resampling subjects within their class.

        The intervals hold the fitted models fixed, so they are on the narrow side.

        When every resample gives the same score, as it does for a perfect one, the bootstrap
        interval has no width. The exact binomial (Clopper-Pearson) interval is then given
        instead, on the number of subjects behind the metric. That number is the size of the
        smaller group for AUROC, and twice that size for balanced accuracy. Exact intervals are
        cautious, so a perfect score can have a wider interval than a nearly perfect one.

        Returns
        -------
        DataFrame
            ``value``, ``low`` and ``high`` of accuracy, balanced_accuracy, sensitivity,
            specificity, precision, f1 and auroc. Each is pooled within a repeat, then averaged.

        References
        ----------
        .. [1] Clopper CJ, Pearson ES (1934). The use of confidence or fiducial limits illustrated
           in the case of the binomial. Biometrika 26, 404-413.
        """
        rng = np.random.default_rng(0)
        strata = _strata(self.predictions["label"], pd.factorize(self.predictions["subject"])[0])
        weights = np.ones((1 + _RESAMPLES, len(strata)))
        for stratum, count in zip(*np.unique(strata, return_counts=True), strict=True):
            weights[1:, strata == stratum] = rng.multinomial(count, [1 / count] * count, _RESAMPLES)
        found = self._weighted(weights)
        low, high = (found[1:].quantile(q) for q in (0.025, 0.975))
        table = pd.DataFrame({"value": found.iloc[0], "low": low, "high": high})
        trials = _independent_trials(self.predictions)
        for metric, value in table.loc[np.isclose(low, high), "value"].items():
            table.loc[metric, ["low", "high"]] = _exact_interval(metric, value, trials[metric])
        return table

    def roc(self) -> tuple[Floats, Floats]:
        """Return the false and true positive rates of all the predictions together."""
        return roc_curve(self.predictions["label"], self.predictions["score"])[:2]

    def fold_accuracies(self) -> Floats:
        """Return the accuracy in each fold of each repeat."""
        table = self.predictions
        right = table["label"] == table["called"]
        return right.groupby([table["repeat"], table["fold"]]).mean().to_numpy()


def splits(
    codes: Ints, strata: Ints, folds: int | None, repeats: int, seed: int
) -> Iterator[tuple[int, int, Bools]]:
    """Assign each stratum's subjects to folds; yield the repeat, the fold and its test rows."""
    count, rng = len(strata), np.random.default_rng(seed)
    if repeats < 1 or not 2 <= (count if folds is None else folds) <= count:
        raise ECGError(
            f"{count} subjects cannot fill {folds or 2} folds, {repeats} times; "
            "give at least 2 folds and 1 repeat, and no more folds than subjects."
        )
    for repeat in range(repeats):
        fold_of = np.argsort(np.lexsort((rng.random(count), strata))) % (folds or count)
        for fold in range(folds or count):
            yield repeat, fold, fold_of[codes] == fold


def _checked(
    features: ArrayLike, labels: ArrayLike, subjects: ArrayLike
) -> tuple[Any, Bools, Ints]:
    x, y, who = np.asarray(features), np.asarray(labels), np.asarray(subjects)
    if x.ndim != 2 or not len(x) == len(y) == len(who) or pd.isna(who).any():
        raise ECGError("features, labels and subjects must each have a row for every sample.")
    if y.dtype.kind not in "biuf" or not np.isin(y, (0, 1)).all():
        raise ECGError("labels must be True for cases and False for controls.")
    y, codes = y.astype(bool), pd.factorize(who)[0]
    if (least := min(len(set(codes[y])), len(set(codes[~y])))) < 3:
        raise ECGError(f"the smaller group has {least} subjects; cross-validation needs 3 or more.")
    return x, y, codes


def fit_and_score(model: Any, x: Any, y: Any, new_x: Any, seed: int) -> tuple[Any, ...]:
    """Fit a copy of the model, and score new samples.

    Returns the scores, the predicted labels, the seconds taken to fit and to predict, and
    whether the fit stopped at its limit of iterations.
    """
    model = clone(model)
    model.set_params(**{k: seed for k in model.get_params() if k.endswith("random_state")})
    with (
        warnings.catch_warnings(record=True) as caught,
        sklearn.config_context(skip_parameter_validation=True),
    ):
        warnings.simplefilter("always", ConvergenceWarning)
        started = time.perf_counter()
        model.fit(x, y)
        fitted = time.perf_counter()
        if hasattr(model, "predict_proba"):
            score = model.predict_proba(new_x)[:, 1]
            threshold = 0.5
        else:
            score = model.decision_function(new_x)
            threshold = 0.0
        times = fitted - started, time.perf_counter() - fitted
    stopped = any(warning.category is ConvergenceWarning for warning in caught)
    return score, score > threshold, *times, stopped


def cross_validate(
    model: Any,
    features: ArrayLike,
    labels: ArrayLike,
    subjects: ArrayLike,
    *,
    folds: int | None = None,
    repeats: int = 1,
    seed: int = 0,
    jobs: int | None = None,
) -> Evaluation:
    """Predict each subject with a model that was fitted without them.

    Parameters
    ----------
    model : scikit-learn classifier
        Put any scaler inside it, in a pipeline. Its ``random_state`` is set for each repeat.
    features : array_like, shape (n, m)
        A row for each sample.
    labels : array_like of bool, shape (n,)
        True for a case.
    subjects : array_like, shape (n,)
        The subject of each sample. A subject's samples stay in one fold.
    folds : int, optional
        The number of stratified folds. By default, one subject is left out at a time.
    repeats : int
        How many times to repeat the cross-validation, with new folds and a new model seed.
    seed : int
        Seeds the folds and the model.
    jobs : int, optional
        Cores to use; by default, all. The result does not depend on it.

    Returns
    -------
    Evaluation
        The held-out predictions.

    Examples
    --------
    Twenty simulated subjects, of whom eight are cases with much larger features:

    >>> import numpy as np
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from ecg_helpers.studies import cross_validate
    >>> subjects = np.arange(20)
    >>> is_case = subjects < 8
    >>> features = np.random.default_rng(0).normal(size=(20, 2))
    >>> features[is_case] += 5
    >>> evaluation = cross_validate(GaussianNB(), features, is_case, subjects, jobs=1)
    >>> evaluation.metrics().loc["sensitivity"].round(2).to_dict()
    {'value': 1.0, 'low': 0.63, 'high': 1.0}
    """
    x, y, codes = _checked(features, labels, subjects)
    plan = list(splits(codes, _strata(y, codes), folds, repeats, seed))
    who = np.asarray(subjects)
    work = (delayed(fit_and_score)(model, x[~t], y[~t], x[t], seed + r) for r, _, t in plan)
    results = Parallel(count_jobs(jobs))(work)
    scores, predicted, fit_s, predict_s, stopped = zip(*results, strict=True)
    repeat, fold, tests = zip(*plan, strict=True)
    part, row = np.nonzero(tests)
    table = {"repeat": np.take(repeat, part), "fold": np.take(fold, part), "subject": who[row]}
    table |= {"label": y[row], "score": np.concatenate(scores)}
    table["called"] = np.concatenate(predicted)
    times = float(np.mean(fit_s)), float(np.mean(predict_s))
    return Evaluation(pd.DataFrame(table), *times, sum(stopped))


def _balanced_accuracy(*arguments: Any, **options: Any) -> float:
    table = cross_validate(*arguments, jobs=1, **options).predictions
    return float((table["called"] == table["label"]).groupby(table["label"]).mean().mean())


def p_value(observed: float, null: ArrayLike) -> float:
    """Rank a statistic among its permutations, itself included."""
    return float(np.mean(np.r_[observed, null] >= observed - 1e-12))


def permutation_test(
    model: Any,
    features: ArrayLike,
    labels: ArrayLike,
    subjects: ArrayLike,
    *,
    permutations: int = 99,
    folds: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> tuple[float, Floats]:
    """Ask how often shuffled labels, cross-validated afresh, reach the same balanced accuracy.

    Labels are shuffled between subjects. If a subject has samples of both classes, the labels are
    shuffled among that subject's samples instead.

    Parameters
    ----------
    model, features, labels, subjects, folds, seed, jobs
        As for `cross_validate`.
    permutations : int
        The number of shuffles. The smallest possible p-value is ``1 / (permutations + 1)``.

    Returns
    -------
    p_value : float
        One-sided.
    null : ndarray, shape (permutations,)
        The balanced accuracy under each shuffle.

    References
    ----------
    .. [1] Ojala M, Garriga GC (2010). Permutation Tests for Studying Classifier Performance.
       Journal of Machine Learning Research 11, 1833-1863.

    Examples
    --------
    No shuffle does as well as the true labels of these simulated subjects, so the p-value is the
    smallest that 19 shuffles can give:

    >>> import numpy as np
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from ecg_helpers.studies import permutation_test
    >>> subjects = np.arange(20)
    >>> is_case = subjects < 8
    >>> features = np.random.default_rng(0).normal(size=(20, 2))
    >>> features[is_case] += 5
    >>> p_value, null = permutation_test(
    ...     GaussianNB(), features, is_case, subjects, permutations=19, folds=4, jobs=1
    ... )
    >>> p_value
    0.05
    """
    x, y, codes = _checked(features, labels, subjects)
    if permutations < 1:
        raise ECGError(f"permutations is {permutations}; give 1 or more.")
    rng = np.random.default_rng(seed)
    strata = _strata(y, codes)
    labellings = [y]
    for _ in range(permutations):
        moved, within = strata.copy(), y.copy()
        moved[strata != 1] = rng.permutation(strata[strata != 1])
        within[np.argsort(codes, kind="stable")] = y[np.lexsort((rng.random(len(y)), codes))]
        labellings.append(np.where(strata[codes] == 1, within, moved[codes] == 2))
    score = delayed(_balanced_accuracy)
    work = (score(model, x, each, codes, folds=folds, seed=seed) for each in labellings)
    observed, *null = Parallel(count_jobs(jobs))(work)
    return p_value(observed, null), np.array(null)
