"""Cut out the signal around beats, and compare the pieces."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ..base.arrays import Floats, Ints, Singles
from ..base.compiled import inner, kernel
from ..base.lanes import load, store, zeros
from ..base.samples import median

# Correlations: above the first, two shapes are one; above the second, a noisy beat is of a shape.
_SAME_SHAPE, _NOISY_SHAPE = 0.9, 0.75
_RECURS, _MOST_SHAPES = 3, 16


@inner
def _cut(signal: Floats, first: int, step: int, piece: Floats) -> None:
    for k in range(len(piece)):
        value = signal[np.uint64(min(max(first + k * step, 0), len(signal) - 1))]
        piece[k] = 0.0 if np.isnan(value) else value


@kernel
def _cut_all(signal: Floats, firsts: Ints, step: int, pieces: Floats) -> None:
    for i in range(len(pieces)):
        _cut(signal, firsts[i], step, pieces[i])


def snippets(signal: Floats, centres: Ints, before: float, after: float, step: int = 1) -> Floats:
    """Return the samples around each centre, with zeros where there are none."""
    before, after = round(before / step), round(after / step)
    pieces = np.empty((len(centres), before + after + 1))
    _cut_all(np.ascontiguousarray(signal), centres - before * step, step, pieces)
    return pieces


@kernel
def _detrend(pieces: Floats) -> None:
    count = pieces.shape[1]
    middle, spread = (count - 1) / 2, max(count * (count**2 - 1) / 12, 0.5)
    for i in range(len(pieces)):
        mean = slope = 0.0
        for k in range(count):
            mean += pieces[i, k]
            slope += pieces[i, k] * (np.int32(k) - middle)
        for k in range(count):
            pieces[i, k] -= mean / count + slope / spread * (np.int32(k) - middle)


def detrended(pieces: Floats) -> Floats:
    """Remove each row's straight line."""
    level = np.array(pieces, float, order="C")
    _detrend(level.reshape(-1, level.shape[-1]))
    return level


def norms(pieces: Floats) -> Floats:
    """Return each row's length, never quite 0."""
    return np.sqrt(np.einsum("...i,...i", pieces, pieces)) + 1e-150


def unit(pieces: Floats) -> Floats:
    """Detrend rows and scale them to length 1, so that dot products are correlations."""
    level = detrended(pieces)
    level *= 1 / norms(level)[..., None]
    return level


def dominant(pieces: Floats, weights: Floats) -> Floats:
    """Return the median of the commonest shape. A plain median would mix two in bigeminy."""
    sample = np.random.default_rng(0).permutation(len(pieces))[:96]
    shapes = unit(pieces[sample])
    alike = np.einsum("ik,jk", shapes, shapes) > 0.85
    members = alike[np.argmax((alike * weights[sample]).sum(axis=1))]
    return median(pieces[sample][members if members.any() else slice(None)], axis=0)


def families(pieces: Floats) -> Ints:
    """Give the pieces of each recurring shape a number, and the others -1."""
    shapes, left, anchors = unit(pieces), np.ones(len(pieces), bool), list[Floats]()
    for _ in range(_MOST_SHAPES):
        anchor = unit(dominant(pieces[left], np.ones(left.sum())))
        own = left & (np.einsum("nk,k", shapes, anchor) > _SAME_SHAPE)
        if anchors and own.sum() < _RECURS:
            break
        if all(anchor @ other < _SAME_SHAPE for other in anchors):
            anchors.append(anchor)
        if not (left := left & ~own).any():
            break
    match = np.einsum("nk,ak->na", shapes, np.array(anchors))
    return np.where(match.max(axis=1) > _NOISY_SHAPE, match.argmax(axis=1), -1)


@kernel
def _best_shifts(
    signal: Floats, firsts: Ints, shape: Floats, shifts: int, scratch: Floats, out: Ints
) -> None:
    piece, match = scratch[0], scratch[1]
    for i in range(len(firsts)):
        _cut(signal, firsts[i], np.int64(1), piece)
        for shift in range(0, shifts, 16):
            sums = zeros(piece, 16)
            for k in range(len(shape)):
                sums += shape[k] * load(piece, shift + k, 16)
            store(match, shift, sums)
        best = 0
        for shift in range(shifts):
            best = shift if match[shift] > match[best] else best
        out[i] = best


def align(signal: Floats, centres: Ints, template: Floats, reach: int) -> tuple[Ints, Floats]:
    """Shift each centre to its best match with a template; also return the correlations."""
    half, shape, best = len(template) // 2, unit(template), np.empty(len(centres), np.int64)
    signal, scratch = np.ascontiguousarray(signal), np.empty((2, len(shape) + 2 * reach + 16))
    _best_shifts(signal, centres - half - reach, shape, 2 * reach + 1, scratch, best)
    aligned = np.clip(centres + best - reach, 0, len(signal) - 1)
    pieces = detrended(snippets(signal, aligned, half, half))
    return aligned, np.einsum("nk,k", pieces, shape) / norms(pieces)


