"""Detect beats, allowing for a heart that is too fast or too slow for the stated sampling rate."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...base.arrays import Floats, Ints
from ..quality.verdict import within_range
from ..shapes import commonest_shape, detrended, neighbour_correlations, neighbours, snippets
from .heartbeat import keep_heartbeat
from .qrs import Candidates, find_qrs

_SPEED_FACTOR = 3  # an uncertain signal is tried again slowed down, or sped up, by this factor
_TRIAL_S = 20  # only this much is tried at first, to save time
# The stated rate is accepted at once if clear beats cover enough of the time, and the heart rate
# lies between these limits. Beats have then not been halved or missed.
_MIN_COVERAGE = 0.7
_MIN_TRUSTED_BPM = 45
_MAX_TRUSTED_BPM = 110
_MIN_T_CONFUSION_BPM = 200  # in a faster heart, the detector can take each T wave for the QRS
_MIN_QRS_TO_T_SLOPE = 1.25  # a QRS complex is at least this much steeper than its T wave
_MIN_FAST_CORRELATION = 0.8  # consecutive fast beats reach this, but a QRS and its T do not
_MIN_SLOW_CORRELATION = 0.97  # motion artefact that has been sped up stays below this
# The range of `_wave_duration_s` in people, from preterm infants to adults with a wide QRS.
_MIN_WAVE_DURATION_S = 0.046
_MAX_WAVE_DURATION_S = 0.165
# A wrong sampling rate changes the heart rate too, so between these rates no waves are suspect.
_MIN_ORDINARY_BPM = 65
_MAX_ORDINARY_BPM = 100


class BeatsAtRate(NamedTuple):
    """What the detector found when it assumed one sampling rate."""

    beats: Candidates
    beatless: Ints  # the start and stop of each span without a heartbeat
    assumed_hz: float


def _bpm(centres: Ints, fs_hz: float) -> float:
    return 60 * fs_hz / float(np.median(np.diff(centres))) if len(centres) > 1 else 0.0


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


def _are_qrs_and_t(signal: Floats, qrs_centres: Ints, t_centres: Ints, fs_hz: float) -> bool:
    """Return whether the supposed QRS complexes are plainly steeper than the supposed T waves."""
    half = 0.1 * 60 * fs_hz / _bpm(qrs_centres, fs_hz)  # a tenth of the RR interval
    qrs_slope, t_slope = (
        np.median(np.abs(np.diff(snippets(signal, centres, half, half))).max(axis=1))
        for centres in (qrs_centres, t_centres)
    )
    return bool(qrs_slope > _MIN_QRS_TO_T_SLOPE * t_slope)


def _wave_duration_s(signal: Floats, centres: Ints, fs_hz: float) -> float:
    """Return how long the typical beat's waves last.

    It is a geometric mean of two times: that of the steepest edge of the QRS, and, with double
    weight, that from R to T. Neither alone tells an infant from a threefold error in the rate.
    """
    rr = float(np.median(np.diff(centres)))
    pieces = snippets(signal, centres[:: len(centres) // 96 + 1], 0.2 * rr, 0.65 * rr)
    beat = commonest_shape(detrended(pieces))
    qrs = beat[: round(0.4 * rr)]
    edge_samples = np.ptp(qrs) / (np.abs(np.diff(qrs)).max() + 1e-150)
    r_to_st = round(np.clip(5 * edge_samples, 0.14 * rr, 0.25 * rr))
    t_wave = gaussian_filter1d(beat[round(0.2 * rr) + r_to_st :], 0.025 * rr, mode="nearest")
    baseline = np.linspace(t_wave[0], t_wave[-1], len(t_wave))
    r_to_t = r_to_st + np.abs(t_wave - baseline).argmax()
    return float(np.cbrt(edge_samples * r_to_t**2) / fs_hz)


def width_note(signal: Floats, centres: Ints, fs_hz: float) -> tuple[str, ...]:
    """Return a note if no human heart has such beats at this rate."""
    bpm = _bpm(centres, fs_hz)
    if len(centres) < 3 or _MIN_ORDINARY_BPM <= bpm <= _MAX_ORDINARY_BPM:
        return ()
    duration_s = _wave_duration_s(signal, centres, fs_hz)
    fast = bpm > _MAX_ORDINARY_BPM
    human = duration_s >= _MIN_WAVE_DURATION_S if fast else duration_s <= _MAX_WAVE_DURATION_S
    if human:
        return ()
    return (
        f"the QRS width does not fit the sampling rate: at {fs_hz:g} Hz the waves are too "
        f"{'narrow' if fast else 'wide'} for a human heart. The true rate may be "
        f"{'lower' if fast else 'higher'}; check it, and give it with --fs.",
    )


def _is_fast_heart(signal: Floats, trial: Ints, stated: Ints, fs_hz: float) -> bool:
    """Return whether the beats of a slowed trial are truer than those found at the stated rate."""
    trial_bpm, stated_bpm = _bpm(trial, fs_hz), _bpm(stated, fs_hz)
    missed_beats = trial_bpm > stated_bpm and not within_range(trial_bpm)
    very_fast = min(stated_bpm, trial_bpm) > _MIN_T_CONFUSION_BPM
    found_t_waves = very_fast and _are_qrs_and_t(signal, trial, stated, fs_hz)
    if not (missed_beats or found_t_waves):
        return False
    return _consecutive_correlation(signal, trial) > _MIN_FAST_CORRELATION


def _is_slow_heart(signal: Floats, trial: Ints, stated: Ints, fs_hz: float) -> bool:
    """Return whether the beats of a sped-up trial are truer than those found at the stated rate."""
    trial_bpm = _bpm(trial, fs_hz)
    is_heart = len(stated) > 1 or _consecutive_correlation(signal, trial) > _MIN_SLOW_CORRELATION
    too_wide = is_heart and bool(width_note(signal, trial, fs_hz))
    return trial_bpm < _MIN_ORDINARY_BPM and (too_wide or not within_range(trial_bpm))


def detect_at_plausible_rate(
    signal: Floats, fs_hz: float, stretches: Ints, jobs: int | None
) -> BeatsAtRate:
    """Detect beats at the stated rate, unless the signal only makes sense slowed down or sped up.

    A rat's heart would otherwise be counted at half its rate, or not at all.
    """

    def detect(assumed_hz: float, spans: Ints) -> BeatsAtRate:
        found = find_qrs(signal, assumed_hz, spans, jobs)
        return BeatsAtRate(*keep_heartbeat(found, spans, assumed_hz), assumed_hz)

    def trial_beats(assumed_hz: float) -> Ints | None:
        """Return the beats in the middle of the longest stretch, if they cover enough of it."""
        first, last = stretches[np.diff(stretches).argmax()]
        spare = max(last - first - round(_TRIAL_S * assumed_hz), 0) // 2
        middle = np.array([[first + spare, last - spare]])
        beats = detect(assumed_hz, middle).beats
        return beats.centres if _coverage(beats, middle) > _MIN_COVERAGE else None

    stated = detect(fs_hz, stretches)
    bpm = _bpm(stated.beats.centres, fs_hz)
    sparse = _coverage(stated.beats, stretches) < _MIN_COVERAGE
    if sparse or bpm > _MAX_TRUSTED_BPM:
        trial = trial_beats(fs_hz / _SPEED_FACTOR)
        if trial is not None and _is_fast_heart(signal, trial, stated.beats.centres, fs_hz):
            return detect(fs_hz / _SPEED_FACTOR, stretches)
    if sparse or bpm < _MIN_TRUSTED_BPM:
        trial = trial_beats(fs_hz * _SPEED_FACTOR)
        if trial is not None and _is_slow_heart(signal, trial, stated.beats.centres, fs_hz):
            return detect(fs_hz * _SPEED_FACTOR, stretches)
    return stated
