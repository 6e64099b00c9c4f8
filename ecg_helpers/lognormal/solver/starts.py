"""Run descents from their starts, for many beats at a time.

This also holds the search of a prototype without a guide. It fits a typical beat from many
restarts, and then starts every other beat from that fit.
"""

import math

import numpy as np

from ...base.arrays import Bools, Floats
from ...base.compiled import inner, kernel
from ..model import AREA, waves
from .cost import Alignment, Problem, Workspace, load_beat, new_workspace
from .descent import clip, descend, peak_time, place_peak, posterior_variances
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
QUICK_RESTARTS = 4  # how many of them a single unusual beat gets
MIN_TYPICAL_CORRELATION = 0.8  # a beat that is less like the typical one is unusual
MIN_INVERTED_P_SHARE = 0.08  # of the beat's size; a shallower dip may be only the PR segment
TOLERANCE = 1.0  # in units of the cost, where 1 is 0.017 dB


@inner
def _copy(source: Floats, target: Floats) -> None:
    for i in range(UNKNOWNS):
        target[i] = source[i]


@inner
def _stretch_wave(x: Floats, source: Floats, wave: int, stretch: float, gain: float) -> None:
    """Copy a wave from `source`, stretched in time about the R peak and scaled in height."""
    i = 4 * wave
    x[i], x[i + 1] = source[i] + math.log(stretch), source[i + 1]
    x[i + 2], x[i + 3] = source[i + 2] * stretch, source[i + 3] * stretch * gain


@inner
def _make_valid(x: Floats, fallback: Floats, problem: Problem, work: Workspace) -> None:
    """Bring `x` inside the constraints, keeping its peaks if possible, or else fall back."""
    for wave in range(6):
        peak = peak_time(x, wave)
        for i in range(4 * wave, 4 * wave + 4):
            x[i] = clip(x[i], problem.lower[i], problem.upper[i])
        if not place_peak(x, wave, peak, problem, work.peaks):
            _copy(fallback, x)
            return


@inner
def _restart(
    x: Floats, cost: float, restarts: Floats, beat: Floats, problem: Problem, work: Workspace
) -> float:
    """Descend from each restart in turn, and leave the best in `x`."""
    trial = work.restart
    for k in range(len(restarts)):
        _copy(x, trial)
        for wave in range(int(restarts[k, 0]), int(restarts[k, 1])):
            _stretch_wave(trial, problem.start, wave, restarts[k, 2], restarts[k, 3] / work.gain[3])
        _make_valid(trial, x if cost < np.inf else problem.start, problem, work)
        new_cost = descend(trial, beat, problem, work, 2 * TOLERANCE, np.int64(25))
        if new_cost < cost:
            cost = new_cost
            _copy(trial, x)
    return cost


@kernel
def _best_restart(
    x: Floats, restarts: Floats, beat: Floats, aligned: Alignment, problem: Problem, work: Workspace
) -> float:
    load_beat(aligned, np.int64(0), work)
    _restart(x, np.float64(np.inf), restarts, beat, problem, work)
    return descend(x, beat, problem, work, TOLERANCE / 50, np.int64(100))


def _fit_from_restarts(
    start: Floats, restarts: Floats, beat: Floats, aligned: Alignment, problem: Problem
) -> tuple[Floats, float]:
    x = start.copy()
    return x, _best_restart(x, restarts, beat, aligned, problem, new_workspace())


def _fit_typical(beat: Floats, aligned: Alignment, problem: Problem) -> tuple[Floats, float]:
    """Fit one beat from every restart; return its unknowns and its cost."""
    return _fit_from_restarts(problem.start, RESTARTS, beat, aligned, problem)


def _refit_p(
    start: Floats, beat: Floats, aligned: Alignment, problem: Problem
) -> tuple[Floats, float]:
    """Fit a beat again from the restarts of its P wave."""
    return _fit_from_restarts(start, RESTARTS[RESTARTS[:, 1] == 1], beat, aligned, problem)


@kernel
def _fit_from(
    starts: Floats,
    stretch: Floats,
    unlike: Bools,
    beats: Floats,
    aligned: Alignment,
    problem: Problem,
    work: Workspace,
    fitted: Floats,
) -> None:
    other = work.best_restart
    quick = RESTARTS[:QUICK_RESTARTS]
    for k in range(len(beats)):
        x, beat, start = fitted[k], beats[k], starts[k]
        load_beat(aligned, k, work)
        _copy(start, x)
        before, after = stretch[k, 0], stretch[k, 1]
        if before != 1 or after != 1:
            for wave in range(6):
                side = before if wave < 2 else after if wave > 2 else math.sqrt(before * after)
                _stretch_wave(x, start, wave, side, 1.0)
            _make_valid(x, start, problem, work)
        cost = descend(x, beat, problem, work, TOLERANCE, np.int64(60))
        if unlike[k]:
            _copy(problem.start, other)
            if _restart(other, np.float64(np.inf), quick, beat, problem, work) < cost:
                descend(other, beat, problem, work, TOLERANCE, np.int64(60))
                _copy(other, x)


