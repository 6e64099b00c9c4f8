"""Carry a template's marks to each of its beats, by how far each wave has moved and stretched."""

import math

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.compiled import inner, kernel
from ...base.lanes import load, store, total, zeros
from ...base.samples import value_at

# For P, QRS and T, in points of the network's grid: the margin that is matched around the wave,
# how far it is sought, and how far it usually moves from beat to beat.
_MARGIN, _REACH, _USUAL_SHIFT = (7, 3, 10), (14, 0, 16), (3.0, 1.0, 4.0)
_USUAL_STRETCH, _MOST_STRETCH = 0.1, 0.3  # as logs
_ALIKE_POINTS = 6  # a residual's neighbouring points count as one observation
_PIECE, _FOUND = 5, 6  # scratch rows, under those of `_basis`


@kernel
def _sample(signal: Floats, centres: Floats, steps: Floats, first: int, out: Floats) -> None:
    count = out.shape[1]
    for k in range(len(centres)):
        step, parts = steps[k], max(int(steps[k] + 0.5), 1)
        row, start = out[k], centres[k] + step * (first + 0.5 / parts - 0.5)
        for j in range(count):
            summed = 0.0
            for part in range(j * parts, (j + 1) * parts):
                summed += value_at(signal, start + step / parts * part)
            row[j] = summed / parts
        if np.isnan(_sum(row)):
            row[-first] = 0.0 if np.isnan(row[-first]) else row[-first]
            for j in range(1 - first, count):
                row[j] = row[j - 1] if np.isnan(row[j]) else row[j]
            for j in range(-first - 1, -1, -1):
                row[j] = row[j + 1] if np.isnan(row[j]) else row[j]
        mean = _sum(row) / count
        for j in range(count):
            row[j] -= mean


def sample(signal: Floats, centres: Floats, steps: Floats, grid: Floats) -> Floats:
    """Return the signal on consecutive points around each centre, less its mean.

    `centres` and `steps` are in samples. Each point averages over its step, against aliasing. A gap
    holds the last level before it.
    """
    out = np.empty((len(centres), len(grid)))
    _sample(signal, centres, steps, int(grid[0]), out)
    return out


@inner
def _sum(values: Floats) -> float:
    summed = 0.0
    for i in range(len(values)):
        summed += values[i]
    return summed


@inner
def _dot(a: Floats, b: Floats, count: int) -> float:
    """Multiply rows that are padded with zeros."""
    sums = zeros(a, 8)
    for i in range(0, count, 8):
        sums += load(a, i, 8) * load(b, i, 8)
    return total(sums)


@inner
def _basis(template: Floats, first: int, count: int, rows: Floats) -> float:
    """Write a level, a slope and the wave, orthonormal; what moving and stretching add to them.

    Return the wave's size.
    """
    for i in range(len(rows)):
        store(rows[i], count, zeros(rows, 8))
    for j in range(count):
        slope = (template[first + j + 1] - template[first + j - 1]) / 2
        rows[0, j], rows[1, j], rows[2, j] = 1.0, j, template[first + j]
        rows[3, j], rows[4, j] = slope, slope * (j - (count - 1) / 2)
    size = 0.0
    for i in range(3):
        size = math.sqrt(_dot(rows[i], rows[i], count)) + 1e-100
        for j in range(count):
            rows[i, j] /= size
        for later in range(i + 1, 5):
            shared = _dot(rows[i], rows[later], count)
            for j in range(count):
                rows[later, j] -= shared * rows[i, j]
    return size


@inner
def _compare(
    energy: float, level: float, slope: float, wave: float, count: int
) -> tuple[float, float]:
    """Return how much of the wave a piece holds, and the variance of an observation of the rest."""
    wave = max(wave, 0.0)
    rest = energy - level**2 - slope**2 - wave**2
    return wave, max(rest, 1e-9 * energy, 1e-100) * _ALIKE_POINTS / count


