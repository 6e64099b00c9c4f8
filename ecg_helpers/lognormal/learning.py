"""Learn a prototype from a user's own beats."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.errors import ECGError
from ..base.files import PathLike
from .fitting import fit_beats, mark_epochs
from .model import AREA, WINDOW_TIME, check_epochs, waves, windows
from .prototype import Prior, Prototype, load_prototype
from .solver.alignment import (
    Cues,
    as_problem,
    cues_of,
    frames_of,
    peak_slopes,
    to_prior,
    with_peaks,
    with_starts,
)

_SHRINKAGE = 0.1
_MOST_BEATS = 5000


def spread(base: Prototype, beats: Floats, cues: Cues, params: Floats) -> tuple[Floats, Floats]:
    """Return the mean and covariance of guided fits in the prior's frame, with peaks for t0.

    This is a step of expectation-maximisation: what each fit leaves uncertain counts as spread.
    """
    frames = frames_of(base, beats, cues)
    shapes = with_peaks(to_prior(params, frames))
    own, gain = with_peaks(params), frames.gain.reshape(-1, 6, 4)
    steps = 1e-6 * np.eye(4)[:, None, None] / gain
    slopes = (waves(with_starts(own + steps)) - waves(params)) / 1e-6
    slopes = np.moveaxis(slopes, 0, 2).reshape(len(beats), 24, -1)
    if base.baseline:
        line = np.linalg.qr(np.vander(WINDOW_TIME, 2))[0]
        slopes -= slopes @ line @ line.T
    precision = slopes @ slopes.mT / frames.weights[:, -1, None, None] + as_problem(base).precision
    precision += np.diag(12 / np.maximum(base.upper - base.lower, 1e-6).ravel() ** 2)  # the box
    uncertain = np.linalg.inv(precision).mean(axis=0)
    return shapes.mean(axis=0), np.cov(shapes.reshape(-1, 24).T) + uncertain


def with_prior(base: Prototype, mean: Floats, covariance: Floats) -> Prototype:
    """Give a guided prototype a prior like `spread`'s, and start it at that prior's mean."""
    start = np.clip(with_starts(mean), base.lower, base.upper)
    back = np.linalg.inv(peak_slopes(start))
    covariance = back @ covariance @ back.T
    return replace(base, start=start, prior=Prior(start, (covariance + covariance.T) / 2))


def learn_prototype(
    epochs_uv: ArrayLike,
    name: str = "learned",
    *,
    base: Prototype | PathLike = "general",
    min_snr_db: float = 10,
) -> Prototype:
    """Fit beats with one prototype, and make their spread the prior of another.

    Parameters
    ----------
    epochs_uv : array_like, shape (n, 500)
        Normal beats of the people whom the prototype is to serve, each person's together.
    name : str
        The new prototype's name.
    base : {"general", "general-0.1", "paper"}, path or Prototype
        What to fit them with. Its bounds, baseline setting and guide are kept.
    min_snr_db : float
        Poorer fits are left out.

    Returns
    -------
    Prototype
        Its prior has the fits' mean and covariance, widened by what each fit leaves uncertain.
        With a guide it starts at that mean. Without one it starts at the most central fit,
        and its correlations are shrunk by a tenth.
    """
    base = load_prototype(base)
    fits = fit_beats(epochs_uv, base)
    good = fits.snr_db >= min_snr_db
    if good.sum() < 10:
        raise ECGError(
            f"only {good.sum()} beats were fitted above {min_snr_db:g} dB, and 10 are needed; "
            "give more or cleaner beats, or lower min_snr_db."
        )
    if base.guide:
        epochs, rows = check_epochs(epochs_uv), np.flatnonzero(good)
        rows = rows[:: len(rows) // _MOST_BEATS + 1]
        cues = cues_of(*mark_epochs(epochs, None)).take(rows)
        found = spread(base, windows(epochs[rows]), cues, fits.params[rows])
        return with_prior(replace(base, name=name), *found)
    params, errors = fits.params[good], fits.standard_errors[good]
    if base.amplitude_uv:
        gain = base.amplitude_uv / np.ptp(windows(epochs_uv)[good], axis=1)[:, None]
        params[..., AREA] *= gain
        errors[..., AREA] *= gain
    params = np.clip(params, base.lower, base.upper)
    flat, variance = params.reshape(-1, 24), np.nanmedian(errors.reshape(-1, 24) ** 2, axis=0)
    covariance = np.cov(flat.T)
    covariance = (1 - _SHRINKAGE) * covariance + np.diag(
        _SHRINKAGE * np.diag(covariance) + variance
    )
    distance = (np.square(flat - flat.mean(axis=0)) / np.diag(covariance)).sum(axis=1)
    prior = Prior(params.mean(axis=0), covariance)
    return replace(base, name=name, start=params[distance.argmin()], prior=prior)
