"""Detect beats, allowing for a heart that is too fast for the stated sampling rate."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ..quality.verdict import within_range
from ..shapes import neighbour_correlations, neighbours, snippets
from .heartbeat import keep_heartbeat
from .qrs import Candidates, find_qrs
from .wave_widths import beats_per_minute

_SLOWING = 3  # an uncertain signal is tried again, slowed down by this factor
_TRIAL_S = 20  # only this much is tried at first, to save time
# The stated rate is accepted at once if clear beats cover enough of the time, and the heart is not
# fast. Beats have then not been missed.
_MIN_COVERAGE = 0.7
_MAX_TRUSTED_BPM = 110
_MIN_T_CONFUSION_BPM = 200  # in a faster heart, the detector can take each T wave for the QRS
_MIN_QRS_TO_T_SLOPE = 1.25  # a QRS complex is at least this much steeper than its T wave
_MIN_FAST_CORRELATION = 0.8  # consecutive fast beats reach this, but a QRS and its T do not


class BeatsAtRate(NamedTuple):
    """What the detector found when it assumed one sampling rate."""

    beats: Candidates
    beatless: Ints  # the start and stop of each span without a heartbeat
    assumed_hz: float


def _coverage(beats: Candidates, stretches: Ints) -> float:
    """Return about what share of the time is taken up by clear beats."""
    if len(beats.centres) < 2:
        return 0.0
    rr = np.median(np.diff(beats.centres))
    return float(beats.is_clear.sum() * rr / np.diff(stretches).sum())


def _consecutive_correlation(signal: Floats, centres: Ints) -> float:
    """Return the median correlation of a beat with the next, shifted by up to a tenth of RR."""
    rr = float(np.median(np.diff(centres)))
    window = np.arange(-int(0.4 * rr), int(0.4 * rr))
    adjacent = neighbours(len(centres), np.array([1]))
    piece = np.nan_to_num(signal[centres[0] : centres[-1]])
    in_piece = centres - centres[0]
    correlations = neighbour_correlations(piece, in_piece, adjacent, window, round(0.1 * rr))
    return float(np.median(correlations[:-1, 1]))


def _are_qrs_and_t(signal: Floats, qrs_centres: Ints, t_centres: Ints) -> bool:
    """Return whether the supposed QRS complexes are plainly steeper than the supposed T waves."""
    half = 0.1 * float(np.median(np.diff(qrs_centres)))
    qrs_slope, t_slope = (
        np.median(np.abs(np.diff(snippets(signal, centres, half, half))).max(axis=1))
        for centres in (qrs_centres, t_centres)
    )
    return bool(qrs_slope > _MIN_QRS_TO_T_SLOPE * t_slope)


def _is_fast_heart(signal: Floats, trial: Ints, stated: Ints, fs_hz: float) -> bool:
    """Return whether the beats of a slowed trial are truer than those found at the stated rate."""
    trial_bpm, stated_bpm = beats_per_minute(trial, fs_hz), beats_per_minute(stated, fs_hz)
    missed_beats = trial_bpm > stated_bpm and not within_range(trial_bpm)
    very_fast = min(stated_bpm, trial_bpm) > _MIN_T_CONFUSION_BPM
    found_t_waves = very_fast and _are_qrs_and_t(signal, trial, stated)
    if not (missed_beats or found_t_waves):
        return False
    return _consecutive_correlation(signal, trial) > _MIN_FAST_CORRELATION


def detect_at_plausible_rate(
    signal: Floats, fs_hz: float, stretches: Ints, jobs: int | None
) -> BeatsAtRate:
    """Detect beats at the stated rate, unless the signal only makes sense slowed down.

    A rat's heart would otherwise be counted at half its rate, and pass for a human one.
    """

    def detect(assumed_hz: float, spans: Ints) -> BeatsAtRate:
        found = find_qrs(signal, assumed_hz, spans, jobs)
        return BeatsAtRate(*keep_heartbeat(found, spans, assumed_hz), assumed_hz)

    stated = detect(fs_hz, stretches)
    stated_bpm = beats_per_minute(stated.beats.centres, fs_hz)
    if _coverage(stated.beats, stretches) >= _MIN_COVERAGE and stated_bpm <= _MAX_TRUSTED_BPM:
        return stated

    first, last = stretches[np.diff(stretches).argmax()]
    spare = max(last - first - round(_TRIAL_S * fs_hz / _SLOWING), 0) // 2
    middle = np.array([[first + spare, last - spare]])
    trial = detect(fs_hz / _SLOWING, middle).beats
    covers_enough = _coverage(trial, middle) > _MIN_COVERAGE
    if covers_enough and _is_fast_heart(signal, trial.centres, stated.beats.centres, fs_hz):
        return detect(fs_hz / _SLOWING, stretches)
    return stated
