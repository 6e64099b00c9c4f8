"""Which intervals count toward HRV, and whether a window's answer hangs on doubtful ones."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ..base.arrays import Bools, Floats
from ..beats import Beats
from ..beats.labels.intervals import classify_intervals
from ..beats.labels.status import MIN_NORMAL_CHANCE, irregularity_note, pauses
from ..io import RRList
from .variability import unbroken

_DOUBTFUL = 0.2, 0.95  # a beat whose chance of being normal lies between these could be either
_BY_TIMING = 0.2, 0.5, 0.8  # the same for an interval with no waveform, around where it counts
_LEAST_BY_TIMING = (
    0.2  # with a smaller share of normal intervals, timing cannot tell which they are
)
# Doubts may move SDNN by this factor, and by what timing a beat can resolve, but no more.
_MOST_SWAY, _RESOLVED_S = 1.22, 0.001
# An interval is alone if it leaves its neighbours by so many of the usual steps, and a sample.
_ALONE, _SAMPLE_S, _LEAST_FOR_ALONE = 4, 0.004, 12
_LEAST_READABLE, _ENOUGH_S = 0.5, 30  # as a share of a window, or else in seconds
_REMEDY = "--intervals all counts every interval."


class Intervals(NamedTuple):
    """Beats, each with flags for the interval that ends at it."""

    time_s: Floats
    normal: Bools  # of the beat itself
    valid: Bools
    # Of detected beats: the intervals that count if every doubt falls one way, and the other
    # way; and those that are not lost to noise.
    checks: tuple[Bools, Bools, Bools] | None = None
    least_share: float = 0  # of a window's intervals, so many must count

    def between(self, start_s: float, end_s: float) -> "Intervals":
        """Return those of a window. Its first beat has no interval."""
        rows = slice(*np.searchsorted(self.time_s, [start_s, end_s]))
        checks = self.checks and (self.checks[0][rows], self.checks[1][rows], self.checks[2][rows])
        own = self.time_s[rows], self.normal[rows], self.valid[rows]
        return Intervals(*own, checks, self.least_share)


def from_both(beats: Bools) -> Bools:
    """Flag the beats that are flagged, and whose predecessor is too."""
    return beats & np.r_[False, beats][:-1]


def detected(beats: Beats, which: str) -> Intervals:
    """Return ``all`` the intervals between detected beats, or the ``normal`` ones."""
    kept = beats.status != "excluded"
    time_s, status = beats.time_s[kept], beats.status[kept]
    before_s, chance = beats.rr_s[kept, 0], beats.normal_chance[kept]
    joined, clean = np.isfinite(before_s), status != "artefact"
    if which == "all":
        return Intervals(time_s, np.ones(len(joined), bool), joined)
    normal = clean & (chance > MIN_NORMAL_CHANCE)
    on_time = np.isin(status, ["ok", "low_snr"])  # HRV does not need a reliable shape
    pause = ~on_time & pauses(before_s, chance > MIN_NORMAL_CHANCE)
    whole = joined & ~((beats.edited[kept] == "remove") & ~on_time)
    valid = whole & ~pause & from_both(normal)
    strict = valid & from_both(chance > _DOUBTFUL[1])
    lenient = whole & from_both(chance > _DOUBTFUL[0])
    lenient &= from_both(normal) | ~pauses(before_s, joined)  # or else it hides a beat
    return Intervals(time_s, normal, valid, (strict, lenient, joined & clean))


def annotated(time_s: Floats, normal: Bools | None, joined: Bools | bool = True) -> Intervals:
    """Return the intervals between given beats, of which `normal` are so, or else all."""
    normal = np.ones(len(time_s), bool) if normal is None else normal
    joined = joined & np.r_[False, unbroken(time_s)][: len(time_s)]
    return Intervals(time_s, normal, joined & from_both(normal))


def listed(beats: RRList, which: str) -> tuple[Intervals, tuple[str, ...]]:
    """Return ``all`` of a list's intervals, or the ``normal`` ones; and notes on its rhythm."""
    found = annotated(beats.time_s, beats.normal if which == "normal" else None, beats.joined)
    if which == "all" or beats.normal is not None or not found.valid.any():
        return found, ()
    joined = found.valid
    chance, irregular = classify_intervals(
        np.where(joined, np.diff(beats.time_s, prepend=np.nan), np.nan)
    )
    lenient, valid, strict = (joined & (chance > least) for least in _BY_TIMING)
    notes = irregularity_note(beats.time_s, irregular)
    return found._replace(
        valid=valid, checks=(strict, lenient, joined), least_share=_LEAST_BY_TIMING
    ), notes


def _without_lone(rr_s: Floats) -> Floats:
    """Drop the intervals that stand alone, as those of an unrecognised ectopic beat do."""
    if len(rr_s) < _LEAST_FOR_ALONE:
        return rr_s
    off_s = np.abs(rr_s - median_filter(rr_s, 3, mode="mirror"))
    return rr_s[off_s <= _ALONE * np.median(np.abs(np.diff(rr_s))) + _SAMPLE_S]


def doubt(window: Intervals, duration_s: float) -> str:
    """Return why a window's variability cannot be trusted, or an empty string."""
    if window.checks is None:
        return ""
    rr_s = np.diff(window.time_s)
    valid, strict, lenient, readable = (rr_s[own[1:]] for own in (window.valid, *window.checks))
    if readable.sum() < min(_LEAST_READABLE * duration_s, _ENOUGH_S):
        return "Most of it is noise or gaps."
    if len(valid) < max(2, window.least_share * len(rr_s)):
        return f"Too few intervals lie between normal beats; {_REMEDY}"
    sdnn_s = valid.std(ddof=1)
    for other in (strict, lenient, _without_lone(valid)):
        low, high = sorted([sdnn_s, other.std(ddof=1) if len(other) > 1 else sdnn_s])
        if high > _MOST_SWAY * low + _RESOLVED_S:
            return f"Its variability hangs on a few intervals that may not be normal; {_REMEDY}"
    return ""
