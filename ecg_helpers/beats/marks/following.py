"""Carry a template's marks to each of its beats, by how far each wave has moved and stretched.

Places and lengths are in points of the network's grid. Waves are numbered: P is 0, QRS 1 and T 2.
"""

import math

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.compiled import inner, kernel
from ...base.lanes import aligned_zeros, load, store, total, zeros
from ...base.samples import value_at

_P, _T = 0, 2
# These three have a value for each wave.
_MARGIN_POINTS = (7, 3, 10)  # how much of the trace on each side is matched with the wave
_MAX_SEARCH_POINTS = (14, 0, 16)  # the QRS needs no search, since beats are lined up on R
_SHIFT_SD_POINTS = (3.0, 1.0, 4.0)  # the prior: how far a wave usually moves from beat to beat
_LOG_STRETCH_SD = 0.1  # the same for its stretch
# The refinement is linear in the shift and the stretch, so it holds only for small ones.
_MAX_REFINEMENT_POINTS = 4
_MAX_LOG_STRETCH = 0.3
_POINTS_PER_OBSERVATION = 6  # neighbouring points of a residual are not independent
# The rows of the scratch array. `_write_basis` fills the first five.
_LEVEL, _SLOPE, _WAVE, _BY_SHIFT, _BY_STRETCH, _PIECE, _SUMS = range(7)


@kernel
def _resample(signal: Floats, centres: Floats, steps: Floats, first: int, out: Floats) -> None:
    count = out.shape[1]
    centre = -first
    for k in range(len(centres)):
        row, step = out[k], steps[k]
        parts = max(int(step + 0.5), 1)  # each point is the mean of this many readings
        start = centres[k] + step * (first + 0.5 / parts - 0.5)
        for j in range(count):
            summed = 0.0
            for part in range(j * parts, (j + 1) * parts):
                summed += value_at(signal, start + step / parts * part)
            row[j] = summed / parts
        if np.isnan(_sum(row)):  # fill gaps, outward from the centre
            row[centre] = 0.0 if np.isnan(row[centre]) else row[centre]
            for j in range(centre + 1, count):
                row[j] = row[j - 1] if np.isnan(row[j]) else row[j]
            for j in range(centre - 1, -1, -1):
                row[j] = row[j + 1] if np.isnan(row[j]) else row[j]
        mean = _sum(row) / count
        for j in range(count):
            row[j] -= mean


def resample_beats(signal: Floats, centres: Floats, steps: Floats, grid: Floats) -> Floats:
    """Return the signal on the consecutive points of `grid` around each centre, less its mean.

    `centres` and `steps` are in samples. Each point averages over its step, to prevent aliasing.
    A gap takes the value at its edge that is nearer to the centre.
    """
    out = np.empty((len(centres), len(grid)))
    _resample(signal, centres, steps, int(grid[0]), out)
    return out


@inner
def _sum(values: Floats) -> float:
    summed = 0.0
    for i in range(len(values)):
        summed += values[i]
    return summed


@inner
def _dot(a: Floats, b: Floats, count: int) -> float:
    """Return the dot product of two rows, each of which has 8 zeros after its `count` values."""
    sums = zeros(a, 8)
    for i in range(0, count, 8):
        sums += load(a, i, 8) * load(b, i, 8)
    return total(sums)


@inner
def _write_basis(template: Floats, first: int, count: int, rows: Floats) -> float:
    """Write the basis on which beats are matched to one wave, and return that wave's norm.

    The level, the slope and the wave are made orthonormal by Gram-Schmidt. The wave's derivatives
    by shift and by stretch are made orthogonal to those three.
    """
    for i in range(len(rows)):
        store(rows[i], count, zeros(rows, 8))
    for j in range(count):
        derivative = (template[first + j + 1] - template[first + j - 1]) / 2
        rows[_LEVEL, j] = 1.0
        rows[_SLOPE, j] = j
        rows[_WAVE, j] = template[first + j]
        rows[_BY_SHIFT, j] = derivative
        rows[_BY_STRETCH, j] = derivative * (j - (count - 1) / 2)
    norm = 0.0
    for i in range(_WAVE + 1):
        norm = math.sqrt(_dot(rows[i], rows[i], count)) + 1e-100
        for j in range(count):
            rows[i, j] /= norm
        for later in range(i + 1, _BY_STRETCH + 1):
            projection = _dot(rows[i], rows[later], count)
            for j in range(count):
                rows[later, j] -= projection * rows[i, j]
    return norm


@inner
def _size_and_variance(
    energy: float, level: float, slope: float, size: float, count: int
) -> tuple[float, float]:
    """Return a wave's size in a piece, and its variance, from the piece's projections on the basis.

    A wave that is upside down has a size of 0.
    """
    size = max(size, 0.0)
    residual = energy - level**2 - slope**2 - size**2
    return size, max(residual, 1e-9 * energy, 1e-100) * _POINTS_PER_OBSERVATION / count


