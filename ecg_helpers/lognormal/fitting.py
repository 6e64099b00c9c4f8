"""Fit the model to epochs."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Bools, Floats, Ints, even_slices
from ..base.choices import METHODS
from ..base.display import html_table
from ..base.errors import ECGError, ECGWarning, check_option
from ..base.files import PathLike
from ..base.samples import median
from ..base.threads import in_threads
from ..beats.marks import Marks
from ..beats.quality.verdict import steady
from .epoch_marks import check_intervals, mark_epochs
from .model import WINDOW_TIME, check_epochs, peak_times, wave_table, waves, windows
from .ppo.policy import Policy, policy_for, roll_out
from .prototype import Prototype, load_prototype
from .solver import initial_estimates, scatter, starts
from .solver.alignment import align_prior, as_problem, isoelectric_levels
from .solver.cost import Alignment, Problem
from .solver.initial_estimates import Plan

STRETCH_BEATS = 256


@dataclass(frozen=True, eq=False)
class Fits:
    """The fitted waves of some beats, in normalised time. Index it to select beats.

    Attributes
    ----------
    params : ndarray, shape (n, 6, 4)
        For each beat, a row for each of P, Q, R, S, Tp and Tm, with the columns mu, sigma, t0 and
        D.
    snr_db : ndarray, shape (n,)
        The signal-to-noise ratio of each fit in the fitted window: the energy of the beat, with its
        median removed, over the energy of the residual.
    standard_errors : ndarray, shape (n, 6, 4)
        If the prototype has a `Guide`, these come from the scatter between neighbouring beats.
        Otherwise they come from the curvature of the posterior, and are enlarged because the
        residual is autocorrelated. They mean little for a parameter that lies on a bound.
    at_bound : ndarray of bool, shape (n, 6, 4)
        Whether each parameter lies on one of its bounds. If a wave's peak time lies on one of the
        prototype's `peak_bounds`, its t0 is flagged.
    baseline : ndarray, shape (n, 2)
        The straight line under the waves: an offset in µV from the epoch's median, and a slope in
        µV per unit of time. With ``general``, the slope is 0 and the offset is the isoelectric
        level, at which the trace rests between waves.
    residual_uv : ndarray, shape (n,)
        The residual's root mean square.
    """

    params: Floats = field(repr=False)
    snr_db: Floats
    standard_errors: Floats = field(repr=False)
    at_bound: Bools = field(repr=False)
    baseline: Floats = field(repr=False)
    residual_uv: Floats = field(repr=False)

    def __repr__(self) -> str:
        return f"<Fits of {len(self):,} beats>"

    def _repr_html_(self) -> str:
        rows = [("Beats", f"{len(self):,}")]
        if not np.isfinite(self.snr_db).any():
            return html_table("Fits", rows)
        low, middle, high = np.nanpercentile(self.snr_db, [25, 50, 75])
        rows.append(("Median SNR", f"{middle:.1f} dB, with quartiles of {low:.1f} and {high:.1f}"))
        rows.append(("Parameters at a bound", f"{self.at_bound.mean():.1%}"))
        medians = np.median(self.params, axis=0)
        return html_table("Fits", rows) + wave_table("Medians, in RR intervals from R", medians)

    def __len__(self) -> int:
        return len(self.params)

    def __getitem__(self, beats: Any) -> "Fits":
        index = [beats] if isinstance(beats, int | np.integer) else beats
        return Fits(*(getattr(self, item.name)[index] for item in fields(self)))

    def curves(self) -> Floats:
        """Return the fitted curves at `WINDOW_TIME`, baseline included, shape (n, 250)."""
        return waves(self.params).sum(axis=1) + baseline_curves(self)


def baseline_curves(fits: Fits) -> Floats:
    """Return the line that each beat's waves stand on, at `WINDOW_TIME`, shape (n, 250)."""
    return fits.baseline[:, :1] + fits.baseline[:, 1:] * WINDOW_TIME


def join(parts: list[Fits]) -> Fits:
    """Concatenate fits."""
    return Fits(*(np.concatenate([getattr(p, item.name) for p in parts]) for item in fields(Fits)))


