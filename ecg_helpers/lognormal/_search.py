"""Where each descent starts: several places for a typical beat, one for those like it."""

import math

import numpy as np

from .._common import Bools, Floats
from ._descent import Problem, Work, assess, clip, descend, new_work, peak_time, place, set_gain
from ._kernels import SAMPLES, UNKNOWNS, kernel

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
TOLERANCE = 1.0  # in units of the cost, where 1 is 0.017 dB


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for i in range(UNKNOWNS):
        target[i] = source[i]


@kernel
def _stretch(x: Floats, source: Floats, wave: int, stretch: float, gain: float) -> None:
    i = 4 * wave
    x[i], x[i + 1] = source[i] + math.log(stretch), source[i + 1]
    x[i + 2], x[i + 3] = source[i + 2] * stretch, source[i + 3] * stretch * gain


@kernel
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


@kernel
def _restart(
    x: Floats, cost: float, restarts: Floats, beat: Floats, problem: Problem, work: Work
) -> float:
    """Descend from each restart in turn, and leave the best in `x`."""
    trial = np.empty(UNKNOWNS)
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
def _search(
    start: Floats, restarts: Floats, beat: Floats, problem: Problem
) -> tuple[Floats, float]:
    x, work = start.copy(), new_work()
    set_gain(beat, problem, work)
    _restart(x, np.float64(np.inf), restarts, beat, problem, work)
    return x, descend(x, beat, problem, work, TOLERANCE / 50, np.int64(100))


def fit_typical(beat: Floats, problem: Problem) -> tuple[Floats, float]:
    """Fit one beat from every restart; return its unknowns and its cost."""
    return _search(problem.start, RESTARTS, beat, problem)


def refit_p(start: Floats, beat: Floats, problem: Problem) -> tuple[Floats, float]:
    """Fit a beat again from the restarts of its P wave."""
    return _search(start, RESTARTS[RESTARTS[:, 1] == 1], beat, problem)


@kernel
def fit_from(
    starts: Floats, stretch: Floats, unlike: Bools, beats: Floats, problem: Problem
) -> Floats:
    """Fit each beat from its valid start, with the time on each side of R stretched.

    A beat that is `unlike` its start also gets a short search of its own.
    """
    fitted, other, work = np.empty_like(starts), np.empty(UNKNOWNS), new_work()
    quick = RESTARTS[:QUICK_RESTARTS].copy()
    for k in range(len(beats)):
        x, beat, start = fitted[k], beats[k], starts[k]
        set_gain(beat, problem, work)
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
    return fitted


@kernel
def assess_all(fitted: Floats, beats: Floats, problem: Problem) -> tuple[Floats, Floats]:
    """Return each beat's variances, and its residual's mean square."""
    variances, mean_square, work = np.empty_like(fitted), np.empty(len(beats)), new_work()
    for k in range(len(beats)):
        set_gain(beats[k], problem, work)
        mean_square[k] = assess(fitted[k], beats[k], problem, work, variances[k]) / SAMPLES
    return variances, mean_square