@inner
def _search_shift(beat: Floats, rows: Floats, first: int, count: int, wave: int) -> float:
    """Return the whole number of points by which a wave has most likely moved."""
    least_cost, best_shift = np.inf, 0
    sums = rows[_SUMS]
    last = min(_MAX_SEARCH_POINTS[wave], len(beat) - first - count)
    for block in range(max(-_MAX_SEARCH_POINTS[wave], -first), last + 1, 8):
        start = min(block, last - 7)  # eight shifts are tried at once, and must not pass the last
        energy = level = slope = projection = zeros(beat, 8)
        for j in range(count):
            values = load(beat, first + start + j, 8)
            energy += values * values
            level += values
            slope += rows[_SLOPE, j] * values
            projection += rows[_WAVE, j] * values
        for i, lanes in enumerate((energy, rows[_LEVEL, 0] * level, slope, projection)):
            store(sums, 8 * i, lanes)
        for i in range(block - start, 8):
            prior_cost = min(((start + i) / _SHIFT_SD_POINTS[wave]) ** 2, 9.0)  # flat beyond 3 SDs
            size, variance = _size_and_variance(
                sums[i], sums[8 + i], sums[16 + i], sums[24 + i], count
            )
            # The residual's energy without the wave, over that with it.
            improvement = 1 + size**2 * _POINTS_PER_OBSERVATION / (variance * count)
            cost = prior_cost - count / _POINTS_PER_OBSERVATION * math.log(improvement)
            if cost < least_cost:
                least_cost, best_shift = cost, start + i
    return float(best_shift)


@inner
def _match_wave(
    beat: Floats, rows: Floats, template_size: float, first: int, count: int, wave: int
) -> tuple[float, float, float, float]:
    """Return a wave's shift, stretch and size in one beat, and the variance of that size.

    Three Gauss-Newton steps refine the search. In a noisy beat the prior outweighs the data, so
    the wave stays near the template's.
    """
    start = _search_shift(beat, rows, first, count, wave) if _MAX_SEARCH_POINTS[wave] else 0.0
    piece, by_shift, by_stretch = rows[_PIECE], rows[_BY_SHIFT], rows[_BY_STRETCH]
    shift_energy = _dot(by_shift, by_shift, count)
    stretch_energy = _dot(by_stretch, by_stretch, count)
    cross_energy = _dot(by_shift, by_stretch, count)
    middle = (count - 1) / 2
    shift, log_stretch = start, 0.0
    size, variance = 0.0, 1.0
    for _ in range(3):
        stretch = math.exp(log_stretch)
        for j in range(count):
            piece[j] = value_at(beat, first + middle + shift + stretch * (j - middle))
        level = _dot(rows[_LEVEL], piece, count)
        slope = _dot(rows[_SLOPE], piece, count)
        energy = _dot(piece, piece, count)
        projection = _dot(rows[_WAVE], piece, count)
        size, variance = _size_and_variance(energy, level, slope, projection, count)
        gain = size / template_size
        shift_precision, stretch_precision = _SHIFT_SD_POINTS[wave] ** -2, _LOG_STRETCH_SD**-2

        # The step in (shift, log_stretch) solves [[a, b], [b, c]] @ step = [u, v].
        a = gain**2 * shift_energy / variance + shift_precision
        b = gain**2 * cross_energy / variance
        c = gain**2 * stretch_energy / variance + stretch_precision
        u = -gain * _dot(by_shift, piece, count) / variance - shift_precision * shift
        v = -gain * _dot(by_stretch, piece, count) / variance - stretch_precision * log_stretch
        shift += (c * u - b * v) / (a * c - b * b)
        shift = min(max(shift, start - _MAX_REFINEMENT_POINTS), start + _MAX_REFINEMENT_POINTS)
        log_stretch += (a * v - b * u) / (a * c - b * b)
        log_stretch = min(max(log_stretch, -_MAX_LOG_STRETCH), _MAX_LOG_STRETCH)
    return shift, math.exp(log_stretch), size, variance


@inner
def _follow(beats: Floats, template: Floats, marks: Floats, rows: Floats, out: Floats) -> None:
    """Write a row for each beat of one template: nine marks, then P's size and its variance."""
    qrs_onset, qrs_end = marks[3], marks[5]
    for wave in range(3):
        onset = marks[3 * wave] - _MARGIN_POINTS[wave]
        end = marks[3 * wave + 2] + _MARGIN_POINTS[wave]
        # The windows of P and T keep clear of the QRS complex, which would dominate the match.
        if wave == _P:
            end = min(end, qrs_onset - 2)
        elif wave == _T:
            onset = max(onset, qrs_end + 4)
        # A window has at least 8 points, and leaves room for its derivative and for 8 shifts.
        first = min(max(int(onset + 0.5), 1), len(template) - 10)
        count = min(max(int(end + 1.5) - first, 8), len(template) - 1 - first, len(template) - 8)
        template_size = _write_basis(template, first, count, rows)
        middle = first + (count - 1) / 2
        for k in range(len(out)):
            shift, stretch, size, variance = _match_wave(
                beats[k], rows, template_size, first, count, wave
            )
            for i in range(3 * wave, 3 * wave + 3):
                out[k, i] = middle + shift + stretch * (marks[i] - middle)
            if wave == _P:
                out[k, 9] = size / template_size
                out[k, 10] = variance / template_size**2


@kernel
def _follow_all(
    beats: Floats, edges: Ints, templates: Floats, marks: Floats, rows: Floats, out: Floats
) -> None:
    for i in range(len(templates)):
        own = slice(edges[i], edges[i + 1])
        _follow(beats[own], templates[i], marks[i], rows, out[own])


def follow_waves(
    beats: Floats, edges: Ints, templates: Floats, marks: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each beat's nine marks, its P's size over the template's, and that ratio's variance.

    The beats between two `edges` share a template. Marks are indices into a row of `beats`.
    """
    out = np.empty((len(beats), 11))
    scratch = aligned_zeros((_SUMS + 1, beats.shape[1] + 8))
    _follow_all(beats, edges, templates, marks, scratch, out)
    return out[:, :9], out[:, 9], out[:, 10]
