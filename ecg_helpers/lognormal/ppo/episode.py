"""The rules of a fitting episode (the paper's section 3.5), compiled.

Training steps many beats with `step_all`. Fitting plays whole episodes with `play`.
"""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints, Singles
from ...base.compiled import allocating, inner
from ..prototype import Prototype, allows_peaks, wave_order
from ..solver.descent import clip, peak_time
from ..solver.kernels import FIRST_TIME, SAMPLES, STEP, exp, fill_wave

ACTION_SCALE = 0.01
OBSERVATIONS = SAMPLES + 24
CLIP = 10.0  # of a standardised observation
_MIDDLE_TIME = FIRST_TIME + STEP * (SAMPLES - 1) / 2
_TIME_SPREAD = STEP**2 * SAMPLES * (SAMPLES**2 - 1) / 12


class Rules(NamedTuple):
    """Where an episode starts, how far an action of 1 moves, and what it may not cross."""

    start: Floats
    max_move: Floats
    lower: Floats
    upper: Floats
    peak_bounds: Floats
    baseline: bool
    follows: Ints  # for each wave, the wave that must peak before it
    overlaps: Floats  # the penalty on each wave's product with the next. Only training uses it.


def rules_of(prototype: Prototype) -> Rules:
    """Start at the middle of the box, and move by a hundredth of it, as the paper does.

    The middle of a wide box is not a beat. So a prototype with a prior starts at its own
    start, and moves by a twentieth of each prior SD. A guided prior leaves out the spread that
    the marks explain, and a policy has no marks, so there it moves by a tenth.
    """
    start = reference = (prototype.lower + prototype.upper) / 2
    if prototype.prior is not None:
        # Each parameter's SD with the others held, which is what one action can explore.
        reference = 5 * np.diag(np.linalg.inv(prototype.prior.covariance)) ** -0.5
    if prototype.prior is not None and prototype.guide:
        reference = 10 * np.sqrt(np.diag(prototype.prior.covariance))
    if prototype.prior is not None or not allows_peaks(prototype, start):
        start = prototype.start
    return Rules(
        start.flatten(),
        ACTION_SCALE * reference.flatten(),
        prototype.lower.flatten(),
        prototype.upper.flatten(),
        prototype.peak_bounds.copy(),
        prototype.baseline,
        wave_order(prototype),
        np.r_[0, guide.overlap * guide.pair_weights] if (guide := prototype.guide) else np.zeros(5),
    )


def episode_gain(prototype: Prototype, beats: Floats) -> Floats:
    """Return the factor that brings each beat to the prototype's amplitude, if it has one."""
    size = np.ptp(beats, axis=1, keepdims=True)
    wanted = prototype.amplitude_uv or size
    return np.divide(wanted, size, out=np.ones_like(size), where=size > 0)


def peak_limits(peaks: Floats, rules: Rules) -> tuple[Floats, Floats]:
    """Return the earliest and latest time that each peak may take, while the others stay still."""
    earliest, latest = (np.broadcast_to(bound, peaks.shape).copy() for bound in rules.peak_bounds.T)
    for wave, earlier in enumerate(rules.follows[1:], start=1):
        earliest[..., wave] = np.maximum(earliest[..., wave], peaks[..., earlier])
        latest[..., earlier] = np.minimum(latest[..., earlier], peaks[..., wave])
    return earliest, latest


@inner
def _move(x: Floats, action: Singles, rules: Rules) -> None:
    """Move each wave within the box, unless that takes its peak past a neighbour's."""
    for wave in range(6):
        i = 4 * wave
        held = x[i], x[i + 1], x[i + 2], x[i + 3]
        for j in range(i, i + 4):
            move = clip(np.float64(action[j]), -1.0, 1.0) * rules.max_move[j]
            x[j] = clip(x[j] + move, rules.lower[j], rules.upper[j])
        earliest, latest = rules.peak_bounds[wave, 0], rules.peak_bounds[wave, 1]
        for other in range(6):
            if other == rules.follows[wave]:
                earliest = max(earliest, peak_time(x, other))
            elif wave == rules.follows[other]:
                latest = min(latest, peak_time(x, other))
        if not earliest < peak_time(x, wave) < latest:
            x[i], x[i + 1], x[i + 2], x[i + 3] = held


