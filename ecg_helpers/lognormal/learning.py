"""Learn a prototype from a user's own beats."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.errors import ECGError
from ..base.files import PathLike
from .epoch_marks import check_intervals, mark_epochs
from .fitting import fit_beats
from .model import AREA, WINDOW_TIME, check_epochs, waves, windows
from .prior import Prior
from .prototype import Prototype, load_prototype
from .solver.alignment import (
    Landmarks,
    align_prior,
    as_problem,
    landmarks_of,
    peak_jacobian,
    peak_to_t0,
    t0_to_peak,
    to_prior_frame,
)

CORRELATION_SHRINKAGE = 0.1  # keeps the covariance of few or similar beats invertible
MAX_BEATS = 5000  # more would hardly change a guided prior, and would take much memory


def estimate_prior(
    base: Prototype, beats: Floats, landmarks: Landmarks, params: Floats
) -> tuple[Floats, Floats]:
    """Return the mean and covariance of guided fits in the prior's frame, with peaks for t0.

    This is one step of expectation-maximisation. The covariance is that of the fits, plus the
    mean of their posterior covariances.
    """
    aligned = align_prior(base, beats, landmarks)
    shapes = t0_to_peak(to_prior_frame(params, aligned))
    # The Jacobian of the waves by the prior's parameters, by finite differences.
    steps = 1e-6 * np.eye(4)[:, None, None] / aligned.gain.reshape(-1, 6, 4)
    slopes = (waves(peak_to_t0(t0_to_peak(params) + steps)) - waves(params)) / 1e-6
    slopes = np.moveaxis(slopes, 0, 2).reshape(len(beats), 24, -1)
    if base.baseline:  # what a fitted line could draw as well is no evidence about a wave
        line = np.linalg.qr(np.vander(WINDOW_TIME, 2))[0]
        slopes -= slopes @ line @ line.T
    precision = slopes @ slopes.mT / aligned.weights[:, -1, None, None] + as_problem(base).precision
    precision += np.diag(12 / np.maximum(base.upper - base.lower, 1e-6).ravel() ** 2)  # the box
    uncertain = np.linalg.inv(precision).mean(axis=0)
    return shapes.mean(axis=0), np.cov(shapes.reshape(-1, 24).T) + uncertain


def with_prior(base: Prototype, mean: Floats, covariance: Floats) -> Prototype:
    """Give a guided prototype a prior that has peaks for t0, and start it at the prior's mean."""
    start = np.clip(peak_to_t0(mean), base.lower, base.upper)
    back = np.linalg.inv(peak_jacobian(start))
    covariance = back @ covariance @ back.T
    return replace(base, start=start, prior=Prior(start, (covariance + covariance.T) / 2))


def learn_prototype(
    epochs_uv: ArrayLike,
    name: str = "learned",
    *,
    rr_s: ArrayLike | None = None,
    base: Prototype | PathLike = "general",
    min_snr_db: float = 10,
) -> Prototype:
    """Learn a prototype that suits your own population.

    The beats are first fitted with the `base` prototype. The mean and the spread of their
    parameters then become the prior of the new prototype.

    Parameters
    ----------
    epochs_uv : array_like, shape (n, 500)
        Normal beats of the people whom the prototype is for. Keep each person's beats together.
    name : str
        The new prototype's name.
    rr_s : float or array_like, shape (n, 2) or (n,), optional
        The beats' RR intervals, as for `fit_beats`.
    base : str, path or Prototype
        The prototype to fit the beats with. Its bounds, baseline setting and guide are kept.
    min_snr_db : float
        Fits with a lower signal-to-noise ratio are left out.

    Returns
    -------
    Prototype
        Its prior has the mean and the covariance of the fits, widened by the uncertainty of each
        fit. If `base` has a guide, the start values are that mean. Otherwise they are the most
        central fit, and the prior's correlations are shrunk by a tenth.

    Examples
    --------
    For brevity, this uses one person's beats. A study should join the beats of many people.

    >>> import ecg_helpers as eh
    >>> beats = eh.beats.find_beats(eh.example().crop(0, 60))
    >>> ok = beats.status == "ok"
    >>> prototype = eh.lognormal.learn_prototype(beats.epochs(ok), "mine", rr_s=beats.rr_s[ok])
    >>> prototype.save("mine.toml")
    >>> eh.fit(beats, prototype="mine.toml").prototype.name
    'mine'
    """
    base = load_prototype(base)
    epochs = check_epochs(epochs_uv)
    intervals_s = check_intervals(rr_s, len(epochs), base)
    fits = fit_beats(epochs, base, rr_s=intervals_s)
    good = fits.snr_db >= min_snr_db
    if good.sum() < 10:
        raise ECGError(
            f"only {good.sum()} beats were fitted above {min_snr_db:g} dB, and 10 are needed; "
            "give more or cleaner beats, or lower min_snr_db."
        )
    if base.guide:
        rows = np.flatnonzero(good)
        rows = rows[:: len(rows) // MAX_BEATS + 1]
        landmarks = landmarks_of(mark_epochs(epochs, intervals_s, None), intervals_s).take(rows)
        found = estimate_prior(base, windows(epochs[rows]), landmarks, fits.params[rows])
        return with_prior(replace(base, name=name), *found)
    params, errors = fits.params[good], fits.standard_errors[good]
    if base.amplitude_uv:
        gain = base.amplitude_uv / np.ptp(windows(epochs[good]), axis=1)[:, None]
        params[..., AREA] *= gain
        errors[..., AREA] *= gain
    params = np.clip(params, base.lower, base.upper)
    flat, variance = params.reshape(-1, 24), np.nanmedian(errors.reshape(-1, 24) ** 2, axis=0)
    covariance = np.cov(flat.T)
    covariance = (1 - CORRELATION_SHRINKAGE) * covariance + np.diag(
        CORRELATION_SHRINKAGE * np.diag(covariance) + variance
    )
    distance = (np.square(flat - flat.mean(axis=0)) / np.diag(covariance)).sum(axis=1)
    prior = Prior(params.mean(axis=0), covariance)
    return replace(base, name=name, start=params[distance.argmin()], prior=prior)
