"""Which way up a lead is."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...base.arrays import Floats, Ints
from ...base.samples import median
from ...io.channel import standard_lead
from ..shapes import snippets, wave_pace

# Weights of the five signs of an upright lead: R taller than S is deep, a steeper fall than
# rise, the rise first, an upright P and an upright T. No one sign decides: an rS complex
# fails the first. T counts for little at an infant's rate, where inverted T waves are normal.
_ADULT_WEIGHTS = np.array([0.7, 1.0, 0.7, 1.0, 0.8])
_INFANT_WEIGHTS = np.array([1.0, 0.7, 0.0, 0.9, 0.1])
_ADULT_BPM, _INFANT_BPM = 100, 130
# The other standard leads point either way in healthy people, so a reversal cannot be told.
_USUAL_SIGN = dict.fromkeys(("i", "ii", "avf", "v4", "v5", "v6", "vx"), 1) | {"avr": -1}
_CLEARLY = 0.5  # the vote, of 4.2 at most, from which a lead is said to look reversed


def _lean(values: Floats) -> float:
    """Return how far values rise above zero, less how far they fall below it."""
    return float(values.max() + values.min())


def uprightness(signal: Floats, centres: Ints, fs_hz: float) -> float:
    """Judge the median beat: positive if it is upright. Negation flips every sign."""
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
    return float((youth * _INFANT_WEIGHTS + (1 - youth) * _ADULT_WEIGHTS) @ signs)


def orient(
    signal: Floats, centres: Ints, fs_hz: float, channel: str | None, polarity: str
) -> tuple[bool, tuple[str, ...]]:
    """Return whether to turn the lead over, and a note if a standard lead looks reversed."""
    lead = standard_lead(channel)
    if polarity in ("upright", "inverted"):
        return polarity == "inverted", ()
    if polarity == "shape" or lead is None:
        return uprightness(signal, centres, fs_hz) < 0, ()
    if lead in _USUAL_SIGN and _USUAL_SIGN[lead] * uprightness(signal, centres, fs_hz) < -_CLEARLY:
        return False, (
            f"lead {channel} looks reversed, but keeps its recorded sign; if the electrodes were "
            "swapped, give --polarity inverted.",
        )
    return False, ()
