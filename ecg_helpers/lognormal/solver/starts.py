"""Where each descent starts: several places for a typical beat, one for those like it."""

import math

import numpy as np

from ...base.arrays import Bools, Floats
from ...base.compiled import inner, kernel
from ..model import AREA, waves
from .cost import Frames, Problem, Work, enter, new_work
from .descent import assess, clip, descend, peak_time, place
from .kernels import SAMPLES, UNKNOWNS

# Each restart takes the waves from `first` up to `last` back to the prototype, with time
# stretched about the R peak (as another heart rate would) and the areas multiplied.
RESTARTS = np.array(
    [  # first, last, stretch, areas
        [0, 6, 1.0, 1.0],
        [4, 6, 1.0, -1.0],
        [4, 6, 0.65, 1.0],
        [4, 6, 1.4, 1.0],
        [4, 6, 0.65, -1.0],
        [4, 6, 1.4, -1.0],
        [0, 1, 0.6, 1.0],
        [0, 1, 1.45, 1.0],
        [1, 4, 0.6, 1.0],
        [1, 4, 1.7, 1.0],
        [4, 6, 0.85, 1.0],
        [4, 6, 1.2, 1.0],
        [4, 6, 0.45, 1.0],
        [4, 6, 1.0, 1.0],
        [0, 1, 0.4, 1.0],
        [0, 1, 0.8, 1.0],
        [0, 1, 1.0, 1.0],
        [0, 1, 1.2, 1.0],
        [1, 4, 1.0, 1.0],
    ]
)
QUICK_RESTARTS = 4
_ALIKE = 0.8  # the correlation with the typical beat from which it is start enough
_INVERTED_P = 0.08  # of the beat's size
TOLERANCE = 1.0  # in units of the cost, where 1 is 0.017 dB


@inner
def _copy(source: Floats, target: Floats) -> None:
    for i in range(UNKNOWNS):
        target[i] = source[i]


@inner
def _stretch(x: Floats, source: Floats, wave: int, stretch: float, gain: float) -> None:
    i = 4 * wave
    x[i], x[i + 1] = source[i] + math.log(stretch), source[i + 1]
    x[i + 2], x[i + 3] = source[i + 2] * stretch, source[i + 3] * stretch * gain


@inner
def _make_valid(x: Floats, fallback: Floats, problem: Problem) -> None:
    """Bring `x` inside the constraints, keeping its peaks if possible, or else fall back."""
    previous = -1e9
    for wave in range(6):
        peak = peak_time(x, wave)
        for i in range(4 * wave, 4 * wave + 4):
            x[i] = clip(x[i], problem.lower[i], problem.upper[i])
        previous = place(x, wave, peak, previous, problem)
        if np.isnan(previous):
            _copy(fallback, x)
            return


@inner
def _restart(
    x: Floats, cost: float, restarts: Floats, beat: Floats, problem: Problem, work: Work
) -> float:
    """Descend from each restart in turn, and leave the best in `x`."""
    trial = work.restart
    for k in range(len(restarts)):
        _copy(x, trial)
        for wave in range(int(restarts[k, 0]), int(restarts[k, 1])):
            _stretch(trial, problem.start, wave, restarts[k, 2], restarts[k, 3] / work.gain[3])
        _make_valid(trial, x if cost < np.inf else problem.start, problem)
        new_cost = descend(trial, beat, problem, work, 2 * TOLERANCE, np.int64(25))
        if new_cost < cost:
            cost = new_cost
            _copy(trial, x)
    return cost


@kernel
def _search_from(
    x: Floats, restarts: Floats, beat: Floats, frame: Frames, problem: Problem, work: Work
) -> float:
    enter(frame, np.int64(0), work)
    _restart(x, np.float64(np.inf), restarts, beat, problem, work)
    return descend(x, beat, problem, work, TOLERANCE / 50, np.int64(100))


def _search(
    start: Floats, restarts: Floats, beat: Floats, frame: Frames, problem: Problem
) -> tuple[Floats, float]:
    x = start.copy()
    return x, _search_from(x, restarts, beat, frame, problem, new_work())


def _fit_typical(beat: Floats, frame: Frames, problem: Problem) -> tuple[Floats, float]:
    """Fit one beat from every restart; return its unknowns and its cost."""
    return _search(problem.start, RESTARTS, beat, frame, problem)


def _refit_p(start: Floats, beat: Floats, frame: Frames, problem: Problem) -> tuple[Floats, float]:
    """Fit a beat again from the restarts of its P wave."""
    return _search(start, RESTARTS[RESTARTS[:, 1] == 1], beat, frame, problem)


