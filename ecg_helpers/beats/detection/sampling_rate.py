"""Hearts that are too fast or too slow for the stated sampling rate to be right."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...base.arrays import Floats, Ints
from ..quality.verdict import heartbeat, within_range
from ..shapes import detrended, dominant, likeness, neighbours, snippets
from .qrs import Candidates, find_qrs

_OTHER_SPEED = 3  # a doubtful signal is tried again at so many times its rate, and at a third
_TRIAL_S = 20
# Between these rates a heart whose beats fill the time has not been halved or missed.
_DOUBTFUL_BPM = 45, 110
_CROWDED_BPM, _STEEPER = 200, 1.25  # beyond it a T can hide its QRS, which is so much steeper
_FILLED = 0.7  # the share of the time
_ALIKE = 0.8  # the correlation of a fast heart's consecutive beats, which a QRS and its T lack
_UNMISTAKABLE = 0.97  # and that which a walker's electrode noise, sped up, does not reach
# The span of `_beat_scale_s` in people from preterm infants to adults with a wide QRS, and the
# rates beyond which a beat outside it is suspect.
_HUMAN_SCALE_S, _SUSPECT_BPM = (0.046, 0.165), (100, 65)


def _bpm(centres: Ints, fs_hz: float) -> float:
    return 60 * fs_hz / float(np.median(np.diff(centres))) if len(centres) > 1 else 0.0


def _filled(found: Candidates, stretches: Ints) -> float:
    """Return about what share of the time is taken up by clear beats."""
    if len(found.centres) < 2:
        return 0.0
    return float(
        found.is_clear.sum() * np.median(np.diff(found.centres)) / np.diff(stretches).sum()
    )


def _repetition(signal: Floats, centres: Ints) -> float:
    """Return how like the next each beat is, give or take a tenth of their interval."""
    rr = float(np.median(np.diff(centres)))
    window, others = np.arange(-int(0.4 * rr), int(0.4 * rr)), neighbours(len(centres), np.r_[1])
    piece = np.nan_to_num(signal[centres[0] : centres[-1]])
    match = likeness(piece, centres - centres[0], others, window, round(0.1 * rr))
    return float(np.median(match[:-1, 1]))


def _steeper(signal: Floats, these: Ints, those: Ints, fs_hz: float) -> bool:
    """Return whether these are plainly the QRS complexes, and those their T waves."""
    half = 0.1 * 60 * fs_hz / _bpm(these, fs_hz)
    own, other = (
        np.median(np.abs(np.diff(snippets(signal, centres, half, half))).max(axis=1))
        for centres in (these, those)
    )
    return bool(own > _STEEPER * other)


def _beat_scale_s(signal: Floats, centres: Ints, fs_hz: float) -> float:
    """Return how long the typical beat's waves last.

    It is a geometric mean of the time that the steepest edge of the QRS takes, and of that from
    R to T, counted twice. Either alone overlaps between infants and a threefold error.
    """
    rr = float(np.median(np.diff(centres)))
    pieces = snippets(signal, centres[:: len(centres) // 96 + 1], 0.2 * rr, 0.65 * rr)
    beat = dominant(detrended(pieces), np.ones(len(pieces)))
    qrs, t_from = beat[: round(0.4 * rr)], 0.14 * rr
    edge = np.ptp(qrs) / (np.abs(np.diff(qrs)).max() + 1e-150)
    t_from = round(np.clip(5 * edge, t_from, 0.25 * rr))
    t_wave = gaussian_filter1d(beat[round(0.2 * rr) + t_from :], 0.025 * rr, mode="nearest")
    t_peak = t_from + np.abs(t_wave - np.linspace(t_wave[0], t_wave[-1], len(t_wave))).argmax()
    return float(np.cbrt(edge * t_peak**2) / fs_hz)


def width_note(signal: Floats, centres: Ints, fs_hz: float) -> tuple[str, ...]:
    """Return a note if no human heart has such beats at this rate."""
    bpm = _bpm(centres, fs_hz)
    if len(centres) < 3 or _SUSPECT_BPM[1] <= bpm <= _SUSPECT_BPM[0]:
        return ()
    scale_s, fast = _beat_scale_s(signal, centres, fs_hz), bpm > _SUSPECT_BPM[0]
    if scale_s >= _HUMAN_SCALE_S[0] if fast else scale_s <= _HUMAN_SCALE_S[1]:
        return ()
    return (
        f"the QRS width does not fit the sampling rate: at {fs_hz:g} Hz the waves are too "
        f"{'narrow' if fast else 'wide'} for a human heart. The true rate may be "
        f"{'lower' if fast else 'higher'}; check it, and give it with --fs.",
    )


def search(
    signal: Floats, fs_hz: float, stretches: Ints, jobs: int | None
) -> tuple[Candidates, Ints, float]:
    """Return the beats, the spans without any, and the rate at which the beats were found.

    That is the stated rate, unless the signal only makes sense slowed down or sped up. A rat's
    heart would otherwise be counted at half its rate, or not at all.
    """

    def at(seen_hz: float, where: Ints) -> tuple[Candidates, Ints, float]:
        return *heartbeat(find_qrs(signal, seen_hz, where, jobs), where, seen_hz), seen_hz

    def trial(seen_hz: float) -> Ints | None:
        first, last = stretches[np.diff(stretches).argmax()]
        spare = max(last - first - round(_TRIAL_S * seen_hz), 0) // 2
        where = np.array([[first + spare, last - spare]])
        found = at(seen_hz, where)[0]
        return found.centres if _filled(found, where) > _FILLED else None

    stated = at(fs_hz, stretches)
    bpm, sparse = _bpm(stated[0].centres, fs_hz), _filled(stated[0], stretches) < _FILLED
    slowed_hz, sped_hz = fs_hz / _OTHER_SPEED, fs_hz * _OTHER_SPEED
    if (sparse or bpm > _DOUBTFUL_BPM[1]) and (centres := trial(slowed_hz)) is not None:
        fast = _bpm(centres, fs_hz)
        beyond = fast > bpm and not within_range(fast)
        on_t = min(bpm, fast) > _CROWDED_BPM and _steeper(signal, centres, stated[0].centres, fs_hz)
        if (beyond or on_t) and _repetition(signal, centres) > _ALIKE:
            return at(slowed_hz, stretches)
    if (sparse or bpm < _DOUBTFUL_BPM[0]) and (centres := trial(sped_hz)) is not None:
        slow = _bpm(centres, fs_hz) < _SUSPECT_BPM[1]
        real = bpm > 0 or _repetition(signal, centres) > _UNMISTAKABLE
        wide = real and width_note(signal, centres, fs_hz)
        if slow and (wide or not within_range(_bpm(centres, fs_hz))):
            return at(sped_hz, stretches)
    return stated
