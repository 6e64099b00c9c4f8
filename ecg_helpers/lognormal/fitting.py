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
from .model import AREA, WINDOW_TIME, check_epochs, peak_times, waves, windows
from .policy import Policy, policy_for, roll_out
from .prototype import Prototype, load_prototype

METHODS = ("solver", "ppo", "ppo+solver")
STRETCH_BEATS = 256
_ALIKE = 0.8  # the correlation with the typical beat from which it is start enough
_INVERTED_P = 0.08  # of the beat's size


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
        precision=np.linalg.inv(prior.covariance).astype(float) if prior else np.zeros((24, 24)),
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


def _fit_typical(typical: Floats, problem: Problem) -> tuple[Floats, Problem]:
    """Fit a typical beat, and settle the sign of P for its stretch if the box leaves that open.

    A P that is free to turn over leaves a small upright P, to fit the dip of the PR segment.
    So it is inverted only where that fits better and is deeper than such a dip.
    """
    if not problem.lower[AREA] < 0 < problem.start[AREA]:
        return _search.fit_typical(typical, problem)[0], problem
    is_p_area = np.arange(len(problem.start)) == AREA
    upright = problem._replace(lower=np.where(is_p_area, 0, problem.lower))
    inverted = problem._replace(
        start=np.where(is_p_area, -problem.start, problem.start),
        upper=np.where(is_p_area, 0, problem.upper),
    )
    start, cost = _search.fit_typical(typical, upright)
    other, other_cost = _search.refit_p(start, typical, inverted)
    deep = -waves(other[:4]).min() > _INVERTED_P * np.ptp(typical)
    return (other, inverted) if deep and other_cost < cost else (start, upright)


class Fitter:
    """A prototype and a method, checked and ready to fit stretches of beats."""

    def __init__(
        self, prototype: Prototype, method: str, policy: "Policy | PathLike | None" = None
    ):
        check_option("method", method, METHODS)
        if policy is not None and method == "solver":
            raise ECGError("the solver takes no policy; choose the method ppo or ppo+solver.")
        self.prototype, self.method, self.problem = prototype, method, as_problem(prototype)
        self.policy = None if method == "solver" else policy_for(prototype, policy)

    def _by_solver(self, beats: Floats, typical: Floats, stretch: Floats) -> Floats:
        start, problem = _fit_typical(typical, self.problem)
        wiggles, usual = beats - beats.mean(axis=1, keepdims=True), typical - typical.mean()
        sizes = np.square(wiggles).sum(axis=1) * np.square(usual).sum()
        unlike = (wiggles * usual).sum(axis=1) < _ALIKE * np.sqrt(sizes)
        starts = np.tile(start, (len(beats), 1))
        return np.vstack([_search.fit_from(starts, stretch, unlike, beats, problem), start])

    def _by_policy(self, policy: Policy, beats: Floats) -> Floats:
        unknowns = roll_out(policy, self.prototype, beats)
        if self.method == "ppo":
            return unknowns
        still, alike = np.ones((len(beats), 2)), np.zeros(len(beats), bool)
        polished = _search.fit_from(unknowns, still, alike, beats, self.problem)
        # A prior may buy plausibility with SNR. Polishing must not.
        after, before = (
            _search.assess_all(x, beats, self.problem)[1] for x in (polished, unknowns)
        )
        return np.where((after <= before)[:, None], polished, unknowns)

    def fit(self, beats: Floats, typical: Floats, stretch: Floats) -> tuple[Fits, Fits]:
        """Return the fits of windows, and the fit of their typical one.

        The solver starts each beat from the typical fit. `stretch`, shape (n, 2), is how much
        longer than there its waves should last in normalised time, before and after R.
        """
        both = np.vstack([beats, typical])
        if self.policy is None:
            unknowns = self._by_solver(beats, typical, stretch)
        else:
            unknowns = self._by_policy(self.policy, both)
        fits = describe(unknowns, both, self.problem)
        return fits[:-1], fits[-1]


def fit_beats(
    epochs_uv: ArrayLike,
    prototype: Prototype | PathLike = "general",
    method: str = "solver",
    *,
    policy: Policy | PathLike | None = None,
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
    method : {"solver", "ppo", "ppo+solver"}
        Bounded, order-preserving Levenberg-Marquardt; the paper's learned policy, which
        fits each beat on its own; or the policy's answer, polished by the solver.
    policy : Policy or path, optional
        A policy trained for this prototype. The built-in prototypes ship with theirs.
    jobs : int, optional
        Threads to use; by default, one a core. The result does not depend on it.

    Returns
    -------
    Fits
        Parameters inside the prototype's box, with their peaks in order.
    """
    fitter = Fitter(load_prototype(prototype), method, policy)
    epochs = check_epochs(epochs_uv)
    if not len(epochs):
        return describe(np.empty((0, 26)), windows(epochs), fitter.problem)

    def fit(part: slice) -> Fits:
        beats = windows(epochs[part])
        return fitter.fit(beats, median(beats, axis=0), np.ones((len(beats), 2)))[0]

    size = 32 if fitter.policy else STRETCH_BEATS  # a policy needs no stretch, and is slower
    return join(list(in_threads(fit, even_slices(len(epochs), size), jobs)))
