"""Levenberg-Marquardt for one beat, inside a box and with the peaks in order.

mu, sigma and t0 trade off along curved valleys, which a straight step soon leaves. So
steps are damped and taken in each wave's peak time and log width, where the valleys are
nearly straight.
"""

import math

import numpy as np

from ...base.arrays import Floats
from ...base.compiled import inner
from ...base.lanes import load, store
from .cost import Problem, Workspace, cost_at, linearise, variance_at
from .kernels import (
    RESIDUAL,
    ROW_LENGTH,
    ROWS,
    SAMPLES,
    UNKNOWNS,
    back_substitute,
    factor,
    inverse_diagonal,
)

MIN_PEAK_GAP = 1e-4  # between neighbouring peaks, in normalised time
CONSTRAINT_WEIGHT = 1e7  # a constraint counts this many times more than the data do


@inner
def clip(value: float, low: float, high: float) -> float:
    """Clip a scalar."""
    return min(max(value, low), high)


@inner
def peak_time(x: Floats, wave: int) -> float:
    """Return the time of a wave's peak."""
    return x[4 * wave + 2] + math.exp(x[4 * wave] - x[4 * wave + 1] ** 2)


@inner
def place_peak(x: Floats, wave: int, peak: float, problem: Problem, peaks: Floats) -> bool:
    """Move a wave's peak toward a time, by t0 and then by mu; return whether it is valid there.

    Waves are placed from first to last, and `peaks` collects the times at which they end up.
    """
    earliest = peaks[problem.follows[wave]] if wave else -1e9
    mu, sigma, t0 = 4 * wave, 4 * wave + 1, 4 * wave + 2
    low, high = problem.peak_bounds[wave, 0], problem.peak_bounds[wave, 1]
    target = clip(peak, max(low + 1e-9, earliest + MIN_PEAK_GAP), high - 1e-9)
    rise_time = math.exp(x[mu] - x[sigma] ** 2)
    x[t0] = clip(target - rise_time, problem.lower[t0], problem.upper[t0])
    if abs(x[t0] + rise_time - target) > 1e-12 and target > x[t0]:
        wanted = math.log(target - x[t0]) + x[sigma] ** 2
        x[mu] = clip(wanted, problem.lower[mu], problem.upper[mu])
        rise_time = math.exp(x[mu] - x[sigma] ** 2)
    peaks[wave] = x[t0] + rise_time
    return max(low, earliest + 1e-9) <= peaks[wave] <= high


@inner
def _constrain_peak(
    system: Floats, rise_time: Floats, x: Floats, wave: int, other: int, weight: float, move: float
) -> None:
    """Add an equation which says that a wave's peak moves by `move`.

    The move is relative to the peak of the wave `other`, unless that is -1.
    """
    for a in range(3 if other < 0 else 6):
        wave_a, sign_a = (wave, 1.0) if a < 3 else (other, -1.0)
        i = 4 * wave_a + a % 3
        slope_a = (
            sign_a * (rise_time[wave_a], -2 * x[4 * wave_a + 1] * rise_time[wave_a], 1.0)[a % 3]
        )
        system[RESIDUAL, i] += weight * move * slope_a
        for b in range(a + 1):
            wave_b, sign_b = (wave, 1.0) if b < 3 else (other, -1.0)
            j = 4 * wave_b + b % 3
            slope_b = (
                sign_b * (rise_time[wave_b], -2 * x[4 * wave_b + 1] * rise_time[wave_b], 1.0)[b % 3]
            )
            system[max(i, j), min(i, j)] += weight * slope_a * slope_b


@inner
def _fix_unknown(system: Floats, i: int, move: float) -> None:
    """Force the step of one unknown to be `move`."""
    weight = 1e6 * CONSTRAINT_WEIGHT * system[i, i]
    system[i, i] += weight
    system[RESIDUAL, i] += weight * move