@kernel
def _fit_from(
    starts: Floats,
    stretch: Floats,
    unlike: Bools,
    beats: Floats,
    frames: Frames,
    problem: Problem,
    work: Work,
    fitted: Floats,
) -> None:
    other, quick = work.rival, RESTARTS[:QUICK_RESTARTS]
    for k in range(len(beats)):
        x, beat, start = fitted[k], beats[k], starts[k]
        enter(frames, k, work)
        _copy(start, x)
        before, after = stretch[k, 0], stretch[k, 1]
        if before != 1 or after != 1:
            for wave in range(6):
                side = before if wave < 2 else after if wave > 2 else math.sqrt(before * after)
                _stretch(x, start, wave, side, 1.0)
            _make_valid(x, start, problem)
        cost = descend(x, beat, problem, work, TOLERANCE, np.int64(60))
        if unlike[k]:
            _copy(problem.start, other)
            if _restart(other, np.float64(np.inf), quick, beat, problem, work) < cost:
                descend(other, beat, problem, work, TOLERANCE, np.int64(60))
                _copy(other, x)


def fit_from(
    starts: Floats, stretch: Floats, unlike: Bools, beats: Floats, frames: Frames, problem: Problem
) -> Floats:
    """Fit each beat from its valid start, with the time on each side of R stretched.

    A beat that is `unlike` its start also gets a short search of its own.
    """
    fitted = np.empty(starts.shape)
    _fit_from(starts, stretch, unlike, beats, frames, problem, new_work(), fitted)
    return fitted


@kernel
def _settle(
    fitted: Floats,
    beats: Floats,
    frames: Frames,
    problem: Problem,
    tolerance: float,
    work: Work,
    costs: Floats,
) -> None:
    for k in range(len(beats)):
        enter(frames, k, work)
        _make_valid(fitted[k], problem.start, problem)
        costs[k] = descend(fitted[k], beats[k], problem, work, tolerance, np.int64(60))


def settle(
    starts: Floats, beats: Floats, frames: Frames, problem: Problem, tolerance: float
) -> tuple[Floats, Floats]:
    """Descend from each start; return the unknowns and the costs."""
    fitted, costs = starts.copy(), np.empty(len(starts))
    _settle(fitted, beats, frames, problem, tolerance, new_work(), costs)
    return fitted, costs


@kernel
def _assess_all(
    fitted: Floats,
    beats: Floats,
    frames: Frames,
    problem: Problem,
    work: Work,
    variances: Floats,
    sums: Floats,
) -> None:
    for k in range(len(beats)):
        enter(frames, k, work)
        sums[k] = assess(fitted[k], beats[k], problem, work, variances[k])


def assess_all(
    fitted: Floats, beats: Floats, frames: Frames, problem: Problem
) -> tuple[Floats, Floats]:
    """Return each beat's variances, and its residual's mean square."""
    variances, sums = np.empty(fitted.shape), np.empty(len(beats))
    _assess_all(fitted, beats, frames, problem, new_work(), variances, sums)
    return variances, sums / SAMPLES


def _fit_either_p(typical: Floats, frame: Frames, problem: Problem) -> tuple[Floats, Problem]:
    """Fit a typical beat, and settle the sign of P for its stretch if the box leaves that open.

    A P that is free to turn over leaves a small upright P, to fit the dip of the PR segment.
    So it is inverted only where that fits better and is deeper than such a dip.
    """
    if not problem.lower[AREA] < 0 < problem.start[AREA]:
        return _fit_typical(typical, frame, problem)[0], problem
    is_p_area = np.arange(len(problem.start)) == AREA
    upright = problem._replace(lower=np.where(is_p_area, 0, problem.lower))
    inverted = problem._replace(
        start=np.where(is_p_area, -problem.start, problem.start),
        upper=np.where(is_p_area, 0, problem.upper),
    )
    start, cost = _fit_typical(typical, frame, upright)
    other, other_cost = _refit_p(start, typical, frame, inverted)
    deep = -waves(other[:4]).min() > _INVERTED_P * np.ptp(typical)
    return (other, inverted) if deep and other_cost < cost else (start, upright)


def fit_stretch(both: Floats, stretch: Floats, frames: Frames, problem: Problem) -> Floats:
    """Fit the last beat, which is typical, from every restart, and the others from there."""
    beats, typical = both[:-1], both[-1]
    start, problem = _fit_either_p(typical, frames.take(slice(-1, None)), problem)
    wiggles, usual = beats - beats.mean(axis=1, keepdims=True), typical - typical.mean()
    sizes = np.square(wiggles).sum(axis=1) * np.square(usual).sum()
    unlike = (wiggles * usual).sum(axis=1) < _ALIKE * np.sqrt(sizes)
    starts = np.tile(start, (len(beats), 1))
    return np.vstack([fit_from(starts, stretch, unlike, beats, frames, problem), start])
