"""Compiled arithmetic under the solver: waves, their Jacobian, and small linear systems.

A beat's unknowns are one vector: the 24 parameters, then the baseline's offset and slope.
The work array `rows` has 28 rows of 256 samples: the model's derivative by each unknown,
the residual, and a spare. Seen as seven groups of four rows, its Gram matrix holds
J'J and J'r at once. Samples beyond the window's 250 stay zero, and pad the loops for SIMD.
Single precision would be faster, but parameters would then differ between processors.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ...base.arrays import Floats, Ints
from ...base.compiled import inner
from ...base.lanes import aligned_zeros, load, store, total, zeros

SAMPLES = 250  # in the fitted window
PADDED = 256
FIRST_TIME = -0.3  # of the window, in normalised time
STEP = 0.004  # between its samples
OFFSET, SLOPE, RESIDUAL = 24, 25, 26  # rows of the work array
UNKNOWNS = 26
ROWS = 28  # of the work array
ROW_LENGTH = 32  # of the normal equations, padded for SIMD
WAVE_REACH_SIGMAS = 5.0  # further out, a wave is under 4e-6 of its peak, and is taken as zero
_IDENTITY = np.eye(UNKNOWNS, ROW_LENGTH)

_intrinsic: Any = intrinsic  # its callers do not pass the typing context


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@_intrinsic
def _bits(typing_context: Any, value: Any) -> Any:
    return types.int64(types.float64), _bitcast


@_intrinsic
def _from_bits(typing_context: Any, value: Any) -> Any:
    return types.float64(types.int64), _bitcast


# Calls into libm keep a loop scalar. These two series vectorise, and are good to 1e-10.


@inner
def _log(x: float) -> float:
    exponent = (_bits(x) - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa within sqrt(2) of 1
    mantissa = _from_bits(_bits(x) - (exponent << 52))
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    tail = 2 / 7 + q * 2 / 9 + q * q * (2 / 11 + q * 2 / 13)
    series = 2 + q * 2 / 3 + q * q * (2 / 5 + q * tail)
    return np.int32(exponent) * math.log(2) + s * series


@inner
def exp(x: float) -> float:
    """Return the exponential of a number within 700 of 0."""
    power = np.floor(x / math.log(2) + 0.5)
    r = x - power * math.log(2)
    q = r * r
    tail = 1 / 24 + r / 120 + q * (1 / 720 + r / 5040 + q * (1 / 40320 + r / 362880))
    series = 1 + r + q * (1 / 2 + r / 6 + q * tail)
    return series * _from_bits((np.int64(np.int32(power)) + 1023) << 52)


@inner
def _density(z: float, rate: float, sigma: float) -> float:
    """Return the lognormal, given the standard score of a time's log, and 1 over that time."""
    return exp(max(-z * z / 2, -200.0)) * rate / (sigma * math.sqrt(2 * math.pi))


@inner
def _index_within(place: float, length: int) -> int:
    """Round down to an index from 0 to `length`. Even NaN or a huge `place` stays in range."""
    return int(min(place, length)) if place > 0 else 0


@inner
def fill_wave(wave: Floats, first_time: float, step: float, curve: Floats) -> None:
    """Add one wave to a curve on an even grid."""
    mu, sigma, t0, area = wave[0], wave[1], wave[2], wave[3]
    onset = (t0 + math.exp(mu - WAVE_REACH_SIGMAS * sigma) - first_time) / step
    end = (t0 + math.exp(mu + WAVE_REACH_SIGMAS * sigma) - first_time) / step + 1
    first, last = _index_within(onset, len(curve)), _index_within(end, len(curve))
    out = curve[first:]
    for i in range(last - first):
        elapsed = max(first_time + step * np.int32(first + i) - t0, 1e-12)
        out[i] += area * _density((_log(elapsed) - mu) / sigma, 1 / elapsed, sigma)


def new_rows() -> tuple[Floats, Ints]:
    """Allocate `rows`, and the range of samples in which each group is not zero."""
    rows, support = aligned_zeros((ROWS, PADDED)), np.zeros((7, 2), np.int64)
    rows[OFFSET, :SAMPLES], rows[SLOPE, :SAMPLES] = 1, FIRST_TIME + STEP * np.arange(SAMPLES)
    support[6, 1] = PADDED
    return rows, support


@inner
def _sample_at(time: float) -> int:
    return int(min((time - FIRST_TIME) / STEP, SAMPLES)) if time > FIRST_TIME else 0