@inner
def _stepped_peak(x: Floats, step: Floats, rise_time: Floats, wave: int) -> float:
    """Return a wave's peak time after the step, to first order."""
    i = 4 * wave
    return x[i + 2] + step[i + 2] + rise_time[wave] * (1 + step[i] - 2 * x[i + 1] * step[i + 1])


@inner
def _solve_step(x: Floats, rss: float, damping: float, problem: Problem, work: Workspace) -> bool:
    """Solve the damped equations, and enforce each constraint that the step would break."""
    gram, system = work.gram, work.system
    step = work.step
    rise_time = work.rise_time
    fixed_at = work.fixed_at
    lower, upper, peak_bounds = problem.lower, problem.upper, problem.peak_bounds
    for i in range(ROWS):
        store(system, i * ROW_LENGTH, load(gram, i * ROW_LENGTH, ROWS))
    for wave in range(6):
        i, sigma = 4 * wave, x[4 * wave + 1]
        rise_time[wave] = math.exp(x[i] - sigma**2)
        # The damping grows with the wave's energy. Adding the RSS holds an absent wave still.
        weight = damping * (gram[i + 3, i + 3] * x[i + 3] ** 2 + rss)
        _constrain_peak(
            system, rise_time, x, wave, -1, weight / (sigma * rise_time[wave]) ** 2, 0.0
        )
        system[i, i] += weight  # these three lines damp the log width, mu + log(sigma)
        system[i + 1, i] += weight / sigma
        system[i + 1, i + 1] += weight / sigma**2 + 3 * weight
        system[i + 3, i + 3] += damping * (gram[i + 3, i + 3] + 1)
    for i in range(UNKNOWNS):
        downhill = gram[RESIDUAL, i]
        held = (x[i] <= lower[i] and downhill <= 0) or (x[i] >= upper[i] and downhill >= 0)
        fixed_at[i] = x[i] if held else np.nan
        if held:
            _fix_unknown(system, i, 0.0)

    for _ in range(4):
        if not factor(system, work.factored):
            return False
        back_substitute(work.factored, step)
        settled = True
        for i in range(UNKNOWNS):
            if np.isnan(fixed_at[i]) and not lower[i] <= x[i] + step[i] <= upper[i]:
                fixed_at[i] = clip(x[i] + step[i], lower[i], upper[i])
                _fix_unknown(system, i, fixed_at[i] - x[i])
                settled = False
        for wave in range(6):
            peak = x[4 * wave + 2] + rise_time[wave]
            new_peak = _stepped_peak(x, step, rise_time, wave)
            weight = CONSTRAINT_WEIGHT * (gram[4 * wave + 2, 4 * wave + 2] + rss)
            allowed = clip(new_peak, peak_bounds[wave, 0], peak_bounds[wave, 1])
            if abs(allowed - new_peak) > MIN_PEAK_GAP / 2:
                _constrain_peak(system, rise_time, x, wave, -1, weight, allowed - peak)
                settled = False
            earlier = problem.follows[wave]
            if wave and new_peak - _stepped_peak(x, step, rise_time, earlier) < MIN_PEAK_GAP / 2:
                gap = peak - x[4 * earlier + 2] - rise_time[earlier]
                _constrain_peak(system, rise_time, x, wave, earlier, weight, MIN_PEAK_GAP - gap)
                settled = False
        if settled:
            break
    return True


