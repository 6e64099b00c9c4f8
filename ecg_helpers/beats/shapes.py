"""Cut out the signal around beats, and compare the pieces."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ..base.arrays import Floats, Ints, Singles
from ..base.compiled import inner, kernel
from ..base.lanes import aligned_zeros, load, store, zeros
from ..base.samples import median

_MAX_COMPARED_PIECES = 96  # each is compared with every other, so the cost grows as the square
_MIN_TEMPLATE_CORRELATION = 0.85  # a piece that is less like the commonest shape would blur it
_MIN_FAMILY_CORRELATION = 0.9  # two shapes that agree better than this are taken to be one
_MIN_MEMBER_CORRELATION = 0.75  # lower, so that a noisy beat still joins its family
_MIN_FAMILY_BEATS = 3  # a shape with fewer beats does not count as recurring
_MAX_FAMILIES = 16  # ends the search in a noisy recording
_REFERENCE_RR_S = 0.8  # 75 bpm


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
    """Return a row of samples around each centre. `before` and `after` are in samples.

    A gap reads as 0. Beyond an end of the signal, the end's value holds.
    """
    before, after = round(before / step), round(after / step)
    pieces = np.empty((len(centres), before + after + 1))
    _cut_all(np.ascontiguousarray(signal), centres - before * step, step, pieces)
    return pieces


def detrended(pieces: Floats) -> Floats:
    """Remove each row's least-squares line. `scipy.signal.detrend` takes four times as long."""
    ramp = np.arange(pieces.shape[-1]) - (pieces.shape[-1] - 1) / 2
    slopes = np.einsum("...k,k", pieces, ramp) / max(ramp @ ramp, 0.5)
    means = np.einsum("...k->...", pieces) / len(ramp)
    residuals = np.einsum("...,k->...k", -slopes, ramp)  # einsum is the fastest on short rows
    residuals += pieces
    residuals -= means[..., None]
    return residuals


def norms(pieces: Floats) -> Floats:
    """Return each row's Euclidean norm. It is never quite 0, so it is safe to divide by."""
    return np.sqrt(np.einsum("...i,...i", pieces, pieces)) + 1e-150


def normalised(pieces: Floats) -> Floats:
    """Detrend rows and scale them to a norm of 1, so that dot products are correlations."""
    shapes = detrended(pieces)
    shapes *= 1 / norms(shapes)[..., None]
    return shapes


@lru_cache(maxsize=256)
def _random_rows(count: int) -> Ints:
    return np.random.default_rng(0).permutation(count)[:_MAX_COMPARED_PIECES].copy()


def commonest_shape(pieces: Floats) -> Floats:
    """Return the median of the commonest shape. A plain median would mix two in bigeminy."""
    sample = _random_rows(len(pieces))
    shapes = normalised(pieces[sample])
    alike = np.einsum("ik,jk", shapes, shapes) > _MIN_TEMPLATE_CORRELATION
    members = alike[alike.sum(axis=1).argmax()]
    return median(pieces[sample[members] if members.any() else sample], axis=0)


def shape_families(pieces: Floats) -> Ints:
    """Give the pieces of each recurring shape one number, and the other pieces -1."""
    shapes = normalised(pieces)
    remaining = np.ones(len(pieces), bool)
    templates: list[Floats] = []
    for _ in range(_MAX_FAMILIES):
        template = normalised(commonest_shape(pieces[remaining]))
        members = remaining & (np.einsum("nk,k", shapes, template) > _MIN_FAMILY_CORRELATION)
        if templates and members.sum() < _MIN_FAMILY_BEATS:
            break
        if all(template @ other < _MIN_FAMILY_CORRELATION for other in templates):
            templates.append(template)
        remaining &= ~members
        if not remaining.any():
            break
    correlations = np.einsum("nk,ak->na", shapes, np.array(templates))
    has_family = correlations.max(axis=1) > _MIN_MEMBER_CORRELATION
    return np.where(has_family, correlations.argmax(axis=1), -1)


@kernel
def _best_shifts(
    signal: Floats, firsts: Ints, shape: Floats, shifts: int, scratch: Floats, out: Ints
) -> None:
    """Write the shift at which each piece has its largest dot product with `shape`."""
    piece, products = scratch[0], scratch[1]
    for i in range(len(firsts)):
        _cut(signal, firsts[i], np.int64(1), piece)
        for shift in range(0, shifts, 16):
            sums = zeros(piece, 16)
            for k in range(len(shape)):
                sums += shape[k] * load(piece, shift + k, 16)
            store(products, shift, sums)
        best = 0
        for shift in range(shifts):
            best = shift if products[shift] > products[best] else best
        out[i] = best


def align(signal: Floats, centres: Ints, template: Floats, max_shift: int) -> tuple[Ints, Floats]:
    """Return each centre shifted to its best match with a template, and the correlation there."""
    signal = np.ascontiguousarray(signal)
    half = len(template) // 2
    shape = normalised(template)
    best = np.empty(len(centres), np.int64)
    scratch = np.empty((2, len(shape) + 2 * max_shift + 16))
    _best_shifts(signal, centres - half - max_shift, shape, 2 * max_shift + 1, scratch, best)
    aligned = np.clip(centres + best - max_shift, 0, len(signal) - 1)
    pieces = detrended(snippets(signal, aligned, half, half))
    return aligned, np.einsum("nk,k", pieces, shape) / norms(pieces)


