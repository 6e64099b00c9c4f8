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
from .cost import Problem, Work, cost_at, linearise, variance_at
from .kernels import (
    RESIDUAL,
    ROWS,
    SAMPLES,
    UNKNOWNS,
    WIDE,
    back_substitute,
    factor,
    inverse_diagonal,
)

PEAK_GAP = 1e-4  # the least time between neighbouring peaks
STIFF = 1e7  # a pinned quantity's weight, relative to what the data say about it


@inner
def clip(value: float, low: float, high: float) -> float:
    """Clip a scalar."""
    return min(max(value, low), high)


@inner
def peak_time(x: Floats, wave: int) -> float:
    """Return the time of a wave's peak."""
    return x[4 * wave + 2] + math.exp(x[4 * wave] - x[4 * wave + 1] ** 2)


@inner
def place(x: Floats, wave: int, peak: float, earliest: float, problem: Problem) -> float:
    """Move a wave's peak toward a time, by t0 and then by mu. NaN if it cannot be valid."""
    mu, sigma, t0 = 4 * wave, 4 * wave + 1, 4 * wave + 2
    low, high = problem.peak_bounds[wave, 0], problem.peak_bounds[wave, 1]
    target = clip(peak, max(low + 1e-9, earliest + PEAK_GAP), high - 1e-9)
    lag = math.exp(x[mu] - x[sigma] ** 2)
    x[t0] = clip(target - lag, problem.lower[t0], problem.upper[t0])
    if abs(x[t0] + lag - target) > 1e-12 and target > x[t0]:
        wanted = math.log(target - x[t0]) + x[sigma] ** 2
        x[mu] = clip(wanted, problem.lower[mu], problem.upper[mu])
        lag = math.exp(x[mu] - x[sigma] ** 2)
    return x[t0] + lag if max(low, earliest + 1e-9) <= x[t0] + lag <= high else np.nan


@inner
def _weigh_peaks(
    system: Floats, lag: Floats, x: Floats, wave: int, other: int, weight: float, move: float
) -> None:
    """Ask a wave's peak to move by `move`, relative to that of `other` unless it is -1."""
    for a in range(3 if other < 0 else 6):
        wave_a, sign_a = (wave, 1.0) if a < 3 else (other, -1.0)
        i = 4 * wave_a + a % 3
        slope_a = sign_a * (lag[wave_a], -2 * x[4 * wave_a + 1] * lag[wave_a], 1.0)[a % 3]
        system[RESIDUAL, i] += weight * move * slope_a
        for b in range(a + 1):
            wave_b, sign_b = (wave, 1.0) if b < 3 else (other, -1.0)
            j = 4 * wave_b + b % 3
            slope_b = sign_b * (lag[wave_b], -2 * x[4 * wave_b + 1] * lag[wave_b], 1.0)[b % 3]
            system[max(i, j), min(i, j)] += weight * slope_a * slope_b


@inner
def _pin(system: Floats, i: int, move: float) -> None:
    weight = 1e6 * STIFF * system[i, i]
    system[i, i] += weight
    system[RESIDUAL, i] += weight * move


@inner
def _stepped_peak(x: Floats, step: Floats, lag: Floats, wave: int) -> float:
    """Return a wave's peak time after the step, to first order."""
    i = 4 * wave
    return x[i + 2] + step[i + 2] + lag[wave] * (1 + step[i] - 2 * x[i + 1] * step[i + 1])


