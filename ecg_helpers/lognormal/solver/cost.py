"""What a fit minimises, and its normal equations.

The cost is minus twice the log posterior: a term for the misfit, and one for the prior,
``(u - mean)' precision (u - mean)``, where ``u`` is the parameters in the prior's frame.

- Without a guide, the misfit term is ``250 log(RSS)``, where RSS is the residual sum of squares.
  That estimates the noise level from the beat itself. With no prior either, it is least squares.
- With a guide, it is ``(RSS + overlap) / variance``. The variance is fixed, so noise scatters a
  fit but does not draw it toward the prior. Without the overlap penalty, two large waves of
  opposite sign can cancel and still fit the beat. In ``u``, each wave's peak time replaces its t0.
  Beyond a soft limit the prior rises more steeply, which stops a wave from leaving its own part of
  the beat to fit a larger error elsewhere.

Throughout the solver, ``x`` is one beat's 26 unknowns, as `kernels` lays them out.
"""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.compiled import inner
from ...base.lanes import aligned_zeros, load, store, zeros
from .kernels import (
    RESIDUAL,
    ROW_LENGTH,
    ROWS,
    SAMPLES,
    UNKNOWNS,
    evaluate,
    fill_gram,
    new_rows,
    product,
)

# The pairs of waves whose product is penalised. The first is P with itself, which shrinks a P wave
# that may not be there. The others are neighbours of opposite sign, which can cancel.
OVERLAP_PAIRS = ((0, 0), (1, 2), (2, 3), (3, 4), (4, 5))
R_S_PAIR = OVERLAP_PAIRS.index((2, 3))
_VARIANCE = len(OVERLAP_PAIRS)  # its place among a beat's weights
WEIGHTS = len(OVERLAP_PAIRS) + 1
SOFT_LIMIT_PENALTY = 400.0  # for being twice as far from the prior's mean as the soft limit


class Problem(NamedTuple):
    """A prototype as arrays over the 26 unknowns. Equal bounds fix an unknown."""

    start: Floats
    lower: Floats
    upper: Floats
    peak_bounds: Floats
    mean: Floats
    precision: Floats
    guided: bool
    follows: Ints  # for each wave, the wave that must peak before it
    soft_limit: Floats  # for each of `u`, as a distance from the mean


class Alignment(NamedTuple):
    """The parts of the cost that differ between beats, with a row for each beat."""

    gain: Floats  # ``gain * parameters + shift`` is in the prior's frame
    shift: Floats
    weights: Floats  # of each of `OVERLAP_PAIRS`, and then the noise variance

    def take(self, rows: Ints | slice) -> "Alignment":
        """Select beats."""
        return Alignment(self.gain[rows], self.shift[rows], self.weights[rows])

    def with_tighter_prior(self, factor: float) -> "Alignment":
        """Make a guided prior count for more, as if the noise SD were so many times larger."""
        return self._replace(weights=self.weights * np.r_[np.ones(_VARIANCE), factor**2])


class Workspace(NamedTuple):
    """Scratch arrays, allocated once for many beats."""

    rows: Floats
    support: Ints
    gram: Floats  # normal equations at the current point
    system: Floats  # the same, with damping and constraints
    factored: Floats  # the system's Cholesky factor
    curvature: Floats  # of the prior's term
    step: Floats
    trial: Floats  # the unknowns after the step
    fixed_at: Floats  # the bound that each unknown is held at, or NaN
    gain: Floats  # this beat's row of the `Alignment`
    shift: Floats  # likewise
    weights: Floats  # likewise
    offset: Floats  # of `u`, from the prior's mean
    prior_gradient: Floats  # half the gradient of the prior's term
    rise_time: Floats  # from each wave's t0 to its peak
    trial_rise_time: Floats  # the same, at the point last evaluated
    peaks: Floats  # of the waves that have been placed
    restart: Floats  # the unknowns of the restart that is being tried
    best_restart: Floats


def new_workspace() -> Workspace:
    """Allocate scratch arrays."""
    return Workspace(*new_rows(), *aligned_zeros((4, ROWS, ROW_LENGTH)), *np.ones((13, UNKNOWNS)))


@inner
def load_beat(aligned: Alignment, beat: int, work: Workspace) -> None:
    """Copy one beat's alignment into the workspace."""
    for i in range(24):
        work.gain[i], work.shift[i] = aligned.gain[beat, i], aligned.shift[beat, i]
    for i in range(WEIGHTS):
        work.weights[i] = aligned.weights[beat, i]


@inner
def _overlap(x: Floats, work: Workspace) -> float:
    """Return the overlap penalty at the point that was last evaluated."""
    total = 0.0
    for pair in range(len(OVERLAP_PAIRS)):
        a, b = OVERLAP_PAIRS[pair]
        first = max(work.support[a, 0], work.support[b, 0])
        last = min(work.support[a, 1], work.support[b, 1])
        shared = product(work.rows, 4 * a + 3, 4 * b + 3, first, last)
        total += work.weights[pair] * x[4 * a + 3] * x[4 * b + 3] * shared
    return total