def fits_from(
    unknowns: Floats, beats: Floats, levels: Floats, aligned: Alignment, problem: Problem
) -> Fits:
    """Make `Fits` from the unknowns of beats whose waves stand on `levels`."""
    variances, mean_square = starts.variances_of_all(
        unknowns, beats - levels[:, None], aligned, problem
    )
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
        baseline=np.c_[unknowns[:, 24] + levels, unknowns[:, 25]],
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
        return initial_estimates.plan(self.prototype, self.problem, marks, rr_s, windows_at)

    def _by_policy(self, policy: Policy, beats: Floats, aligned: Alignment) -> Floats:
        unknowns = roll_out(policy, self.prototype, beats)
        if self.method == "ppo":
            return unknowns
        no_stretch = np.ones((len(beats), 2))
        no_restarts = np.zeros(len(beats), bool)
        polished = starts.fit_from(unknowns, no_stretch, no_restarts, beats, aligned, self.problem)
        # The prior can make the solver's fit less close. The policy's is then kept.
        after, before = (
            starts.variances_of_all(x, beats, aligned, self.problem)[1]
            for x in (polished, unknowns)
        )
        return np.where((after <= before)[:, None], polished, unknowns)

    def _fit(self, beats: Floats, plan: Plan | None, stretch: Floats) -> Fits:
        landmarks = plan.landmarks if plan else None
        levels = isoelectric_levels(self.prototype, beats, landmarks)
        levelled = beats - levels[:, None]
        aligned = align_prior(self.prototype, levelled, landmarks)
        if self.policy:
            unknowns = self._by_policy(self.policy, levelled, aligned)
        elif plan:
            unknowns = initial_estimates.solve(
                self.prototype, self.problem, levelled, aligned, plan.initial
            )
        else:
            unknowns = starts.fit_from_typical(levelled, stretch, aligned, self.problem)
        return fits_from(unknowns, beats, levels, aligned, self.problem)

    def fit(self, beats: Floats, models: Ints, stretch: Floats, plan: Plan | None) -> Fits:
        """Fit the windows of one chunk of a recording.

        Without a plan or a policy, each beat starts from the fit of the median of those at the
        indices `models`. `stretch`, of shape (n, 2), says how much longer than in that median a
        beat's waves should last in normalised time, before and after R.
        """
        if plan or self.policy:
            return self._fit(beats, plan, stretch)
        return self._fit(np.vstack([beats, median(beats[models], axis=0)]), None, stretch)[:-1]

    def fit_typical(self, typical: Floats, plan: Plan | None) -> Fits:
        """Fit the median of the beats of a plan."""
        return self._fit(typical[None], plan and plan.typical(), np.empty((0, 2)))

    def finish(self, parts: list[Fits], marks: Marks, rr_s: Floats) -> Fits:
        """Join a recording's chunks. A guided fit then gets its errors from neighbouring beats."""
        fits = join(parts)
        if not self.prototype.guide:
            return fits
        errors = scatter.standard_errors(fits.params, fits.standard_errors, marks, rr_s)
        return replace(fits, standard_errors=errors)


def fit_beats(
    epochs_uv: ArrayLike,
    prototype: Prototype | PathLike = "general",
    method: str = "solver",
    *,
    rr_s: ArrayLike | None = None,
    policy: Policy | PathLike | None = None,
    jobs: int | None = None,
) -> Fits:
    """Fit six lognormal waves to each epoch.

    A beat's initial estimate and its wave marks (the onset, peak and end of each wave) depend on
    its neighbours. So fit each person's beats in a separate call, or at least keep them together.

    Parameters
    ----------
    epochs_uv : array_like, shape (n, 500)
        Epochs, as `ecg_helpers.beats.make_epochs` makes them.
    prototype : str, path or Prototype
        The start values, bounds and prior, in any form that `load_prototype` takes.
    method : {"solver", "ppo", "ppo+solver"}
        ``solver`` is Levenberg-Marquardt least squares, which keeps the parameters within their
        bounds and the peaks in order. ``ppo`` is the paper's method: a neural network, trained by
        proximal policy optimisation, adjusts each beat's parameters step by step. ``ppo+solver``
        starts the solver from that network's answer.
    rr_s : float or array_like, shape (n, 2) or (n,), optional
        The RR interval before and after each beat, in seconds. You may instead give one interval
        for each beat, or one for all. A prototype with a `Guide`, such as ``general``, needs the
        intervals to mark the waves. Without them it assumes 75 beats per minute, and warns.
    policy : Policy or path, optional
        The network for ``ppo``, trained for this prototype. Each built-in prototype has its own.
    jobs : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.

    Returns
    -------
    Fits
        The parameters of each beat. They lie within the prototype's bounds, and their peaks are in
        an order that the prototype allows.

    References
    ----------
    .. [1] O'Reilly C, Oruganti SDR, Tilwani D, Bradshaw J (2023). Model-Driven Analysis of ECG
       Using Reinforcement Learning. Bioengineering 10, 696. doi:10.3390/bioengineering10060696

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> beats = eh.beats.find_beats(eh.example().crop(0, 10))
    >>> ok = beats.status == "ok"
    >>> fits = eh.lognormal.fit_beats(beats.epochs(ok), rr_s=beats.rr_s[ok])
    >>> fits.params.shape  # beats, waves, parameters
    (17, 6, 4)
    >>> print(fits.snr_db.mean().round())
    14.0
    """
    fitter = Fitter(load_prototype(prototype), method, policy)
    for note in fitter.notes:
        warnings.warn(note, ECGWarning, stacklevel=2)
    epochs = check_epochs(epochs_uv)
    intervals_s = check_intervals(rr_s, len(epochs), fitter.prototype)
    if not len(epochs):
        none = windows(epochs)
        aligned = align_prior(fitter.prototype, none, None)
        return fits_from(np.empty((0, 26)), none, np.empty(0), aligned, fitter.problem)
    plan = None
    if fitter.prototype.guide:
        marks = mark_epochs(epochs, intervals_s, jobs)
        plan = fitter.plan(marks, intervals_s, lambda rows: windows(epochs[rows]))

    def fit(part: slice) -> Fits:
        beats = windows(epochs[part])
        stretch, _ = steady(intervals_s[part], np.ones(len(beats), bool))
        return fitter.fit(beats, np.arange(len(beats)), stretch, plan and plan.take(part))

    # Short chunks keep every thread busy. Only the unguided solver needs long ones, for its median.
    size = 32 if fitter.policy else 128 if plan else STRETCH_BEATS
    parts = list(in_threads(fit, even_slices(len(epochs), size), jobs))
    return fitter.finish(parts, marks, intervals_s) if plan else join(parts)