def running_median(values: Floats, size: int) -> Floats:
    """Return the median of the `size` values around each."""
    if len(values) <= size:
        return np.full(len(values), np.median(values) if len(values) else np.nan)
    return median_filter(values, size, mode="mirror")


def wave_pace(peaks: Ints, fs_hz: float) -> float:
    """Return how long waves last at these beats' rate, relative to 75 bpm (Bazett's rule)."""
    rr_s = np.median(np.diff(peaks)) / fs_hz if len(peaks) > 1 else 0.8
    return float(np.clip(np.sqrt(rr_s / 0.8), 0.5, 1.3))


@inner
def _shifted_shapes(
    signal: Singles, first: int, window: Ints, out: Singles, sizes: Singles
) -> None:
    """Write a `unit` piece at eight shifts, which lie side by side."""
    count, middle = len(window), (len(window) - 1) / 2
    mean = slope = power = zeros(out, 8)
    for k in range(count):
        values = load(signal, first + window[k], 8)
        mean, slope = mean + values, slope + (k - middle) * values
    mean, slope = 1 / count * mean, 12 / max(count * (count**2 - 1), 1) * slope
    for k in range(count):
        values = load(signal, first + window[k], 8) - mean - (k - middle) * slope
        store(out, 8 * k, values)
        power += values * values
    store(sizes, 0, power)
    for shift in range(8):
        sizes[shift] = 1 / (np.sqrt(sizes[shift]) + 1e-18)
    for k in range(count):
        store(out, 8 * k, load(sizes, 0, 8) * load(out, 8 * k, 8))


@kernel
def _likeness(
    signal: Singles,
    firsts: Ints,
    others: Ints,
    window: Ints,
    reach: int,
    shapes: Singles,
    scratch: Singles,
    out: Singles,
) -> None:
    for i in range(len(firsts)):
        for group in range(shapes.shape[1]):
            _shifted_shapes(signal, firsts[i] + 8 * group, window, shapes[i, group], scratch)
    for i in range(len(firsts)):
        own, lane = shapes[i, reach // 8], np.uint64(reach % 8)
        last = others.shape[1] - 1
        for j in range(0, last + 1, 4):  # four sums at once hide the time that each step takes
            for group in range(shapes.shape[1]):
                a, b = shapes[others[i, j], group], shapes[others[i, min(j + 1, last)], group]
                c = shapes[others[i, min(j + 2, last)], group]
                d = shapes[others[i, min(j + 3, last)], group]
                with_a = with_b = with_c = with_d = zeros(shapes, 8)
                for k in range(len(window)):
                    value, at = own[k, lane], 8 * k
                    with_a, with_b = (
                        with_a + value * load(a, at, 8),
                        with_b + value * load(b, at, 8),
                    )
                    with_c, with_d = (
                        with_c + value * load(c, at, 8),
                        with_d + value * load(d, at, 8),
                    )
                for k, sums in enumerate((with_a, with_b, with_c, with_d)):
                    if j + k <= last:
                        store(scratch, 0, sums)
                        for shift in range(min(2 * reach + 1 - 8 * group, 8)):
                            out[i, j + k] = max(out[i, j + k], scratch[shift])


def likeness(signal: Floats, centres: Ints, others: Ints, window: Ints, reach: int) -> Singles:
    """Return each centre's best correlation with each of its `others`, or 0 where that is -1."""
    pad = int(np.abs(window).max(initial=0)) + reach + 8
    padded = np.empty(len(signal) + 2 * pad, np.float32)
    np.divide(signal, max(signal.max(), -signal.min(), 1e-300), padded[pad:-pad], casting="unsafe")
    padded[:pad], padded[-pad:] = padded[pad], padded[-pad - 1]
    firsts = np.clip(centres, 0, len(signal)) + pad - reach
    shapes = np.empty((len(centres), reach // 4 + 1, len(window), 8), np.float32)
    out = np.full(others.shape, -1, np.float32)
    _likeness(padded, firsts, others, window, reach, shapes, np.empty(8, np.float32), out)
    return out * (others >= 0)


def neighbours(count: int, steps: Ints) -> Ints:
    """Return the rows that lie so many steps before and after each row, or -1 beyond an end."""
    rows = np.arange(count)[:, None] + np.r_[-steps[::-1], steps]
    return np.where((rows >= 0) & (rows < count), rows, -1)


def closeness(match: NDArray[Any]) -> NDArray[Any]:
    """Spread out the correlations near 1, where the differences that matter lie."""
    return -np.log(1.005 - np.clip(match, -1, 1))
