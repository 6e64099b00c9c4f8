"""Which way up a lead is, and where its R peaks are."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._common import Floats, Ints
from ._shapes import align, dominant, snippets, wave_pace
from .epochs import median

# Weights of the five signs of an upright lead: R taller than S is deep, a steeper fall than
# rise, the rise first, an upright P and an upright T. No one sign decides: an rS complex
# fails the first. T counts for little at an infant's rate, where inverted T waves are normal.
_ADULT_WEIGHTS = np.array([0.7, 1.0, 0.7, 1.0, 0.8])
_INFANT_WEIGHTS = np.array([1.0, 0.7, 0.0, 0.9, 0.1])
_ADULT_BPM, _INFANT_BPM = 100, 130


def _lean(values: Floats) -> float:
    """Return how far values rise above zero, less how far they fall below it."""
    return float(values.max() + values.min())


def is_inverted(signal: Floats, centres: Ints, fs_hz: float) -> bool:
    """Judge the median beat. Negation flips every sign, and so the answer."""
    rr = float(np.median(np.diff(centres)))
    span = fs_hz * wave_pace(centres, fs_hz)
    half = round(0.075 * span)
    before = max(round(min(0.3 * span, 0.42 * rr)), half + 2)
    after = max(min(0.46 * span, 0.62 * rr), 2 * half)
    sample = centres[:: len(centres) // 300 + 1]
    beat = gaussian_filter1d(median(snippets(signal, sample, before, after), axis=0), 0.003 * span)

    qrs = beat[before - half : before + half + 1]
    qrs = qrs - np.linspace(qrs[0], (qrs[0] + qrs[-1]) / 2, len(qrs))
    size, slope = np.ptp(qrs) + 1e-150, np.diff(qrs)
    up, down = np.maximum(qrs, 0), np.maximum(-qrs, 0)
    rise_first = (up.cumsum() @ down - down.cumsum() @ up) / (np.abs(qrs).sum() ** 2 + 1e-150)
    width = 0.022 * span
    p_bend = gaussian_filter1d(beat[: before - half], width, order=2, mode="nearest", truncate=6)
    t_wave = beat[before + round(0.09 * span) :]
    signs = [
        _lean(qrs) / size,
        -_lean(slope) / (np.ptp(slope) + 1e-150),
        4 * rise_first,
        np.tanh(-_lean(p_bend) * width**2 / (0.05 * size)),
        np.tanh(_lean(t_wave - np.linspace(t_wave[0], t_wave[-1], len(t_wave))) / (0.3 * size)),
    ]
    youth = np.interp(60 * fs_hz / rr, [_ADULT_BPM, _INFANT_BPM], [0, 1])
    return bool((youth * _INFANT_WEIGHTS + (1 - youth) * _ADULT_WEIGHTS) @ signs < 0)


def _vertex(signal: Floats, peaks: Ints) -> Floats:
    """Refine extrema to a fraction of a sample, by the parabola through three."""
    left, middle, right = snippets(signal, peaks, 1, 1).T
    bend = left - 2 * middle + right
    return peaks + np.clip((left - right) / (2 * np.where(bend == 0, np.inf, bend)), -0.5, 0.5)


def locate_r(upright: Floats, centres: Ints, fs_hz: float) -> Floats:
    """Place beats on their R peaks, in samples; unlike beats go on their largest swing.

    R is chosen once, on the dominant shape, so it cannot hop between the humps of a
    notched complex, or onto a deep S.
    """
    span = fs_hz * wave_pace(centres, fs_hz)
    half = round(0.09 * span)
    pieces = snippets(upright, centres, half, half)
    template = dominant(pieces, np.ones(len(centres)))
    aligned, match = align(upright, centres, template, round(0.012 * span))

    # The tallest hump, counted from the PR level. A QS complex has none: use its trough.
    relief = template - np.median(template[: half // 3 + 1])
    deepest = int(relief.argmin())
    stop = deepest + 1 if -relief[deepest] > 2 * relief.max() else len(relief) - half // 4
    top = int(relief[:stop].argmax())
    sign = 1 if relief[top] > 0.04 * np.ptp(relief) and 0 < top < stop - 1 else -1
    offset = (top if sign > 0 else deepest) - half

    reach = max(round(0.008 * span), 1)
    near = sign * snippets(upright, aligned + offset, reach, reach)
    like = aligned + offset + near.argmax(axis=1) - reach
    swing = np.abs(pieces - median(pieces, axis=1)[:, None])[:, half // 3 : -(half // 3)]
    unlike = centres + swing.argmax(axis=1) + half // 3 - half
    return _vertex(upright, np.clip(np.where(match > 0.6, like, unlike), 0, len(upright) - 1))
