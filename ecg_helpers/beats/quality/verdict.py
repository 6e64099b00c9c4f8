"""Whether a signal's beats are clean enough to measure. Every command asks here."""

import numpy as np

from ...base.arrays import Bools, Floats, Ints, even_slices
from ...base.samples import median
from ...base.threads import in_threads
from ..detection.gain_changes import gains_at
from ..epochs import agreement_db, centred
from ..result import Beats, inner_rows
from ..shapes import norms

LONGEST_RR_S = 4.0  # twice the interval at the slowest rate; a longer one is a break in the beats
SLOWEST_BPM = 30  # the methods were built and tested from this rate
FASTEST_BPM = 260  # up to this one
MIN_SEGMENT_SNR_DB = 5.0  # the limit of the paper on the lognormal model
MIN_CLEAR_BEATS = 4  # noise can mimic two or three
_RATE_LEEWAY = 1.04  # so that a heart at a limit is not refused for its variability
_MAX_STEADY_RR_CHANGE = 0.1  # an epoch is stretched by its intervals, so others do not line up
_SEGMENT_BEATS = 256  # SNR is measured a few minutes at a time, since the shape drifts
_MAX_MEASURED_BEATS = 64  # of each segment, for speed
_MAX_DISTANCE_RATIO = 3  # to the usual distance from the median beat; one outlier must not reject


def steady(rr_s: Floats, ok: Bools) -> tuple[Floats, Bools]:
    """Return the usual intervals over each beat's own, and which ok beats have the usual ones."""
    stretch = median(rr_s[ok] if ok.any() else rr_s, axis=0) / rr_s
    return stretch, ok & (np.abs(stretch - 1) < _MAX_STEADY_RR_CHANGE).all(axis=1)


def steady_snr_db(beats: Beats, jobs: int | None) -> float | None:
    """Return how well steady, normal beats agree with their mean, or None if there are too few."""
    gains = np.abs(gains_at(beats.recording, beats.changes, beats.time_s))

    def measure(rows: Ints) -> float:
        rows = rows[:: (len(rows) - 1) // _MAX_MEASURED_BEATS + 1]
        epochs = centred(beats.epochs(rows))
        epochs /= gains[rows, None]  # a change of gain is not noise
        distances = norms(epochs - median(epochs, axis=0))
        return agreement_db(epochs[distances <= _MAX_DISTANCE_RATIO * np.median(distances)])

    inner = inner_rows(beats)
    ok = beats.status == "ok"
    segments = []
    for part in even_slices(len(inner), _SEGMENT_BEATS):
        rows = inner[part]
        _, is_steady = steady(beats.rr_s[rows], ok[rows])
        if is_steady.sum() >= 3:
            segments.append(rows[is_steady])
    if not segments:
        return None
    snr_db = list(in_threads(measure, segments, jobs))
    return float(np.average(snr_db, weights=[len(rows) for rows in segments]))


def within_range(bpm: float) -> bool:
    """Return whether the methods serve a heart rate."""
    return SLOWEST_BPM / _RATE_LEEWAY <= bpm <= FASTEST_BPM * _RATE_LEEWAY


def refusal(beats: Beats, min_snr_db: float = MIN_SEGMENT_SNR_DB) -> str:
    """Return why nothing should be measured on these beats, or an empty string."""
    bpm = 60 / np.nanmedian(beats.rr_s)
    if not within_range(bpm):
        return (
            f"the heart rate is {bpm:.0f} bpm, and the methods serve human hearts of "
            f"{SLOWEST_BPM} to {FASTEST_BPM} bpm; check the sampling rate (--fs)."
        )
    snr_db = beats.segment_snr_db
    if snr_db is not None and snr_db < min_snr_db:
        return (
            f"too noisy: its beats agree with their mean at {snr_db:.1f} dB, under "
            f"{min_snr_db:g} dB; give a cleaner segment, or lower fit's --min-segment-snr-db."
        )
    n_ok, n_paced, n_noisy = ((beats.status == name).sum() for name in ("ok", "paced", "artefact"))
    n_clean = n_ok + n_paced
    beatless_s = sum(end - start for start, end, label in beats.bad_spans if label == "no_beats")
    # Without an SNR to go by, clean beats must outweigh the noisy ones, and the time with none.
    mostly_noise = n_clean < n_noisy or beatless_s > np.nansum(beats.rr_s[:, 0])
    if n_clean < min(MIN_CLEAR_BEATS, n_noisy) or (snr_db is None and mostly_noise):
        return (
            f"too noisy: {n_ok} of its {len(beats.status)} beats are normal and clean; "
            "give a cleaner segment, or check the electrodes."
        )
    return ""