@inner
def _solve_step(x: Floats, rss: float, damping: float, problem: Problem, work: Work) -> bool:
    """Solve the damped equations, pinning each constraint that the step would break."""
    gram, system, step, lag, pinned = work.gram, work.system, work.step, work.lag, work.pinned
    lower, upper, peak_bounds = problem.lower, problem.upper, problem.peak_bounds
    for i in range(ROWS):
        store(system, i * WIDE, load(gram, i * WIDE, ROWS))
    for wave in range(6):
        i, sigma = 4 * wave, x[4 * wave + 1]
        lag[wave] = math.exp(x[i] - sigma**2)
        # About the wave's energy, with a floor that holds an absent wave still.
        weight = damping * (gram[i + 3, i + 3] * x[i + 3] ** 2 + rss)
        _weigh_peaks(system, lag, x, wave, -1, weight / (sigma * lag[wave]) ** 2, 0.0)
        system[i, i] += weight  # these three: the log width, mu + log(sigma)
        system[i + 1, i] += weight / sigma
        system[i + 1, i + 1] += weight / sigma**2 + 3 * weight
        system[i + 3, i + 3] += damping * (gram[i + 3, i + 3] + 1)
    for i in range(UNKNOWNS):
        downhill = gram[RESIDUAL, i]
        held = (x[i] <= lower[i] and downhill <= 0) or (x[i] >= upper[i] and downhill >= 0)
        pinned[i] = x[i] if held else np.nan
        if held:
            _pin(system, i, 0.0)

    for _ in range(4):
        if not factor(system, work.factored):
            return False
        back_substitute(work.factored, step)
        settled = True
        for i in range(UNKNOWNS):
            if np.isnan(pinned[i]) and not lower[i] <= x[i] + step[i] <= upper[i]:
                pinned[i] = clip(x[i] + step[i], lower[i], upper[i])
                _pin(system, i, pinned[i] - x[i])
                settled = False
        for wave in range(6):
            now, then = x[4 * wave + 2] + lag[wave], _stepped_peak(x, step, lag, wave)
            weight = STIFF * (gram[4 * wave + 2, 4 * wave + 2] + rss)
            allowed = clip(then, peak_bounds[wave, 0], peak_bounds[wave, 1])
            if abs(allowed - then) > PEAK_GAP / 2:
                _weigh_peaks(system, lag, x, wave, -1, weight, allowed - now)
                settled = False
            if wave and then - _stepped_peak(x, step, lag, wave - 1) < PEAK_GAP / 2:
                gap = now - x[4 * wave - 2] - lag[wave - 1]
                _weigh_peaks(system, lag, x, wave, wave - 1, weight, PEAK_GAP - gap)
                settled = False
        if settled:
            break
    return True


@inner
def _take_step(x: Floats, problem: Problem, work: Work) -> bool:
    """Follow the step along the valleys, into `work.trial`; False if that is not valid."""
    trial, step, pinned = work.trial, work.step, work.pinned
    lower, upper = problem.lower, problem.upper
    for i in range(UNKNOWNS):
        trial[i] = clip(x[i] + step[i], lower[i], upper[i]) if np.isnan(pinned[i]) else pinned[i]
    previous = -1e9
    for wave in range(6):
        mu, t0 = 4 * wave, 4 * wave + 2
        if np.isnan(pinned[mu]) and np.isnan(pinned[t0]):
            ratio = trial[mu + 1] / x[mu + 1]
            trial[mu] = clip(trial[mu] + ratio - 1 - math.log(ratio), lower[mu], upper[mu])
        free = np.isnan(pinned[t0])
        peak = _stepped_peak(x, step, work.lag, wave) if free else peak_time(trial, wave)
        previous = place(trial, wave, peak, previous, problem)
        if np.isnan(previous):
            return False
    return True


@inner
def _shorten_step(x: Floats, loss: float, work: Work) -> None:
    """Cut a step that lost so much to about the lowest point of a parabola along it."""
    slope = 0.0
    for i in range(UNKNOWNS):
        slope += work.step[i] * work.gram[RESIDUAL, i]
    share = clip(slope / (loss + 2 * slope), 0.2, 0.5) if slope > 0 else 0.2
    for i in range(UNKNOWNS):
        work.step[i] *= share
        work.pinned[i] = x[i] + share * (work.pinned[i] - x[i])


@inner
def descend(
    x: Floats, beat: Floats, problem: Problem, work: Work, tolerance: float, steps: int
) -> float:
    """Improve a valid `x` in place until a step gains under `tolerance`; return the cost."""
    cost, rss = cost_at(x, beat, problem, work)
    damping, stale = 3e-2 if problem.guided else 3e-3, True
    for _ in range(steps):
        variance = variance_at(rss, problem, work)
        if stale:
            linearise(x, variance, problem, work)
        new_cost, new_rss, shortened = np.inf, rss, False
        valid = _solve_step(x, rss, damping, problem, work)
        while valid and _take_step(x, problem, work):
            new_cost, new_rss = cost_at(work.trial, beat, problem, work)
            if shortened or not (problem.guided and new_cost > cost + tolerance / 10):
                break
            _shorten_step(x, (new_cost - cost) * variance, work)  # as a rule, it ran into a fence
            shortened = True
        stale = new_cost < cost
        if stale:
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
def assess(x: Floats, beat: Floats, problem: Problem, work: Work, variances: Floats) -> float:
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
