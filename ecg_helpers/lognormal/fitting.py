"""Fit the model to epochs."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Bools, Floats, Ints, even_slices
from ..base.choices import METHODS
from ..base.errors import ECGError, ECGWarning, check_option
from ..base.files import PathLike
from ..base.samples import median
from ..base.threads import in_threads
from ..beats.marks import Marks, delineate
from ..recording import Recording
from .model import WINDOW_TIME, check_epochs, peak_times, waves, windows
from .ppo.policy import Policy, policy_for, roll_out
from .prototype import Prototype, load_prototype
from .solver import initial_estimates as anchors
from .solver import starts
from .solver.alignment import as_problem, frames_of
from .solver.cost import Frames, Problem
from .solver.initial_estimates import Plan

STRETCH_BEATS = 256
_NOMINAL_RR_S = 0.8  # epochs do not tell their own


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
        Under a guide, from the scatter of neighbouring beats. Otherwise from the posterior's
        curvature, inflated for the residual's autocorrelation. They mean little at a bound.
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


def describe(unknowns: Floats, beats: Floats, frames: Frames, problem: Problem) -> Fits:
    """Attach SNR, standard errors and bound flags to fitted unknowns."""
    variances, mean_square = starts.assess_all(unknowns, beats, frames, problem)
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


class Fitter:
    """A prototype and a method, checked and ready to fit stretches of beats."""

    def __init__(
        self, prototype: Prototype, method: str, policy: "Policy | PathLike | None" = None
    ):
        check_option("method", method, METHODS)
        if policy is not None and method == "solver":
            raise ECGError("the solver takes no policy; choose the method ppo or ppo+solver.")
        self.notes: tuple[str, ...] = ()
        self.policy = None
        if method != "solver":
            self.policy, prototype, self.notes = policy_for(prototype, policy)
        self.prototype, self.method, self.problem = prototype, method, as_problem(prototype)

    def plan(self, marks: Marks, rr_s: Floats, windows_at: Callable[[Ints], Floats]) -> Plan | None:
        """Prepare a recording for a guided fit. Other prototypes need no plan."""
        if not self.prototype.guide:
            return None
        return anchors.plan(self.prototype, self.problem, marks, rr_s, windows_at)

    def _by_policy(self, policy: Policy, beats: Floats, frames: Frames) -> Floats:
        unknowns = roll_out(policy, self.prototype, beats)
        if self.method == "ppo":
            return unknowns
        still, alike = np.ones((len(beats), 2)), np.zeros(len(beats), bool)
        polished = starts.fit_from(unknowns, still, alike, beats, frames, self.problem)
        # A prior may buy plausibility with SNR. Polishing must not.
        after, before = (
            starts.assess_all(x, beats, frames, self.problem)[1] for x in (polished, unknowns)
        )
        return np.where((after <= before)[:, None], polished, unknowns)

    def _fit(self, beats: Floats, plan: Plan | None, stretch: Floats) -> Fits:
        frames = frames_of(self.prototype, beats, plan.cues if plan else None)
        if self.policy:
            unknowns = self._by_policy(self.policy, beats, frames)
        elif plan:
            unknowns = anchors.solve(self.prototype, self.problem, beats, frames, plan.anchors)
        else:
            unknowns = starts.fit_stretch(beats, stretch, frames, self.problem)
        return describe(unknowns, beats, frames, self.problem)

    def fit(self, beats: Floats, models: Ints, stretch: Floats, plan: Plan | None) -> Fits:
        """Fit windows.

        With neither a plan nor a policy, each starts from the fit of the median of the `models`
        among them. `stretch`, shape (n, 2), is how much longer than there its waves should last
        in normalised time, before and after R.
        """
        if plan or self.policy:
            return self._fit(beats, plan, stretch)
        return self._fit(np.vstack([beats, median(beats[models], axis=0)]), None, stretch)[:-1]

    def fit_typical(self, typical: Floats, plan: Plan | None) -> Fits:
        """Fit the median of the beats of a plan."""
        return self._fit(typical[None], plan and plan.typical(), np.empty((0, 2)))

    def finish(self, parts: list[Fits], marks: Marks, rr_s: Floats) -> Fits:
        """Join a recording's stretches, and read a guided fit's errors from its neighbours."""
        fits = join(parts)
        if not self.prototype.guide:
            return fits
        return replace(
            fits, standard_errors=anchors.scatter(fits.params, fits.standard_errors, marks, rr_s)
        )


def mark_epochs(epochs: Floats, jobs: int | None) -> tuple[Marks, Floats]:
    """Mark epochs as if they were one recording at 75 bpm; also return its intervals."""
    joined = Recording(epochs.ravel(), 250 / _NOMINAL_RR_S)
    rr_s = np.full((len(epochs), 2), _NOMINAL_RR_S)
    return delineate(joined, np.cumsum(2 * rr_s[:, 0]) - _NOMINAL_RR_S, rr_s, jobs), rr_s


def fit_beats(
    epochs_uv: ArrayLike,
    prototype: Prototype | PathLike = "general",
    method: str = "solver",
    *,
    policy: Policy | PathLike | None = None,
    jobs: int | None = None,
) -> Fits:
    """Fit six lognormal waves to each epoch.

    Beats lean on their neighbours for a start and for their wave marks, so keep each
    person's beats together, or better, fit each person in a call of their own.

    Parameters
    ----------
    epochs_uv : array_like, shape (n, 500)
        Epochs, as `ecg_helpers.beats.make_epochs` makes them.
    prototype : {"general", "general-0.1", "paper"}, path or Prototype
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
    for note in fitter.notes:
        warnings.warn(note, ECGWarning, stacklevel=2)
    epochs, plan = check_epochs(epochs_uv), None
    if not len(epochs):
        none = windows(epochs)
        return describe(
            np.empty((0, 26)), none, frames_of(fitter.prototype, none, None), fitter.problem
        )
    if fitter.prototype.guide:
        marks, rr_s = mark_epochs(epochs, jobs)
        plan = fitter.plan(marks, rr_s, lambda rows: windows(epochs[rows]))

    def fit(part: slice) -> Fits:
        beats = windows(epochs[part])
        own = plan and plan.take(part)
        return fitter.fit(beats, np.arange(len(beats)), np.ones((len(beats), 2)), own)

    # Where beats share no start, short parts keep every thread busy.
    size = 32 if fitter.policy else 128 if plan else STRETCH_BEATS
    parts = list(in_threads(fit, even_slices(len(epochs), size), jobs))
    return fitter.finish(parts, marks, rr_s) if plan else join(parts)