@inner
def evaluate(x: Floats, beat: Floats, rows: Floats, support: Ints) -> float:
    """Fill in the Jacobian and the residual at `x`, and return the sum of squares."""
    offset, slope, residual = x[OFFSET], x[SLOPE], RESIDUAL * PADDED
    for i in range(SAMPLES):
        rows[RESIDUAL, i] = beat[i] - offset - slope * rows[SLOPE, i]
    flat = rows.reshape(-1)  # constant offsets into one array let LLVM vectorise without checks
    for wave in range(6):
        mu, sigma, t0, area = x[4 * wave], x[4 * wave + 1], x[4 * wave + 2], x[4 * wave + 3]
        first = _sample_at(t0 + math.exp(mu - WAVE_REACH_SIGMAS * sigma)) // 8 * 8
        last = (_sample_at(t0 + math.exp(mu + WAVE_REACH_SIGMAS * sigma)) + 8) // 8 * 8
        support[wave, 0], support[wave, 1] = first, last
        out = flat[4 * wave * PADDED + first :]
        for i in range(last - first):  # three short loops pipeline better than one long one
            elapsed = max(FIRST_TIME + STEP * np.int32(first + i) - t0, 1e-12)
            out[i], out[i + 2 * PADDED] = (_log(elapsed) - mu) / sigma, 1 / elapsed
        for i in range(last - first):
            out[i + 3 * PADDED] = _density(out[i], out[i + 2 * PADDED], sigma)
        for i in range(last - first):
            z, shape = out[i], out[i + 3 * PADDED] if first + i < SAMPLES else 0.0
            height = area * shape
            out[i] = height * z / sigma
            out[i + PADDED] = height * (z * z - 1) / sigma
            out[i + 2 * PADDED] *= height * (1 + z / sigma)
            out[i + 3 * PADDED] = shape
        for i in range(first, last, 8):
            fitted = area * load(rows, (4 * wave + 3) * PADDED + i, 8)
            store(rows, residual + i, load(rows, residual + i, 8) - fitted)
    return product(rows, RESIDUAL, RESIDUAL, 0, PADDED)


@inner
def product(rows: Floats, a: int, b: int, first: int, last: int) -> float:
    """Return the dot product of two rows, between multiples of 8."""
    sums = zeros(rows, 8)
    for i in range(first, last, 8):
        sums += load(rows, a * PADDED + i, 8) * load(rows, b * PADDED + i, 8)
    return total(sums)


@inner
def fill_gram(rows: Floats, support: Ints, gram: Floats) -> None:
    """Fill the lower triangle of ``rows @ rows.T``, visiting only where groups overlap."""
    for a in range(7):
        for b in range(a + 1):
            first, last = max(support[a, 0], support[b, 0]), min(support[a, 1], support[b, 1])
            for row in range(4 * a, 4 * a + 4, 2):  # two rows and four columns share each load
                upper, lower = gram[row, 4 * b :], gram[row + 1, 4 * b :]
                if first >= last:
                    store(upper, 0, zeros(gram, 4))
                    store(lower, 0, zeros(gram, 4))
                    continue
                u0 = u1 = u2 = u3 = v0 = v1 = v2 = v3 = zeros(rows, 4)
                for i in range(first, last, 4):
                    u, v = load(rows, row * PADDED + i, 4), load(rows, (row + 1) * PADDED + i, 4)
                    at = 4 * b * PADDED + i
                    c0, c1 = load(rows, at, 4), load(rows, at + PADDED, 4)
                    c2, c3 = load(rows, at + 2 * PADDED, 4), load(rows, at + 3 * PADDED, 4)
                    u0, u1, u2, u3 = u0 + u * c0, u1 + u * c1, u2 + u * c2, u3 + u * c3
                    v0, v1, v2, v3 = v0 + v * c0, v1 + v * c1, v2 + v * c2, v3 + v * c3
                upper[0], upper[1], upper[2], upper[3] = total(u0), total(u1), total(u2), total(u3)
                lower[0], lower[1], lower[2], lower[3] = total(v0), total(v1), total(v2), total(v3)


@inner
def factor(system: Floats, out: Floats) -> bool:
    """Cholesky-factor the lower triangle of `system`; False if it is not positive definite.

    `out` gets the upper factor, with reciprocals on its diagonal. Row `RESIDUAL` is the
    right-hand side, and comes out forward-substituted, in that column.
    """
    for j in range(UNKNOWNS):
        store(out, j * ROW_LENGTH, zeros(out, ROW_LENGTH))
        for i in range(j, UNKNOWNS + 1):
            out[j, i] = system[i, j]
    for j in range(UNKNOWNS):
        row, pivot = load(out, j * ROW_LENGTH, ROW_LENGTH), system[j, j]
        for k in range(j):
            row -= out[k, j] * load(out, k * ROW_LENGTH, ROW_LENGTH)
            pivot -= out[k, j] ** 2
        if not pivot > 0:
            return False
        scale = 1 / math.sqrt(pivot)
        store(out, j * ROW_LENGTH, scale * row)
        out[j, j] = scale
    return True


@inner
def back_substitute(factored: Floats, step: Floats) -> None:
    """Finish the solution that `factor` began."""
    for i in range(UNKNOWNS):
        step[i] = factored[i, RESIDUAL]
    for i in range(UNKNOWNS - 1, -1, -1):
        value = step[i] = step[i] * factored[i, i]
        for k in range(i):
            step[k] -= value * factored[k, i]


@inner
def inverse_diagonal(factored: Floats, scratch: Floats, out: Floats) -> None:
    """Write the diagonal of the factored matrix's inverse."""
    sums = zeros(out, ROW_LENGTH)
    for i in range(UNKNOWNS):
        row = load(_IDENTITY, i * ROW_LENGTH, ROW_LENGTH)
        for k in range(i):
            row -= factored[k, i] * load(scratch, k * ROW_LENGTH, ROW_LENGTH)
        row = factored[i, i] * row
        store(scratch, i * ROW_LENGTH, row)
        sums += row * row
    store(scratch, 0, sums)
    for i in range(UNKNOWNS):
        out[i] = scratch[0, i]
