"""Compiled arithmetic under the solver: waves, their Jacobian, and small linear systems.

A beat's unknowns are one vector: the 24 parameters, then the baseline's offset and slope.
The work array `rows` has 28 rows of 256 samples: the model's derivative by each unknown,
the residual, and a spare. Seen as seven groups of four rows, its Gram matrix holds
J'J and J'r at once. Samples beyond the window's 250 stay zero, and pad the loops for SIMD.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ..._base.arrays import Floats, Ints
from ..._base.compiled import kernel

SAMPLES, PADDED = 250, 256
FIRST_TIME, STEP = -0.3, 0.004
OFFSET, SLOPE, RESIDUAL = 24, 25, 26
UNKNOWNS, ROWS = 26, 28
REACH = 5.0  # a wave is taken as zero beyond this many sigmas, where it is 4e-6 of its peak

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


@kernel
def _log(x: float) -> float:
    exponent = (_bits(x) - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa within sqrt(2) of 1
    mantissa = _from_bits(_bits(x) - (exponent << 52))
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    series = 2 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9 + q * (2 / 11 + q * 2 / 13)))))
    return np.int32(exponent) * math.log(2) + s * series


@kernel
def _exp(x: float) -> float:
    power = np.floor(x / math.log(2) + 0.5)
    r = x - power * math.log(2)
    tail = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r / 362880)))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * tail))))
    return series * _from_bits((np.int64(np.int32(power)) + 1023) << 52)


@kernel
def _lognormal(elapsed: float, mu: float, sigma: float) -> tuple[float, float]:
    """Return the density after a positive time, and the standard score of its log."""
    z = (_log(elapsed) - mu) / sigma
    return _exp(max(-z * z / 2, -200.0)) / elapsed / (sigma * math.sqrt(2 * math.pi)), z


@kernel
def fill_wave(wave: Floats, first_time: float, step: float, curve: Floats) -> None:
    """Add one wave to a curve on an even grid."""
    mu, sigma, t0, area = wave[0], wave[1], wave[2], wave[3]
    first = int(max((t0 + math.exp(mu - REACH * sigma) - first_time) / step, 0.0))
    last = int(min((t0 + math.exp(mu + REACH * sigma) - first_time) / step + 1, len(curve)))
    out = curve[first:]
    for i in range(last - first):
        elapsed = max(first_time + step * np.int32(first + i) - t0, 1e-12)
        out[i] += area * _lognormal(elapsed, mu, sigma)[0]


@kernel
def new_rows() -> tuple[Floats, Ints]:
    """Allocate `rows`, and the range of samples in which each group is not zero."""
    rows = np.zeros((ROWS, PADDED))
    for i in range(SAMPLES):
        rows[OFFSET, i] = 1.0
        rows[SLOPE, i] = FIRST_TIME + STEP * i
    support = np.zeros((7, 2), np.int64)
    support[6, 1] = PADDED
    return rows, support


@kernel
def _sample_at(time: float) -> int:
    return int(min(max((time - FIRST_TIME) / STEP, 0.0), SAMPLES))


@kernel
def evaluate(x: Floats, beat: Floats, rows: Floats, support: Ints) -> float:
    """Fill in the Jacobian and the residual at `x`, and return the sum of squares."""
    offset, slope = x[OFFSET], x[SLOPE]
    for i in range(SAMPLES):
        rows[RESIDUAL, i] = beat[i] - offset - slope * rows[SLOPE, i]
    flat = rows.ravel()  # constant offsets into one array let LLVM vectorise without checks
    for wave in range(6):
        mu, sigma, t0, area = x[4 * wave], x[4 * wave + 1], x[4 * wave + 2], x[4 * wave + 3]
        first = _sample_at(t0 + math.exp(mu - REACH * sigma)) // 8 * 8
        last = (_sample_at(t0 + math.exp(mu + REACH * sigma)) + 8) // 8 * 8
        support[wave, 0], support[wave, 1] = first, last
        out = flat[4 * wave * PADDED + first :]
        for i in range(last - first):
            elapsed = max(FIRST_TIME + STEP * np.int32(first + i) - t0, 1e-12)
            shape, z = _lognormal(elapsed, mu, sigma)
            shape = shape if first + i < SAMPLES else 0.0
            height = area * shape
            out[i] = height * z / sigma
            out[i + PADDED] = height * (z * z - 1) / sigma
            out[i + 2 * PADDED] = height * (1 + z / sigma) / elapsed
            out[i + 3 * PADDED] = shape
        residual = flat[RESIDUAL * PADDED + first :]
        for i in range(last - first):
            residual[i] -= area * out[i + 3 * PADDED]
    total = 0.0
    for i in range(PADDED):
        total += rows[RESIDUAL, i] ** 2
    return total


@kernel
def fill_gram(rows: Floats, support: Ints, gram: Floats) -> None:
    """Fill the lower triangle of ``rows @ rows.T``, visiting only where groups overlap."""
    for a in range(7):
        for b in range(a + 1):
            first = np.uint64(max(support[a, 0], support[b, 0]))
            last = np.uint64(min(support[a, 1], support[b, 1]))
            column = np.uint64(4 * b)
            for row in range(np.uint64(4 * a), np.uint64(min(4 * a + 4, RESIDUAL + 1))):
                s0 = s1 = s2 = s3 = 0.0
                for i in range(first, last):
                    value = rows[row, i]
                    s0 += value * rows[4 * b, i]
                    s1 += value * rows[4 * b + 1, i]
                    s2 += value * rows[4 * b + 2, i]
                    s3 += value * rows[4 * b + 3, i]
                gram[row, column], gram[row, 4 * b + 1] = s0, s1
                gram[row, 4 * b + 2], gram[row, 4 * b + 3] = s2, s3


@kernel
def factor(system: Floats, out: Floats) -> bool:
    """Cholesky-factor the lower triangle of `system`; False if it is not positive definite.

    The diagonal of `out` holds reciprocals. Row `RESIDUAL` is the right-hand side, and comes
    out forward-substituted.
    """
    for j in range(UNKNOWNS):
        pivot = system[j, j]
        for k in range(j):
            pivot -= out[j, k] ** 2
        if not pivot > 0:
            return False
        scale = out[j, j] = 1 / math.sqrt(pivot)
        for i in range(j + 1, UNKNOWNS + 1):
            total = system[i, j]
            for k in range(j):
                total -= out[i, k] * out[j, k]
            out[i, j] = total * scale
    return True


@kernel
def back_substitute(factored: Floats, step: Floats) -> None:
    """Finish the solution that `factor` began."""
    for i in range(UNKNOWNS):
        step[i] = factored[RESIDUAL, i]
    for i in range(UNKNOWNS - 1, -1, -1):
        value = step[i] = step[i] * factored[i, i]
        for k in range(i):
            step[k] -= value * factored[i, k]


@kernel
def inverse_diagonal(factored: Floats, out: Floats) -> None:
    """Write the diagonal of the factored matrix's inverse."""
    column = np.empty(UNKNOWNS)
    for j in range(UNKNOWNS):
        out[j] = 0.0
        for i in range(j, UNKNOWNS):
            total = 1.0 if i == j else 0.0
            for k in range(j, i):
                total -= factored[i, k] * column[k]
            column[i] = total * factored[i, i]
            out[j] += column[i] ** 2