@inner
def cost_at(x: Floats, beat: Floats, problem: Problem, work: Workspace) -> tuple[float, float]:
    """Return the cost and the sum of squares, and leave the Jacobian in `work`."""
    rss = evaluate(x, beat, work.rows, work.support) + 1e-12
    precision = problem.precision
    gain = work.gain
    offset = work.offset
    rise_time = work.trial_rise_time
    for i in range(24):
        offset[i] = x[i] * gain[i] + work.shift[i] - problem.mean[i]
    if problem.guided:
        for wave in range(6):
            rise_time[wave] = math.exp(x[4 * wave] - x[4 * wave + 1] ** 2)
            offset[4 * wave + 2] += rise_time[wave] * gain[4 * wave + 2]
    precision_times_offset = zeros(offset, 24)
    for i in range(24):
        precision_times_offset += offset[i] * load(precision, 24 * i, 24)
    store(work.prior_gradient, 0, precision_times_offset)
    penalty = 0.0
    for i in range(24):
        prior_gradient = work.prior_gradient[i]
        penalty += prior_gradient * offset[i]
        beyond = abs(offset[i]) / problem.soft_limit[i] - 1
        if beyond > 0:
            penalty += SOFT_LIMIT_PENALTY * beyond**2
            prior_gradient += math.copysign(
                SOFT_LIMIT_PENALTY * beyond / problem.soft_limit[i], offset[i]
            )
        work.prior_gradient[i] = prior_gradient * gain[i]
    if problem.guided:
        return (rss + _overlap(x, work)) / work.weights[_VARIANCE] + penalty, rss
    return SAMPLES * math.log(rss) + penalty, rss


@inner
def variance_at(rss: float, problem: Problem, work: Workspace) -> float:
    """Return the noise variance that weighs the beat against the prior."""
    return work.weights[_VARIANCE] if problem.guided else rss / SAMPLES


@inner
def _add_overlap(x: Floats, work: Workspace) -> None:
    """Add the overlap penalty to the normal equations.

    A wave is its area times its derivative by the area, so the Gram matrix already holds every
    product that is needed.
    """
    gram = work.gram
    for pair in range(len(OVERLAP_PAIRS)):
        a, b = 4 * OVERLAP_PAIRS[pair][0], 4 * OVERLAP_PAIRS[pair][1]  # each wave's first unknown
        half = work.weights[pair] / 2
        for i in range(4):
            gram[RESIDUAL, a + i] -= half * x[b + 3] * gram[b + 3, a + i]
            gram[RESIDUAL, b + i] -= half * x[a + 3] * gram[b + i, a + 3]
        for i in range(4):
            for j in range(4):
                gram[b + i, a + j] *= 1 + (2 * half if a == b else half)


@inner
def _chain_peak_terms(x: Floats, work: Workspace) -> None:
    """Apply the chain rule to the prior's terms, since mu and sigma also move each peak."""
    curvature, prior_gradient = work.curvature, work.prior_gradient
    for wave in range(6):
        mu, sigma, t0 = 4 * wave, 4 * wave + 1, 4 * wave + 2
        by_mu, by_sigma = work.trial_rise_time[wave], -2 * x[sigma] * work.trial_rise_time[wave]
        prior_gradient[mu] += by_mu * prior_gradient[t0]
        prior_gradient[sigma] += by_sigma * prior_gradient[t0]
        of_peak = load(curvature, t0 * ROW_LENGTH, 24)
        store(curvature, mu * ROW_LENGTH, load(curvature, mu * ROW_LENGTH, 24) + by_mu * of_peak)
        store(
            curvature,
            sigma * ROW_LENGTH,
            load(curvature, sigma * ROW_LENGTH, 24) + by_sigma * of_peak,
        )
        for j in range(24):
            curvature[j, mu] += by_mu * curvature[j, t0]
            curvature[j, sigma] += by_sigma * curvature[j, t0]


@inner
def linearise(x: Floats, variance: float, problem: Problem, work: Workspace) -> None:
    """Form the normal equations, prior included, at the `x` that was last evaluated."""
    gram, curvature, gain = work.gram, work.curvature, work.gain
    fill_gram(work.rows, work.support, gram)
    for i in range(24):
        store(
            curvature,
            i * ROW_LENGTH,
            gain[i] * load(gain, 0, 24) * load(problem.precision, 24 * i, 24),
        )
        if abs(work.offset[i]) > problem.soft_limit[i]:
            curvature[i, i] += SOFT_LIMIT_PENALTY * (gain[i] / problem.soft_limit[i]) ** 2
    if problem.guided:
        _add_overlap(x, work)
        _chain_peak_terms(x, work)
    for i in range(24):
        gram[RESIDUAL, i] -= variance * work.prior_gradient[i]
        store(
            gram,
            i * ROW_LENGTH,
            load(gram, i * ROW_LENGTH, 24) + variance * load(curvature, i * ROW_LENGTH, 24),
        )