def fit_from(
    starts: Floats,
    stretch: Floats,
    unlike: Bools,
    beats: Floats,
    aligned: Alignment,
    problem: Problem,
) -> Floats:
    """Fit each beat from its valid start, with the time on each side of R stretched.

    A beat that is `unlike` its start also gets a short search of its own.
    """
    fitted = np.empty(starts.shape)
    _fit_from(starts, stretch, unlike, beats, aligned, problem, new_workspace(), fitted)
    return fitted


@kernel
def _descend_all(
    fitted: Floats,
    beats: Floats,
    aligned: Alignment,
    problem: Problem,
    tolerance: float,
    work: Workspace,
    costs: Floats,
) -> None:
    for k in range(len(beats)):
        load_beat(aligned, k, work)
        _make_valid(fitted[k], problem.start, problem, work)
        costs[k] = descend(fitted[k], beats[k], problem, work, tolerance, np.int64(60))


def descend_all(
    starts: Floats, beats: Floats, aligned: Alignment, problem: Problem, tolerance: float
) -> tuple[Floats, Floats]:
    """Descend from each start; return the unknowns and the costs."""
    fitted, costs = starts.copy(), np.empty(len(starts))
    _descend_all(fitted, beats, aligned, problem, tolerance, new_workspace(), costs)
    return fitted, costs


@kernel
def _variances_of_all(
    fitted: Floats,
    beats: Floats,
    aligned: Alignment,
    problem: Problem,
    work: Workspace,
    variances: Floats,
    sums: Floats,
) -> None:
    for k in range(len(beats)):
        load_beat(aligned, k, work)
        sums[k] = posterior_variances(fitted[k], beats[k], problem, work, variances[k])


def variances_of_all(
    fitted: Floats, beats: Floats, aligned: Alignment, problem: Problem
) -> tuple[Floats, Floats]:
    """Return each beat's variances, and its residual's mean square."""
    variances, sums = np.empty(fitted.shape), np.empty(len(beats))
    _variances_of_all(fitted, beats, aligned, problem, new_workspace(), variances, sums)
    return variances, sums / SAMPLES


def _fit_either_p(typical: Floats, aligned: Alignment, problem: Problem) -> tuple[Floats, Problem]:
    """Fit a typical beat, and decide the sign of its P wave if the box allows both.

    If P may have either sign, it can ignore a small upright P wave and fit the dip of the PR
    segment. So P is inverted only if that fits better, and is deeper than such a dip.
    """
    if not problem.lower[AREA] < 0 < problem.start[AREA]:
        return _fit_typical(typical, aligned, problem)[0], problem
    is_p_area = np.arange(len(problem.start)) == AREA
    upright = problem._replace(lower=np.where(is_p_area, 0, problem.lower))
    inverted = problem._replace(
        start=np.where(is_p_area, -problem.start, problem.start),
        upper=np.where(is_p_area, 0, problem.upper),
    )
    start, cost = _fit_typical(typical, aligned, upright)
    other, other_cost = _refit_p(start, typical, aligned, inverted)
    deep = -waves(other[:4]).min() > MIN_INVERTED_P_SHARE * np.ptp(typical)
    return (other, inverted) if deep and other_cost < cost else (start, upright)


def fit_from_typical(
    windows: Floats, stretch: Floats, aligned: Alignment, problem: Problem
) -> Floats:
    """Fit the last beat, which is typical, from every restart, and the others from there."""
    beats, typical = windows[:-1], windows[-1]
    start, problem = _fit_either_p(typical, aligned.take(slice(-1, None)), problem)
    centred, usual = beats - beats.mean(axis=1, keepdims=True), typical - typical.mean()
    sizes = np.square(centred).sum(axis=1) * np.square(usual).sum()
    unlike = (centred * usual).sum(axis=1) < MIN_TYPICAL_CORRELATION * np.sqrt(sizes)
    starts = np.tile(start, (len(beats), 1))
    return np.vstack([fit_from(starts, stretch, unlike, beats, aligned, problem), start])
