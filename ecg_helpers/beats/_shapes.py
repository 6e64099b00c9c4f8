"""Cut out the signal around beats, and compare the pieces."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from .._base.arrays import Floats, Ints, Singles
from .._base.compiled import kernel
from .epochs import median

# Correlations: above the first, two shapes are one; above the second, a noisy beat is of a shape.
_SAME_SHAPE, _NOISY_SHAPE = 0.9, 0.75
_RECURS, _MOST_SHAPES = 3, 16


def snippets(signal: Floats, centres: Ints, before: float, after: float, step: int = 1) -> Floats:
    """Return the samples around each centre, with zeros where there are none."""
    offsets = np.arange(-round(before / step), round(after / step) + 1) * step
    pieces = signal.take(centres[:, None] + offsets, mode="clip")
    pieces[np.isnan(pieces)] = 0
    return pieces


def detrended(pieces: Floats) -> Floats:
    """Remove each row's straight line."""
    ramp = np.linspace(-1, 1, pieces.shape[-1])
    slope = (pieces * ramp).sum(axis=-1, keepdims=True) / np.square(ramp).sum()
    return pieces - pieces.mean(axis=-1, keepdims=True) - slope * ramp


def norms(pieces: Floats) -> Floats:
    """Return each row's length, never quite 0."""
    return np.sqrt(np.einsum("...i,...i", pieces, pieces)) + 1e-150


def unit(pieces: Floats) -> Floats:
    """Detrend rows and scale them to length 1, so that dot products are correlations."""
    level = detrended(pieces)
    return level / norms(level)[..., None]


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


def align(signal: Floats, centres: Ints, template: Floats, reach: int) -> tuple[Ints, Floats]:
    """Shift each centre to its best match with a template; also return the correlations."""
    half, shape = len(template) // 2, unit(template)
    pieces = snippets(signal, centres, half + reach, half + reach)
    match = np.einsum("nsk,k->ns", sliding_window_view(pieces, len(shape), axis=1), shape)
    aligned = np.clip(centres + match.argmax(axis=1) - reach, 0, len(signal) - 1)
    return aligned, np.einsum("nk,k", unit(snippets(signal, aligned, half, half)), shape)


def running_median(values: Floats, size: int) -> Floats:
    """Return the median of the `size` values around each."""
    if len(values) <= size:
        return np.full(len(values), np.median(values) if len(values) else np.nan)
    return median_filter(values, size, mode="mirror")


def wave_pace(peaks: Ints, fs_hz: float) -> float:
    """Return how long waves last at these beats' rate, relative to 75 bpm (Bazett's rule)."""
    rr_s = np.median(np.diff(peaks)) / fs_hz if len(peaks) > 1 else 0.8
    return float(np.clip(np.sqrt(rr_s / 0.8), 0.5, 1.3))


@kernel
def _shifted_shapes(signal: Floats, centres: Ints, window: Ints, reach: int) -> Singles:
    """Return `unit` pieces around each centre, at each shift up to `reach`."""
    out = np.empty((len(centres), 2 * reach + 1, len(window)), np.float32)
    ramp, piece = np.linspace(-1, 1, len(window)), np.empty(len(window))
    ramp_power = (ramp * ramp).sum()
    for i in range(len(centres)):
        for shift in range(2 * reach + 1):
            mean = slope = power = 0.0
            for k in range(len(window)):
                piece[k] = signal[
                    min(max(centres[i] + window[k] + shift - reach, 0), len(signal) - 1)
                ]
                mean, slope = mean + piece[k] / len(window), slope + piece[k] * ramp[k] / ramp_power
            for k in range(len(window)):
                piece[k] -= mean + slope * ramp[k]
                power += piece[k] ** 2
            scale = 1 / (np.sqrt(power) + 1e-150)
            for k in range(len(window)):
                out[i, shift, k] = piece[k] * scale
    return out


@kernel
def likeness(signal: Floats, centres: Ints, others: Ints, window: Ints, reach: int) -> Floats:
    """Return each centre's best correlation with each of its `others`, or 0 where that is -1."""
    shapes, out = _shifted_shapes(signal, centres, window, reach), np.zeros(others.shape)
    for i in range(len(centres)):
        own = shapes[i, reach]
        for j in range(others.shape[1]):
            if others[i, j] >= 0:
                best = np.float32(-1)
                for shift in range(2 * reach + 1):
                    other, match = shapes[others[i, j], shift], np.float32(0)
                    for k in range(len(own)):
                        match += own[k] * other[k]
                    best = max(best, match)
                out[i, j] = best
    return out


def neighbours(count: int, steps: Ints) -> Ints:
    """Return the rows that lie so many steps before and after each row, or -1 beyond an end."""
    rows = np.arange(count)[:, None] + np.r_[-steps[::-1], steps]
    return np.where((rows >= 0) & (rows < count), rows, -1)


def closeness(match: Floats) -> Floats:
    """Spread out the correlations near 1, where the differences that matter lie."""
    return -np.log(1.005 - np.clip(match, -1, 1))
