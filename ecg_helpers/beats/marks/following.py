"""Carry a template's marks to each of its beats, by how far each wave has moved and stretched."""

import math

import numpy as np

from ..._base.arrays import Floats
from ..._base.compiled import kernel

# For P, QRS and T, in points of the network's grid: the margin that is matched around the wave,
# how far it is sought, and how far it usually moves from beat to beat.
_MARGIN, _REACH, _USUAL_SHIFT = (7, 3, 10), (14, 0, 16), (3.0, 1.0, 4.0)
_USUAL_STRETCH, _MOST_STRETCH = 0.1, 0.3  # as logs
_ALIKE_POINTS = 6  # a residual's neighbouring points count as one observation


@kernel
def sample(signal: Floats, centres: Floats, steps: Floats, grid: Floats) -> Floats:
    """Return the signal on a grid around each centre, less its mean; all are in samples.

    Each point averages over its step, against aliasing. A gap holds the last level before it.
    """
    out = np.empty((len(centres), len(grid)))
    origin = np.abs(grid).argmin()
    for k in range(len(centres)):
        parts, row = max(int(steps[k] + 0.5), 1), out[k]
        for j in range(len(grid)):
            total = 0.0
            for part in range(parts):
                at = centres[k] + steps[k] * (grid[j] + (part + 0.5) / parts - 0.5)
                total += _at(signal, at)
            row[j] = total / parts
        if np.isnan(row[origin]):
            row[origin] = 0.0
        for j in range(origin + 1, len(grid)):
            row[j] = row[j - 1] if np.isnan(row[j]) else row[j]
        for j in range(origin - 1, -1, -1):
            row[j] = row[j + 1] if np.isnan(row[j]) else row[j]
        mean = row.sum() / len(row)
        for j in range(len(grid)):
            row[j] -= mean
    return out


@kernel
def _at(values: Floats, place: float) -> float:
    place = min(max(place, 0.0), len(values) - 1.000001)
    i = int(place)
    return values[i] + (place - i) * (values[i + 1] - values[i])


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _basis(template: Floats, first: int, count: int) -> tuple[Floats, float]:
    """Return a level, a slope and the wave, orthonormal; what moving and stretching add to them.

    Also return the wave's size.
    """
    rows, size = np.empty((5, count)), 0.0
    for j in range(count):
        slope = (template[first + j + 1] - template[first + j - 1]) / 2
        rows[0, j], rows[1, j], rows[2, j] = 1.0, j, template[first + j]
        rows[3, j], rows[4, j] = slope, slope * (j - (count - 1) / 2)
    for i in range(3):
        size = math.sqrt(_dot(rows[i], rows[i])) + 1e-100
        for j in range(count):
            rows[i, j] /= size
        for later in range(i + 1, 5):
            shared = _dot(rows[i], rows[later])
            for j in range(count):
                rows[later, j] -= shared * rows[i, j]
    return rows, size


@kernel
def _compare(piece: Floats, rows: Floats) -> tuple[float, float]:
    """Return how much of the wave a piece holds, and the variance of an observation of the rest."""
    total, wave = _dot(piece, piece), max(_dot(rows[2], piece), 0.0)
    rest = total - _dot(rows[0], piece) ** 2 - _dot(rows[1], piece) ** 2 - wave**2
    return wave, max(rest, 1e-9 * total, 1e-100) * _ALIKE_POINTS / len(piece)


@kernel
def _match(
    beat: Floats, rows: Floats, size: float, first: int, wave: int, piece: Floats
) -> tuple[float, float, float, float]:
    """Return a wave's shift, stretch and size, and the variance of that size.

    A noisy beat says little, and so stays near its template.
    """
    count, shift, log_stretch, least = len(piece), 0.0, 0.0, np.inf
    for move in range(max(-_REACH[wave], -first), min(_REACH[wave], len(beat) - first - count) + 1):
        held, variance = _compare(beat[first + move : first + move + count], rows)
        gain = (held**2 + variance * count / _ALIKE_POINTS) / (variance * count / _ALIKE_POINTS)
        cost = min((move / _USUAL_SHIFT[wave]) ** 2, 9.0) - count / _ALIKE_POINTS * math.log(gain)
        if cost < least:
            least, shift = cost, float(move)
    aa, ab, bb = _dot(rows[3], rows[3]), _dot(rows[3], rows[4]), _dot(rows[4], rows[4])
    middle, start, held, variance = (count - 1) / 2, shift, 0.0, 1.0
    for _ in range(3):
        stretch = math.exp(log_stretch)
        for j in range(count):
            piece[j] = _at(beat, first + middle + shift + stretch * (j - middle))
        held, variance = _compare(piece, rows)
        gain, hold_shift, hold_stretch = held / size, _USUAL_SHIFT[wave] ** -2, _USUAL_STRETCH**-2
        a, b = gain**2 * aa / variance + hold_shift, gain**2 * ab / variance
        c = gain**2 * bb / variance + hold_stretch
        u = -gain * _dot(rows[3], piece) / variance - hold_shift * shift
        v = -gain * _dot(rows[4], piece) / variance - hold_stretch * log_stretch
        shift = min(max(shift + (c * u - b * v) / (a * c - b * b), start - 4), start + 4)
        log_stretch += (a * v - b * u) / (a * c - b * b)
        log_stretch = min(max(log_stretch, -_MOST_STRETCH), _MOST_STRETCH)
    return shift, math.exp(log_stretch), held, variance


@kernel
def follow(beats: Floats, template: Floats, marks: Floats) -> tuple[Floats, Floats]:
    """Return each beat's nine marks, as indices like `marks`, and the size of its P.

    That has two columns: the size as a share of the template's, and its variance.
    """
    found, p_sizes = np.empty((len(beats), 9)), np.empty((len(beats), 2))
    for wave in range(3):
        first, last = marks[3 * wave] - _MARGIN[wave], marks[3 * wave + 2] + _MARGIN[wave]
        if wave == 0:
            last = min(last, marks[3] - 2)
        elif wave == 2:
            first = max(first, marks[5] + 4)
        start = min(max(int(first + 0.5), 1), len(template) - 10)
        count = min(max(int(last + 1.5) - start, 8), len(template) - 1 - start)
        (rows, size), piece = _basis(template, start, count), np.empty(count)
        middle = start + (count - 1) / 2
        for k in range(len(beats)):
            shift, stretch, held, variance = _match(beats[k], rows, size, start, wave, piece)
            for i in range(3 * wave, 3 * wave + 3):
                found[k, i] = middle + shift + stretch * (marks[i] - middle)
            if wave == 0:
                p_sizes[k, 0], p_sizes[k, 1] = held / size, variance / size**2
    return found, p_sizes
