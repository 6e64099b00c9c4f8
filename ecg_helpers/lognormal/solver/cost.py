"""What a fit minimises, and its normal equations.

The cost is minus twice the log posterior: a term for the misfit, and one for the prior,
``(u - mean)' precision (u - mean)``, where ``u`` is the parameters in the prior's frame.

- A plain prototype has ``250 log(RSS)``, which takes the noise level from the beat. Without a
  prior that is least squares.
- A guided one has ``(RSS + overlap) / variance``. The variance is fixed, so noise scatters a
  fit but does not pull it toward the prior. In ``u``, each wave's peak stands for its t0.
  Beyond a fence the prior stiffens, since a Gaussian alone lets a wave leave for a larger misfit.
"""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.compiled import inner
from ...base.lanes import load, store, zeros
from .kernels import RESIDUAL, ROWS, SAMPLES, UNKNOWNS, WIDE, evaluate, fill_gram, new_rows, product

# Waves whose product is charged for: P with itself where it is in doubt, and those that can cancel.
PAIRS = ((0, 0), (1, 2), (2, 3), (3, 4), (4, 5))
_VARIANCE = len(PAIRS)
WEIGHTS = len(PAIRS) + 1
_FENCE_STIFFNESS = 400.0  # the cost of passing a fence by as much as its distance from the mean


class Problem(NamedTuple):
    """A prototype as arrays over the 26 unknowns. Equal bounds fix an unknown."""

    start: Floats
    lower: Floats
    upper: Floats
    peak_bounds: Floats
    mean: Floats
    precision: Floats
    guided: bool
    fence: Floats  # how far from the mean each of `u` may go before the prior stiffens


class Frames(NamedTuple):
    """What differs from beat to beat in the cost, a row for each; see `Work`."""

    gain: Floats
    shift: Floats
    weights: Floats

    def take(self, rows: Ints | slice) -> "Frames":
        """Select beats."""
        return Frames(self.gain[rows], self.shift[rows], self.weights[rows])

    def tightened(self, factor: float) -> "Frames":
        """Make a guided prior count for more, as if the noise SD were so many times larger."""
        return self._replace(weights=self.weights * np.r_[np.ones(_VARIANCE), factor**2])


class Work(NamedTuple):
    """Scratch arrays, allocated once for many beats."""

    rows: Floats
    support: Ints
    gram: Floats  # normal equations at the current point
    system: Floats  # the same, damped and pinned
    factored: Floats
    curvature: Floats  # of the prior's term
    step: Floats
    trial: Floats
    pinned: Floats  # the bound that each unknown is held at, or NaN
    gain: Floats  # with `shift`, takes this beat's unknowns to the prior's frame
    shift: Floats
    offset: Floats  # from the prior's mean
    weights: Floats  # of each of `PAIRS`, then the noise variance
    pull: Floats  # half the gradient of the prior's term
    lag: Floats  # from each wave's t0 to its peak
    trial_lag: Floats  # the same, at the point last evaluated
    restart: Floats
    rival: Floats  # the best of the restarts


def new_work() -> Work:
    """Allocate scratch arrays."""
    return Work(*new_rows(), *np.zeros((4, ROWS, WIDE)), *np.ones((12, UNKNOWNS)))


@inner
def enter(frames: Frames, beat: int, work: Work) -> None:
    """Get ready to work on a beat."""
    for i in range(24):
        work.gain[i], work.shift[i] = frames.gain[beat, i], frames.shift[beat, i]
    for i in range(WEIGHTS):
        work.weights[i] = frames.weights[beat, i]


@inner
def _overlap(x: Floats, work: Work) -> float:
    total = 0.0
    for pair in range(len(PAIRS)):
        a, b = PAIRS[pair]
        first = max(work.support[a, 0], work.support[b, 0])
        last = min(work.support[a, 1], work.support[b, 1])
        shared = product(work.rows, 4 * a + 3, 4 * b + 3, first, last)
        total += work.weights[pair] * x[4 * a + 3] * x[4 * b + 3] * shared
    return total


