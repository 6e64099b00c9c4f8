"""Tell the runs of beats that a heart made from those that noise mimics.

A stretch of n beats has n + 1 gaps, counting one at each end. A gap is a break if it is too long,
or if noise may hide a beat in it. Breaks cut the beats into runs.
"""

import numpy as np

from ...base.arrays import Bools, Ints
from ..quality.verdict import LONGEST_RR_S, MIN_CLEAR_BEATS
from ..shapes import running_median
from .qrs import REFRACTORY_S, Candidates

_MAX_NOISY_GAP_RR = 1.4  # in usual intervals. Noise in a longer gap may have hidden a beat.
_USUAL_RR_BEATS = 15  # the usual interval is the median of this many that are free of noise
_MAX_WEAK_RUN_DISTANCE_S = 10  # farther from a reliable run, a few beats may well be noise


def _find_breaks(found: Candidates, stretch: Ints, fs_hz: float) -> Bools:
    """Flag the gaps of one stretch that are breaks."""
    beat_rows = np.flatnonzero(found.is_beat)
    noise_rows = np.flatnonzero(found.is_noisy)
    gaps = np.diff(np.r_[stretch[0], found.centres[beat_rows], stretch[1]])
    # A gap is noisy if any candidate in it is, or the beat at either of its ends.
    ends = np.r_[0, beat_rows, len(found.centres)]
    noisy = np.searchsorted(noise_rows, ends[1:], "right") > np.searchsorted(noise_rows, ends[:-1])
    max_noisy_gap = np.zeros(len(gaps))
    quiet = 1 + np.flatnonzero(~noisy[1:-1])
    if len(quiet):
        usual = running_median(gaps[quiet].astype(float), _USUAL_RR_BEATS)
        inner_gaps = np.arange(1, len(beat_rows))
        max_noisy_gap[1:-1] = _MAX_NOISY_GAP_RR * np.interp(inner_gaps, quiet, usual)
    return (gaps > LONGEST_RR_S * fs_hz) | (noisy & (gaps > max_noisy_gap))


def _beatless_spans(centres: Ints, keep: Bools, breaks: Bools, stretch: Ints, fs_hz: float) -> Ints:
    """Return the spans between a stretch's kept beats that hold a break or a dropped beat."""
    beside_dropped = np.r_[~keep, False] | np.r_[False, ~keep]
    bad_gap = breaks | beside_dropped | (len(centres) == 0)
    margin = round(REFRACTORY_S / 2 * fs_hz)
    starts = np.r_[stretch[0], centres[keep] + margin]
    stops = np.r_[centres[keep] - margin, stretch[1]]
    first_gaps = np.r_[0, np.flatnonzero(keep) + 1]  # of each span
    return np.c_[starts, stops][bad_gap[first_gaps] & (stops > starts)]


def keep_heartbeat(found: Candidates, stretches: Ints, fs_hz: float) -> tuple[Candidates, Ints]:
    """Return the beats that belong to a heartbeat, and the parts of stretches that hold none.

    A run is reliable if it has enough clear beats. A weaker run is kept too if it has one clear
    beat and lies near a reliable run.
    """
    parts = [found.take(np.arange(*np.searchsorted(found.centres, ends))) for ends in stretches]
    breaks = [_find_breaks(part, ends, fs_hz) for part, ends in zip(parts, stretches, strict=True)]
    beats = Candidates.joined(part.take(part.is_beat) for part in parts)
    # A run starts at the first beat of a stretch, and at each beat that follows a break.
    starts_run = np.concatenate([np.r_[True, flags[1:]][:-1] for flags in breaks])
    run = np.cumsum(starts_run)
    clear_in_run = np.bincount(run, beats.is_clear)[run]

    flawless = not found.is_noisy.any() and not np.concatenate(breaks).any()
    reliable = beats.centres[clear_in_run >= (2 if flawless else MIN_CLEAR_BEATS)]
    reach = _MAX_WEAK_RUN_DISTANCE_S * fs_hz
    first_near = np.searchsorted(reliable, beats.centres - reach)
    near_reliable = np.searchsorted(reliable, beats.centres + reach) > first_near
    keep = (clear_in_run >= 1) & (np.bincount(run, near_reliable)[run] > 0)

    beatless = []
    for stretch, flags in zip(stretches, breaks, strict=True):
        rows = slice(*np.searchsorted(beats.centres, stretch))
        beatless.append(_beatless_spans(beats.centres[rows], keep[rows], flags, stretch, fs_hz))
    return beats.take(keep), np.concatenate(beatless)