@inner
def _fill_error(x: Floats, beat: Floats, baseline: bool, error: Floats) -> float:
    """Write the beat less the model and its best baseline; return the sum of squares."""
    for i in range(SAMPLES):
        error[i] = 0.0
    for wave in range(6):
        fill_wave(x[4 * wave : 4 * wave + 4], FIRST_TIME, STEP, error)
    level = slope = total = 0.0
    for i in range(SAMPLES):
        error[i] = beat[i] - error[i]
        level += error[i] / SAMPLES
        slope += error[i] * (FIRST_TIME + STEP * np.int32(i) - _MIDDLE_TIME) / _TIME_SPREAD
    for i in range(SAMPLES):
        if baseline:
            error[i] -= level + slope * (FIRST_TIME + STEP * np.int32(i) - _MIDDLE_TIME)
        total += error[i] ** 2
    return total + 1e-12


@allocating
def step_all(x: Floats, actions: Singles, beats: Floats, rules: Rules, errors: Floats) -> Floats:
    """Apply one action to each beat's `x`, fill in its error, and return the sums of squares."""
    sums = np.empty(len(x))
    for k in range(len(x)):
        _move(x[k], actions[k], rules)
        sums[k] = _fill_error(x[k], beats[k], rules.baseline, errors[k])
    return sums


@inner
def _layer(inputs: Singles, weights: Singles, out: Singles, squash: bool) -> None:
    """Apply a dense layer, whose last column of weights is the bias."""
    for i in range(0, len(out), 4):
        s0 = s1 = s2 = s3 = np.float32(0)
        for j in range(len(inputs)):
            s0 += weights[i, j] * inputs[j]
            s1 += weights[i + 1, j] * inputs[j]
            s2 += weights[i + 2, j] * inputs[j]
            s3 += weights[i + 3, j] * inputs[j]
        out[i], out[i + 1], out[i + 2], out[i + 3] = s0, s1, s2, s3
    for i in range(len(out)):
        out[i] += weights[i, -1]
    if squash:
        for i in range(len(out)):
            out[i] = 1 - 2 / (1 + exp(clip(2.0 * out[i], -40.0, 40.0)))  # tanh


@allocating
def play(
    beats: Floats,
    rules: Rules,
    network: tuple[Singles, Singles, Singles, Singles, Singles],
    relative: bool,
    max_steps: int,
    patience: int,
) -> Floats:
    """Let a policy's mean action fit each beat, and return the best point of each episode."""
    mean, scale, first, second, last = network
    best, x, error = np.empty((len(beats), 24)), np.empty(24), np.empty(SAMPLES)
    seen, action = np.empty(OBSERVATIONS, np.float32), np.empty(24, np.float32)
    hidden, deeper = np.empty(len(first), np.float32), np.empty(len(second), np.float32)
    for k in range(len(beats)):
        for i in range(24):
            best[k, i] = x[i] = rules.start[i]
        least = total = _fill_error(x, beats[k], rules.baseline, error)
        steps_without_gain = 0
        for _ in range(max_steps):
            gain = math.sqrt(SAMPLES / total) if relative else 1.0
            for i in range(SAMPLES):
                seen[i] = error[i] * gain
            for i in range(24):
                seen[SAMPLES + i] = x[i]
            for i in range(OBSERVATIONS):
                seen[i] = clip((seen[i] - mean[i]) / scale[i], -CLIP, CLIP)
            _layer(seen, first, hidden, True)
            _layer(hidden, second, deeper, True)
            _layer(deeper, last, action, False)
            _move(x, action, rules)
            total = _fill_error(x, beats[k], rules.baseline, error)
            steps_without_gain += 1
            if total < least:
                least, steps_without_gain = total, 0
                for i in range(24):
                    best[k, i] = x[i]
            if steps_without_gain >= patience:
                break
    return best
