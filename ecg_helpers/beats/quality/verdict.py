"""The one verdict on a signal: where it holds a heartbeat, and whether that is clean enough."""

import numpy as np

from ...base.arrays import Bools, Floats, Ints, even_slices
from ...base.samples import median
from ...base.threads import in_threads
from ..detection.qrs import LIKELY, REFRACTORY_S, Candidates
from ..epochs import agreement_db, centred
from ..result import Beats, inner_rows
from ..shapes import norms, running_median

LONGEST_RR_S = 4.0
SLOWEST_BPM, FASTEST_BPM = 30, 260
LEAST_SEGMENT_SNR_DB = 5.0  # the paper's
_LEEWAY = 1.04  # so that a heart at a limit is not refused for its variability
_STEADY = 0.1  # how far a steady beat's intervals may lie from the usual ones
_SEGMENT_BEATS, _MEASURED_BEATS = 256, 64  # of each segment, so many give its SNR
_STRAY = 3  # a beat so many times the usual distance from the rest does not condemn them
_ROOM_FOR_A_BEAT = 1.4  # usual intervals: noise in a longer one may have hidden a beat
_LEAST_CLEAR = 4  # clear beats that a run must have, since noise can mimic two or three
_BESIDE_S = 10


def _breaks(found: Candidates, stretch: Ints, fs_hz: float) -> Bools:
    """Flag each gap around a stretch's beats that is too long, or whose noise may hide a beat."""
    rows, noise = np.flatnonzero(found.is_beat), np.flatnonzero(found.hidden > LIKELY)
    gaps, fenced = (
        np.diff(np.r_[stretch[0], found.centres[rows], stretch[1]]),
        np.r_[0, rows, len(found.centres)],
    )
    noisy = np.searchsorted(noise, fenced[1:], "right") > np.searchsorted(noise, fenced[:-1])
    room = np.zeros(len(gaps))
    if len(quiet := 1 + np.flatnonzero(~noisy[1:-1])):
        usual = np.interp(np.arange(1, len(rows)), quiet, running_median(1.0 * gaps[quiet], 15))
        room[1:-1] = _ROOM_FOR_A_BEAT * usual
    return (gaps > LONGEST_RR_S * fs_hz) | (noisy & (gaps > room))


def heartbeat(found: Candidates, stretches: Ints, fs_hz: float) -> tuple[Candidates, Ints]:
    """Return the beats that belong to a heartbeat, and the parts of stretches that hold none.

    Breaks cut the beats into runs. A run stands if it has enough clear beats, or if it has one
    and lies beside a run that has enough.
    """
    parts = [found.take(np.arange(*np.searchsorted(found.centres, ends))) for ends in stretches]
    breaks = [_breaks(own, ends, fs_hz) for own, ends in zip(parts, stretches, strict=True)]
    beats = Candidates._make(
        map(np.concatenate, zip(*(own.take(own.is_beat) for own in parts), strict=True))
    )
    run = np.cumsum(np.concatenate([np.r_[True, own[1:]][:-1] for own in breaks]))
    clear = np.bincount(run, beats.is_clear)[run]
    spotless = not (found.hidden > LIKELY).any() and not np.concatenate(breaks).any()
    anchors = beats.centres[clear >= (2 if spotless else _LEAST_CLEAR)]
    near = [np.searchsorted(anchors, beats.centres + side * _BESIDE_S * fs_hz) for side in (-1, 1)]
    keep = (clear >= 1) & (np.bincount(run, near[1] > near[0])[run] > 0)

    margin, empty = round(REFRACTORY_S / 2 * fs_hz), []
    for (first, last), broken in zip(stretches, breaks, strict=True):
        rows = slice(*np.searchsorted(beats.centres, [first, last]))
        kept, centres = keep[rows], beats.centres[rows][keep[rows]]
        broken = broken | np.r_[~kept, False] | np.r_[False, ~kept] | (not len(kept))
        spans = np.c_[np.r_[first, centres + margin], np.r_[centres - margin, last]]
        empty.append(
            spans[broken[np.r_[0, np.flatnonzero(kept) + 1]] & (spans[:, 1] > spans[:, 0])]
        )
    return beats.take(keep), np.concatenate(empty)


def steady(rr_s: Floats, ok: Bools) -> tuple[Floats, Bools]:
    """Return the usual intervals over each beat's own, and which normal beats have the usual."""
    stretch = median(rr_s[ok if ok.any() else ~ok], axis=0) / rr_s
    return stretch, ok & (np.abs(stretch - 1) < _STEADY).all(axis=1)


def steady_snr_db(beats: Beats, jobs: int | None) -> float | None:
    """Return how well steady, normal beats agree with their mean, a few minutes at a time."""

    def measure(rows: Ints) -> float:
        epochs = centred(beats.epochs(rows[:: (len(rows) - 1) // _MEASURED_BEATS + 1]))
        apart = norms(epochs - median(epochs, axis=0))
        return agreement_db(epochs[apart <= _STRAY * np.median(apart)])

    inner, ok = inner_rows(beats), beats.status == "ok"
    parts = [inner[part] for part in even_slices(len(inner), _SEGMENT_BEATS)]
    parts = [rows[steady(beats.rr_s[rows], ok[rows])[1]] for rows in parts]
    if not (parts := [rows for rows in parts if len(rows) >= 3]):
        return None
    return float(np.average(list(in_threads(measure, parts, jobs)), weights=list(map(len, parts))))


def within_range(bpm: float) -> bool:
    """Return whether the methods serve a heart rate."""
    return SLOWEST_BPM / _LEEWAY <= bpm <= FASTEST_BPM * _LEEWAY


def refusal(beats: Beats, least_snr_db: float = LEAST_SEGMENT_SNR_DB) -> str:
    """Return why nothing should be measured on these beats, or an empty string."""
    bpm, snr_db = 60 / np.nanmedian(beats.rr_s), beats.segment_snr_db
    if not within_range(bpm):
        return (
            f"the heart rate is {bpm:.0f} bpm, and the methods serve human hearts of "
            f"{SLOWEST_BPM} to {FASTEST_BPM} bpm; check the sampling rate (--fs)."
        )
    if snr_db is not None and snr_db < least_snr_db:
        return (
            f"too noisy: its beats agree with their mean at {snr_db:.1f} dB, under "
            f"{least_snr_db:g} dB; give a cleaner segment, or lower fit's --min-segment-snr-db."
        )
    ok, paced, spoiled = ((beats.status == name).sum() for name in ("ok", "paced", "artefact"))
    # With no steady beats to vouch for it, a heartbeat must outweigh its artefacts and its lapses.
    beatless_s = sum(end - start for start, end, label in beats.bad_spans if label == "no_beats")
    doubtful = ok + paced < spoiled or beatless_s > np.nansum(beats.rr_s[:, 0])
    if ok + paced < min(_LEAST_CLEAR, spoiled) or (snr_db is None and doubtful):
        return (
            f"too noisy: {ok} of its {len(beats.status)} beats are normal and clean; "
            "give a cleaner segment, or check the electrodes."
        )
    return ""