@inner
def _best_move(beat: Floats, rows: Floats, first: int, count: int, wave: int) -> float:
    """Return the whole number of points by which a wave has most likely moved."""
    least, best, found = np.inf, 0, rows[_FOUND]
    last = min(_REACH[wave], len(beat) - first - count)
    for block in range(max(-_REACH[wave], -first), last + 1, 8):
        start = min(block, last - 7)  # lanes must not pass the end of the beat
        energy = level = slope = held = zeros(beat, 8)
        for j in range(count):
            values = load(beat, first + start + j, 8)
            energy, level = energy + values * values, level + values
            slope, held = slope + rows[1, j] * values, held + rows[2, j] * values
        for i, sums in enumerate((energy, rows[0, 0] * level, slope, held)):
            store(found, 8 * i, sums)
        for i in range(block - start, 8):
            cost = min(((start + i) / _USUAL_SHIFT[wave]) ** 2, 9.0)
            size, variance = _compare(found[i], found[8 + i], found[16 + i], found[24 + i], count)
            gain = 1 + size**2 * _ALIKE_POINTS / (variance * count)
            if (cost := cost - count / _ALIKE_POINTS * math.log(gain)) < least:
                least, best = cost, start + i
    return float(best)


@inner
def _match(
    beat: Floats, rows: Floats, size: float, first: int, count: int, wave: int
) -> tuple[float, float, float, float]:
    """Return a wave's shift, stretch and size, and the variance of that size.

    A noisy beat says little, and so stays near its template.
    """
    shift = start = _best_move(beat, rows, first, count, wave) if _REACH[wave] else 0.0
    piece, by_shift, by_stretch = rows[_PIECE], rows[3], rows[4]
    aa, bb = _dot(by_shift, by_shift, count), _dot(by_stretch, by_stretch, count)
    ab = _dot(by_shift, by_stretch, count)
    middle, log_stretch, held, variance = (count - 1) / 2, 0.0, 0.0, 1.0
    for _ in range(3):
        stretch = math.exp(log_stretch)
        for j in range(count):
            piece[j] = value_at(beat, first + middle + shift + stretch * (j - middle))
        level, slope = _dot(rows[0], piece, count), _dot(rows[1], piece, count)
        energy, held = _dot(piece, piece, count), _dot(rows[2], piece, count)
        held, variance = _compare(energy, level, slope, held, count)
        gain, hold_shift, hold_stretch = held / size, _USUAL_SHIFT[wave] ** -2, _USUAL_STRETCH**-2
        a, b = gain**2 * aa / variance + hold_shift, gain**2 * ab / variance
        c = gain**2 * bb / variance + hold_stretch
        u = -gain * _dot(by_shift, piece, count) / variance - hold_shift * shift
        v = -gain * _dot(by_stretch, piece, count) / variance - hold_stretch * log_stretch
        shift = min(max(shift + (c * u - b * v) / (a * c - b * b), start - 4), start + 4)
        log_stretch += (a * v - b * u) / (a * c - b * b)
        log_stretch = min(max(log_stretch, -_MOST_STRETCH), _MOST_STRETCH)
    return shift, math.exp(log_stretch), held, variance


@inner
def _follow(beats: Floats, template: Floats, marks: Floats, rows: Floats, out: Floats) -> None:
    for wave in range(3):
        first, last = marks[3 * wave] - _MARGIN[wave], marks[3 * wave + 2] + _MARGIN[wave]
        if wave == 0:
            last = min(last, marks[3] - 2)
        elif wave == 2:
            first = max(first, marks[5] + 4)
        start = min(max(int(first + 0.5), 1), len(template) - 10)
        count = min(max(int(last + 1.5) - start, 8), len(template) - 1 - start, len(template) - 8)
        size, middle = _basis(template, start, count, rows), start + (count - 1) / 2
        for k in range(len(out)):
            shift, stretch, held, variance = _match(beats[k], rows, size, start, count, wave)
            for i in range(3 * wave, 3 * wave + 3):
                out[k, i] = middle + shift + stretch * (marks[i] - middle)
            if wave == 0:
                out[k, 9], out[k, 10] = held / size, variance / size**2


@kernel
def _follow_all(
    beats: Floats, edges: Ints, templates: Floats, marks: Floats, rows: Floats, out: Floats
) -> None:
    for i in range(len(templates)):
        own = slice(edges[i], edges[i + 1])
        _follow(beats[own], templates[i], marks[i], rows, out[own])


def follow(beats: Floats, edges: Ints, templates: Floats, marks: Floats) -> tuple[Floats, Floats]:
    """Return each beat's nine marks, as indices like `marks`, and the size of its P.

    The beats between two edges share a template. The size has two columns: as a share of the
    template's, and its variance.
    """
    out, rows = np.empty((len(beats), 11)), np.empty((_FOUND + 1, beats.shape[1] + 8))
    _follow_all(beats, edges, templates, marks, rows, out)
    return out[:, :9], out[:, 9:]