@inner
def _take_step(x: Floats, problem: Problem, work: Workspace) -> bool:
    """Write the point after the step to `work.trial`, and return whether it is valid."""
    trial, step, fixed_at = work.trial, work.step, work.fixed_at
    lower, upper = problem.lower, problem.upper
    for i in range(UNKNOWNS):
        trial[i] = (
            clip(x[i] + step[i], lower[i], upper[i]) if np.isnan(fixed_at[i]) else fixed_at[i]
        )
    for wave in range(6):
        mu, t0 = 4 * wave, 4 * wave + 2
        if np.isnan(fixed_at[mu]) and np.isnan(fixed_at[t0]):
            ratio = trial[mu + 1] / x[mu + 1]
            trial[mu] = clip(trial[mu] + ratio - 1 - math.log(ratio), lower[mu], upper[mu])
        free = np.isnan(fixed_at[t0])
        peak = _stepped_peak(x, step, work.rise_time, wave) if free else peak_time(trial, wave)
        if not place_peak(trial, wave, peak, problem, work.peaks):
            return False
    return True


@inner
def _shorten_step(x: Floats, loss: float, work: Workspace) -> None:
    """Shorten a step that raised the cost by `loss`, to the minimum of a parabola along it."""
    slope = 0.0
    for i in range(UNKNOWNS):
        slope += work.step[i] * work.gram[RESIDUAL, i]
    share = clip(slope / (loss + 2 * slope), 0.2, 0.5) if slope > 0 else 0.2
    for i in range(UNKNOWNS):
        work.step[i] *= share
        work.fixed_at[i] = x[i] + share * (work.fixed_at[i] - x[i])


@inner
def descend(
    x: Floats, beat: Floats, problem: Problem, work: Workspace, tolerance: float, steps: int
) -> float:
    """Improve a valid `x` in place, and return its cost.

    It stops when a step lowers the cost by less than `tolerance`, or after `steps` steps.
    """
    cost, rss = cost_at(x, beat, problem, work)
    damping = 3e-2 if problem.guided else 3e-3
    moved = True
    for _ in range(steps):
        variance = variance_at(rss, problem, work)
        if moved:
            linearise(x, variance, problem, work)
        new_cost, new_rss = np.inf, rss
        shortened = False
        valid = _solve_step(x, rss, damping, problem, work)
        while valid and _take_step(x, problem, work):
            new_cost, new_rss = cost_at(work.trial, beat, problem, work)
            if shortened or not (problem.guided and new_cost > cost + tolerance / 10):
                break
            # Such a step has usually run into a soft limit.
            _shorten_step(x, (new_cost - cost) * variance, work)
            shortened = True
        moved = new_cost < cost
        if moved:
            gained = cost - new_cost
            cost, rss = new_cost, new_rss
            for i in range(UNKNOWNS):
                x[i] = work.trial[i]
            if gained < tolerance and not shortened:
                break
            damping = max(damping * 3, 1e-4) if shortened else max(damping / 5, 1e-9)
        elif new_cost - cost < tolerance / 10 or damping > 1e3:
            break
        else:
            damping = max(damping * 8, 1e-4)
    return cost


@inner
def posterior_variances(
    x: Floats, beat: Floats, problem: Problem, work: Workspace, variances: Floats
) -> float:
    """Write each unknown's posterior variance, and return the sum of squares.

    Residuals of real beats are smooth, so they hold fewer independent samples than 250:
    the noise variance is inflated as for an AR(1) process. The box counts as a uniform
    prior, so what the data leave open gets the box's own spread.
    """
    _, rss = cost_at(x, beat, problem, work)
    lagged = 0.0
    for i in range(1, SAMPLES):
        lagged += work.rows[RESIDUAL, i] * work.rows[RESIDUAL, i - 1]
    rho = clip(lagged / rss, 0.0, 0.95)
    variance = rss / (SAMPLES - UNKNOWNS) * (1 + rho) / (1 - rho)
    linearise(x, variance, problem, work)
    for i in range(UNKNOWNS):
        width = max(problem.upper[i] - problem.lower[i], 1e-12)
        work.gram[i, i] = work.gram[i, i] * (1 + 1e-12) + variance * 12 / width**2
    solved = factor(work.gram, work.factored)
    inverse_diagonal(work.factored, work.system, variances)
    for i in range(UNKNOWNS):
        variances[i] *= variance if solved else np.nan
    return rss
