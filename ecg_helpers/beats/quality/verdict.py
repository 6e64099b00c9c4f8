"""Whether a recording has enough clean beats to measure, and the paper's SNR of a segment."""

from collections import Counter
from typing import Literal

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
MIN_CLEAR_BEATS = 4  # noise can mimic two or three
ENOUGH_BEATS = 18  # so many clean beats suffice, whatever surrounds them
# A few will do in a short recording, if it has this many clean or ectopic beats to each noisy one.
_MIN_QUIET_RATIO = 2
_MIN_QUIET_RATIO_IF_ALL_READABLE = 1 / 3  # as when flutter waves distort beats, but hide none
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


def _beats_lost(beats: Beats, rr_s: float) -> float:
    """Return about how many beats lie in the spans that were skipped as noise."""
    noisy = (span for span in beats.bad_spans if span.label in ("no_beats", "saturated"))
    return sum(span.end_s - span.start_s for span in noisy) / rr_s


def _lack_of_clean_beats(beats: Beats, needs: Literal["time", "shape"], rr_s: float) -> str:
    counts = Counter(beats.status.tolist())
    n_distorted = counts["low_snr"] if needs == "shape" else 0
    n_clean = counts["ok"] + counts["paced"] + counts["low_snr"] - n_distorted
    if n_clean >= ENOUGH_BEATS:
        return ""
    n_unreadable = counts["artefact"] + round(_beats_lost(beats, rr_s))
    n_noisy = n_unreadable + n_distorted
    n_quiet = n_clean + counts["ectopic"] + counts["pause"]
    min_ratio = _MIN_QUIET_RATIO if n_unreadable else _MIN_QUIET_RATIO_IF_ALL_READABLE
    if n_clean >= min(MIN_CLEAR_BEATS, n_noisy) and n_quiet >= min_ratio * n_noisy:
        return ""
    cause = "mostly ectopic" if 2 * counts["ectopic"] > len(beats.status) else "too noisy"
    return (
        f"{cause}: {n_clean} of its {len(beats.status)} beats are normal with a reliable {needs}; "
        "give a cleaner or longer segment, or check the electrodes."
    )


def refusal(beats: Beats, needs: Literal["time", "shape"], min_snr_db: float | None = None) -> str:
    """Return why nothing should be measured on these beats, or an empty string.

    `needs` is what must be reliable in a beat for it to count as clean. With `min_snr_db`, the
    paper's rule decides in place of that count, if there are enough steady beats to apply it.
    """
    rr_s = float(np.nanmedian(beats.rr_s))
    if not within_range(60 / rr_s):
        return (
            f"the heart rate is {60 / rr_s:.0f} bpm, and the methods serve human hearts of "
            f"{SLOWEST_BPM} to {FASTEST_BPM} bpm; check the sampling rate (--fs)."
        )
    snr_db = beats.segment_snr_db
    if min_snr_db is None or snr_db is None:
        return _lack_of_clean_beats(beats, needs, rr_s)
    if snr_db < min_snr_db:
        return (
            f"too noisy: its beats agree with their mean at {snr_db:.1f} dB, under "
            f"{min_snr_db:g} dB; give a cleaner segment, or lower --min-segment-snr-db."
        )
    return ""
