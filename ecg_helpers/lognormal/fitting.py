"""Fit the model to epochs."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common import Bools, Floats, PathLike, even_slices, in_threads
from .._errors import ECGError, check_option
from ..beats.epochs import median
from . import _search
from ._descent import Problem
from .model import WINDOW_TIME, peak_times, waves, windows
from .prototype import Prototype, load_prototype

METHODS = ("solver",)
STRETCH_BEATS = 256
_ALIKE = 0.8  # the correlation with the typical beat from which it is start enough


@dataclass(frozen=True, eq=False)
class Fits:
    """Fitted beats, in normalised time. Index it to select beats.

    Attributes
    ----------
    params : ndarray, shape (n, 6, 4)
        P, Q, R, S, Tp and Tm by mu, sigma, t0 and D.
    snr_db : ndarray, shape (n,)
        The energy of the median-removed beat over that of the residual, on the window.
    standard_errors : ndarray, shape (n, 6, 4)
        From the posterior's curvature. They are approximate, most of all at a bound.
    at_bound : ndarray of bool, shape (n, 6, 4)
        Whether a parameter lies on the box. A peak that lies on its own bounds flags t0.
    baseline : ndarray, shape (n, 2)
        The offset in µV and the slope in µV per unit of time; 0 unless they are fitted.
    residual_uv : ndarray, shape (n,)
        The residual's root mean square.
    """

    params: Floats = field(repr=False)
    snr_db: Floats
    standard_errors: Floats = field(repr=False)
    at_bound: Bools = field(repr=False)
    baseline: Floats = field(repr=False)
    residual_uv: Floats = field(repr=False)

    def __len__(self) -> int:
        return len(self.params)

    def __getitem__(self, beats: Any) -> "Fits":
        index = [beats] if isinstance(beats, int | np.integer) else beats
        return Fits(*(getattr(self, item.name)[index] for item in fields(self)))

    def curves(self) -> Floats:
        """Return the fitted curves at `WINDOW_TIME`, baseline included, shape (n, 250)."""
        line = self.baseline[:, :1] + self.baseline[:, 1:] * WINDOW_TIME
        return waves(self.params).sum(axis=1) + line


def join(parts: list[Fits]) -> Fits:
    """Concatenate fits."""
    return Fits(*(np.concatenate([getattr(p, item.name) for p in parts]) for item in fields(Fits)))


def as_problem(prototype: Prototype) -> Problem:
    """Lay a prototype out for the compiled solver."""
    reach = np.full(2, np.inf if prototype.baseline else 0.0)
    prior = prototype.prior
    return Problem(
        start=np.r_[prototype.start.ravel(), 0.0, 0.0],
        lower=np.r_[prototype.lower.ravel(), -reach],
        upper=np.r_[prototype.upper.ravel(), reach],
        peak_bounds=prototype.peak_bounds.copy(),
        mean=prior.mean.flatten() if prior else np.zeros(24),
        precision=np.linalg.inv(prior.covariance) if prior else np.zeros((24, 24)),
        amplitude_uv=float(prototype.amplitude_uv or 0),
    )


def describe(unknowns: Floats, beats: Floats, problem: Problem) -> Fits:
    """Attach SNR, standard errors and bound flags to fitted unknowns."""
    variances, mean_square = _search.assess_all(unknowns, beats, problem)
    params = unknowns[:, :24].reshape(-1, 6, 4)
    lower, upper = problem.lower[:24].reshape(6, 4), problem.upper[:24].reshape(6, 4)
    at_bound = np.minimum(params - lower, upper - params) <= 1e-9 * (upper - lower)
    at_bound[..., 2] |= np.abs(peak_times(params)[..., None] - problem.peak_bounds).min(-1) < 1e-6
    energy = np.square(beats).mean(axis=1)
    return Fits(
        params=params,
        snr_db=10 * np.log10(np.where(energy > 0, energy, np.nan) / mean_square),
        standard_errors=np.sqrt(variances[:, :24]).reshape(-1, 6, 4),
        at_bound=at_bound,
        baseline=unknowns[:, 24:],
        residual_uv=np.sqrt(mean_square),
    )


def fit_stretch(
    beats: Floats, typical: Floats, stretch: Floats, problem: Problem
) -> tuple[Fits, Fits]:
    """Fit a typical beat from several starts, then each beat from there; return both fits.

    `stretch`, shape (n, 2), is how much longer than in the typical beat each beat's waves
    should last in normalised time, before and after R.
    """
    start = _search.fit_typical(typical, problem)
    wiggles, usual = beats - beats.mean(axis=1, keepdims=True), typical - typical.mean()
    agreement = (wiggles * usual).sum(axis=1)
    unlike = agreement < _ALIKE * np.sqrt(np.square(wiggles).sum(axis=1) * np.square(usual).sum())
    unknowns = _search.fit_from(np.tile(start, (len(beats), 1)), stretch, unlike, beats, problem)
    return describe(unknowns, beats, problem), describe(start[None], typical[None], problem)


def fit_beats(
    epochs_uv: ArrayLike,
    prototype: Prototype | PathLike = "general",
    method: str = "solver",
    *,
    jobs: int | None = None,
) -> Fits:
    """Fit six lognormal waves to each epoch.

    Epochs are taken in stretches of about 256. A stretch's median beat is fitted from
    several starts and its beats start there, so keep each person's beats together.

    Parameters
    ----------
    epochs_uv : array_like, shape (n, 500)
        Epochs, as `ecg_helpers.beats.make_epochs` makes them.
    prototype : {"general", "paper"}, path or Prototype
        The start, bounds and prior.
    method : {"solver"}
        Bounded, order-preserving Levenberg-Marquardt.
    jobs : int, optional
        Threads to use; by default, one a core. The result does not depend on it.

    Returns
    -------
    Fits
        Parameters inside the prototype's box, with their peaks in order.
    """
    check_option("method", method, METHODS)
    problem = as_problem(load_prototype(prototype))
    epochs = np.asarray(epochs_uv, dtype=float)
    if epochs.ndim != 2 or epochs.shape[1] != 500:
        raise ECGError(f"epochs_uv has shape {epochs.shape}; give one 500-sample epoch a row.")
    if len(broken := np.flatnonzero(~np.isfinite(epochs).all(axis=1))):
        raise ECGError(f"epoch {broken[0]} holds NaN or infinity; leave such epochs out.")
    if not len(epochs):
        return describe(np.empty((0, 26)), windows(epochs), problem)

    def fit(part: slice) -> Fits:
        beats = windows(epochs[part])
        return fit_stretch(beats, median(beats, axis=0), np.ones((len(beats), 2)), problem)[0]

    return join(list(in_threads(fit, even_slices(len(epochs), STRETCH_BEATS), jobs)))