def running_median(values: Floats, size: int) -> Floats:
    """Return the median of the `size` values around each."""
    if len(values) <= size:
        return np.full(len(values), median(values) if len(values) else np.nan)
    return median_filter(values, size, mode="mirror")


def wave_pace(peaks: Ints, fs_hz: float) -> float:
    """Return how long waves last at these beats' rate, relative to 75 bpm (Bazett's rule)."""
    rr_s = median(np.diff(peaks)) / fs_hz if len(peaks) > 1 else _REFERENCE_RR_S
    return min(max(math.sqrt(rr_s / _REFERENCE_RR_S), 0.5), 1.3)


@inner
def _shifted_shapes(
    signal: Singles, first: int, window: Ints, out: Singles, scales: Singles
) -> None:
    """Write a `normalised` piece at eight consecutive shifts, with a column for each."""
    count = len(window)
    middle = (count - 1) / 2
    mean = slope = energy = zeros(out, 8)
    for k in range(count):
        values = load(signal, first + window[k], 8)
        mean += values
        slope += (k - middle) * values
    mean = 1 / count * mean
    slope = 12 / max(count * (count**2 - 1), 1) * slope  # of the least-squares line
    for k in range(count):
        values = load(signal, first + window[k], 8) - mean - (k - middle) * slope
        store(out, 8 * k, values)
        energy += values * values
    store(scales, 0, energy)
    for shift in range(8):
        scales[shift] = 1 / (np.sqrt(scales[shift]) + 1e-18)
    for k in range(count):
        store(out, 8 * k, load(scales, 0, 8) * load(out, 8 * k, 8))


@kernel
def _best_correlations(
    signal: Singles,
    firsts: Ints,
    others: Ints,
    window: Ints,
    max_shift: int,
    shapes: Singles,
    scratch: Singles,
    out: Singles,
) -> None:
    """Fill `shapes` with each piece at each shift, in groups of eight, and then correlate them."""
    for i in range(len(firsts)):
        for group in range(shapes.shape[1]):
            _shifted_shapes(signal, firsts[i] + 8 * group, window, shapes[i, group], scratch)
    for i in range(len(firsts)):
        own, unshifted = shapes[i, max_shift // 8], np.uint64(max_shift % 8)
        last = others.shape[1] - 1
        # Four neighbours, a to d, are summed at once, so that no sum waits for its last step.
        for j in range(0, last + 1, 4):
            for group in range(shapes.shape[1]):
                a = shapes[others[i, j], group]
                b = shapes[others[i, min(j + 1, last)], group]
                c = shapes[others[i, min(j + 2, last)], group]
                d = shapes[others[i, min(j + 3, last)], group]
                with_a = with_b = with_c = with_d = zeros(shapes, 8)
                for k in range(len(window)):
                    value = own[k, unshifted]
                    with_a += value * load(a, 8 * k, 8)
                    with_b += value * load(b, 8 * k, 8)
                    with_c += value * load(c, 8 * k, 8)
                    with_d += value * load(d, 8 * k, 8)
                for k, sums in enumerate((with_a, with_b, with_c, with_d)):
                    if j + k <= last:
                        store(scratch, 0, sums)
                        for shift in range(min(2 * max_shift + 1 - 8 * group, 8)):
                            out[i, j + k] = max(out[i, j + k], scratch[shift])


def neighbour_correlations(
    signal: Floats, centres: Ints, others: Ints, window: Ints, max_shift: int
) -> Singles:
    """Return each piece's correlation with each of its neighbours, at their best shift.

    `window` lists a piece's samples, counted from its centre. `others` is as `neighbours` returns
    it. A missing neighbour gets 0.
    """
    pad = int(np.abs(window).max(initial=0)) + max_shift + 8
    padded = np.empty(len(signal) + 2 * pad, np.float32)
    largest = max(signal.max(), -signal.min(), 1e-300)  # so that any gain fits single precision
    np.divide(signal, largest, padded[pad:-pad], casting="unsafe")
    padded[:pad], padded[-pad:] = padded[pad], padded[-pad - 1]
    firsts = np.clip(centres, 0, len(signal)) + pad - max_shift
    shapes = aligned_zeros((len(centres), max_shift // 4 + 1, len(window), 8), np.float32)
    scratch = np.empty(8, np.float32)
    out = np.full(others.shape, -1, np.float32)
    _best_correlations(padded, firsts, others, window, max_shift, shapes, scratch, out)
    return out * (others >= 0)


def neighbours(count: int, steps: Ints, of: Ints | None = None) -> Ints:
    """Return the rows so many steps before and after each row, or each row `of` a selection.

    A step beyond an end gives -1.
    """
    own = np.arange(count) if of is None else of
    rows = own[:, None] + np.r_[-steps[::-1], steps]
    return np.where((rows >= 0) & (rows < count), rows, -1)


def log_similarity(correlations: NDArray[Any]) -> NDArray[Any]:
    """Spread out the correlations near 1, where the differences that matter lie."""
    return -np.log(1.005 - np.clip(correlations, -1, 1))
