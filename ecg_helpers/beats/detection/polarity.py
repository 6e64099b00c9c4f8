"""Decide which way up a lead is."""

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
# Between these heart rates, the two sets of weights are blended.
_MAX_ADULT_BPM = 100
_MIN_INFANT_BPM = 130
# The other standard leads point either way in healthy people, so a reversal cannot be told.
_USUAL_SIGN = dict.fromkeys(("i", "ii", "avf", "v4", "v5", "v6", "vx"), 1) | {"avr": -1}
_MIN_REVERSAL_VOTE = 0.5  # of about 4.2 at most. A closer vote is too uncertain for a note.
_MAX_MEDIAN_BEATS = 300  # bounds the time that a long recording takes


def _upward_excess(values: Floats) -> float:
    """Return how far values rise above zero, less how far they fall below it."""
    return float(values.max() + values.min())


def uprightness(signal: Floats, centres: Ints, fs_hz: float) -> float:
    """Return a vote on the median beat, which is positive if the lead is upright.

    The negative of a signal gets exactly the opposite vote.
    """
    rr = float(median(np.diff(centres)))
    scaled_hz = fs_hz * wave_pace(centres, fs_hz)  # turns seconds at 75 bpm into samples
    qrs_half = round(0.075 * scaled_hz)
    before = max(round(min(0.3 * scaled_hz, 0.42 * rr)), qrs_half + 2)
    after = max(min(0.46 * scaled_hz, 0.62 * rr), 2 * qrs_half)
    pieces = snippets(signal, centres[:: len(centres) // _MAX_MEDIAN_BEATS + 1], before, after)
    beat = gaussian_filter1d(median(pieces, axis=0), 0.003 * scaled_hz)

    qrs = beat[before - qrs_half : before + qrs_half + 1]
    qrs = qrs - np.linspace(qrs[0], (qrs[0] + qrs[-1]) / 2, len(qrs))
    qrs_size = np.ptp(qrs) + 1e-150
    tall_r = _upward_excess(qrs) / qrs_size

    slope = np.diff(qrs)
    steep_fall = -_upward_excess(slope) / (np.ptp(slope) + 1e-150)

    up, down = np.maximum(qrs, 0), np.maximum(-qrs, 0)
    up_before_down = up.cumsum() @ down - down.cumsum() @ up
    rise_first = 4 * (up_before_down / (np.abs(qrs).sum() ** 2 + 1e-150))

    # P is read from the curvature, which a sloping baseline does not change.
    p_width = 0.022 * scaled_hz
    before_qrs = beat[: before - qrs_half]
    p_curvature = gaussian_filter1d(before_qrs, p_width, order=2, mode="nearest", truncate=6)
    upright_p = np.tanh(-_upward_excess(p_curvature) * p_width**2 / (0.05 * qrs_size))

    t_wave = beat[before + round(0.09 * scaled_hz) :]
    t_wave = t_wave - np.linspace(t_wave[0], t_wave[-1], len(t_wave))
    upright_t = np.tanh(_upward_excess(t_wave) / (0.3 * qrs_size))

    infant_share = np.interp(60 * fs_hz / rr, [_MAX_ADULT_BPM, _MIN_INFANT_BPM], [0, 1])
    weights = infant_share * _INFANT_WEIGHTS + (1 - infant_share) * _ADULT_WEIGHTS
    return float(weights @ [tall_r, steep_fall, rise_first, upright_p, upright_t])


def orient(
    signal: Floats, centres: Ints, fs_hz: float, channel: str | None, polarity: str
) -> tuple[bool, tuple[str, ...]]:
    """Return whether to turn the lead over, and a note if a standard lead looks reversed."""
    lead = standard_lead(channel)
    if polarity in ("upright", "inverted"):
        return polarity == "inverted", ()
    if polarity == "shape" or lead is None:
        return uprightness(signal, centres, fs_hz) < 0, ()
    if lead not in _USUAL_SIGN:
        return False, ()
    if _USUAL_SIGN[lead] * uprightness(signal, centres, fs_hz) < -_MIN_REVERSAL_VOTE:
        return False, (
            f"lead {channel} looks reversed, but keeps its recorded sign; if the electrodes were "
            "swapped, give --polarity inverted.",
        )
    return False, ()