@inner
def cost_at(x: Floats, beat: Floats, problem: Problem, work: Work) -> tuple[float, float]:
    """Return the cost and the sum of squares, and leave the Jacobian in `work`."""
    rss = evaluate(x, beat, work.rows, work.support) + 1e-12
    precision, gain, offset, lag = problem.precision, work.gain, work.offset, work.trial_lag
    for i in range(24):
        offset[i] = x[i] * gain[i] + work.shift[i] - problem.mean[i]
    if problem.guided:
        for wave in range(6):
            lag[wave] = math.exp(x[4 * wave] - x[4 * wave + 1] ** 2)
            offset[4 * wave + 2] += lag[wave] * gain[4 * wave + 2]
    pulls, penalty = zeros(offset, 24), 0.0
    for i in range(24):
        pulls += offset[i] * load(precision, 24 * i, 24)
    store(work.pull, 0, pulls)
    for i in range(24):
        pull = work.pull[i]
        penalty += pull * offset[i]
        beyond = abs(offset[i]) / problem.fence[i] - 1
        if beyond > 0:
            penalty += _FENCE_STIFFNESS * beyond**2
            pull += math.copysign(_FENCE_STIFFNESS * beyond / problem.fence[i], offset[i])
        work.pull[i] = pull * gain[i]
    if problem.guided:
        return (rss + _overlap(x, work)) / work.weights[_VARIANCE] + penalty, rss
    return SAMPLES * math.log(rss) + penalty, rss


@inner
def variance_at(rss: float, problem: Problem, work: Work) -> float:
    """Return the noise variance that weighs the beat against the prior."""
    return work.weights[_VARIANCE] if problem.guided else rss / SAMPLES


@inner
def _add_overlap(x: Floats, work: Work) -> None:
    """Read the products' slopes from the Gram matrix: a wave is its area times its last row."""
    gram = work.gram
    for pair in range(len(PAIRS)):
        a, b, half = 4 * PAIRS[pair][0], 4 * PAIRS[pair][1], work.weights[pair] / 2
        for i in range(4):
            gram[RESIDUAL, a + i] -= half * x[b + 3] * gram[b + 3, a + i]
            gram[RESIDUAL, b + i] -= half * x[a + 3] * gram[b + i, a + 3]
        for i in range(4):
            for j in range(4):
                gram[b + i, a + j] *= 1 + (2 * half if a == b else half)


@inner
def _follow_peaks(x: Floats, work: Work) -> None:
    """Pass the prior's pull and curvature on each peak to the mu and sigma that also move it."""
    curvature, pull = work.curvature, work.pull
    for wave in range(6):
        mu, sigma, t0 = 4 * wave, 4 * wave + 1, 4 * wave + 2
        by_mu, by_sigma = work.trial_lag[wave], -2 * x[sigma] * work.trial_lag[wave]
        pull[mu] += by_mu * pull[t0]
        pull[sigma] += by_sigma * pull[t0]
        of_peak = load(curvature, t0 * WIDE, 24)
        store(curvature, mu * WIDE, load(curvature, mu * WIDE, 24) + by_mu * of_peak)
        store(curvature, sigma * WIDE, load(curvature, sigma * WIDE, 24) + by_sigma * of_peak)
        for j in range(24):
            curvature[j, mu] += by_mu * curvature[j, t0]
            curvature[j, sigma] += by_sigma * curvature[j, t0]


@inner
def linearise(x: Floats, variance: float, problem: Problem, work: Work) -> None:
    """Form the normal equations, prior included, at the `x` that was last evaluated."""
    gram, curvature, gain = work.gram, work.curvature, work.gain
    fill_gram(work.rows, work.support, gram)
    for i in range(24):
        store(
            curvature, i * WIDE, gain[i] * load(gain, 0, 24) * load(problem.precision, 24 * i, 24)
        )
        if abs(work.offset[i]) > problem.fence[i]:
            curvature[i, i] += _FENCE_STIFFNESS * (gain[i] / problem.fence[i]) ** 2
    if problem.guided:
        _add_overlap(x, work)
        _follow_peaks(x, work)
    for i in range(24):
        gram[RESIDUAL, i] -= variance * work.pull[i]
        store(gram, i * WIDE, load(gram, i * WIDE, 24) + variance * load(curvature, i * WIDE, 24))
