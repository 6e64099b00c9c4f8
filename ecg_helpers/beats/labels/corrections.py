"""Apply a person's edits to what the detector found.

Detection never depends on edits, so the beats that a report shows are those that its edits meet.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Bools, Floats, Ints
from ...base.errors import ECGError
from ...io.edits import Edit
from ...recording import Span, nearest_sample, own_time
from ..detection.qrs import REFRACTORY_S
from ..detection.r_peaks import vertex
from ..result import Beats, either_side
from ..shapes import align, dominant, snippets
from .beat_types import filled_median

REACH_S = REFRACTORY_S / 2  # how near an edit must lie to its beat. No two beats are both so near.
_SNAP_S, _QRS_S, _ALIKE = 0.03, 0.06, 0.8  # an added beat moves so far, onto a QRS like the others
_TOO_LONG = 1.3  # times the usual interval


class Revision(NamedTuple):
    """The beats after some edits."""

    time_s: Floats
    origin: Ints  # each one's row among those that were detected, or -1
    action: NDArray[np.object_]  # as in `Beats.edited`
    spans: list[Span]


def _refuse(edit: Edit, beats: Beats, cause: str) -> ECGError:
    return ECGError(f"{beats.recording.source}: {edit.where}: {cause}")


def _check_place(edit: Edit, at_s: float, end_s: float, beats: Beats) -> None:
    first_s = beats.recording.start_s
    if not (first_s < end_s and at_s < first_s + beats.recording.duration_s):
        limits_s = beats.recording.file_time([first_s, first_s + beats.recording.duration_s])
        cause = "{:g} s is not in the recording ({:g} to {:g} s)".format(edit.time_s, *limits_s)
        raise _refuse(edit, beats, f"{cause}; give seconds from the start of the file.")
    for span in beats.bad_spans if edit.action == "add" else ():
        if span.start_s - REACH_S < at_s < span.end_s + REACH_S:
            cause = f"no beat can be added at {edit.time_s:g} s, which was skipped ({span.label})"
            raise _refuse(edit, beats, f"{cause}; delete the row.")


def revise(beats: Beats, edits: Sequence[Edit]) -> Revision:
    """Make the edits in order, and refuse one that meets no beat."""
    time_s, origin, spans = beats.time_s, np.arange(len(beats.time_s)), []
    action, removed_s = np.full(len(time_s), "", dtype=object), []
    for edit in edits:
        at_s, end_s = own_time(beats.recording, [edit.time_s, edit.end_s or edit.time_s]).tolist()
        _check_place(edit, at_s, end_s, beats)
        if edit.action == "exclude":
            spans.append(Span(at_s, end_s, "excluded"))
            continue
        row = int(np.abs(time_s - at_s).argmin())
        there, beat_s = abs(time_s[row] - at_s) <= REACH_S, beats.recording.file_time(time_s[row])
        if there and edit.action == "add":
            cause = f"there is a beat at {beat_s:.3f} s already"
            raise _refuse(edit, beats, f"{cause}; delete the row, or remove that first.")
        if edit.action == "add":
            row, new = int(np.searchsorted(time_s, at_s)), (at_s, -1, "add")
            time_s, origin, action = map(np.insert, (time_s, origin, action), [row] * 3, new)
        elif not there:
            cause = f"no beat is at {edit.time_s:.3f} s, and the nearest is at {beat_s:.3f} s"
            raise _refuse(edit, beats, f"{cause}; correct its time_s, or delete the row.")
        elif edit.action != "remove":
            action[row] = edit.action
        elif len(time_s) > 2:
            time_s, origin, action = (np.delete(each, row) for each in (time_s, origin, action))
            removed_s.append(at_s)
        else:
            raise _refuse(edit, beats, "it would leave one beat; leave the recording out instead.")
    for row in np.searchsorted(time_s, np.array(removed_s) - REACH_S):
        if row < len(action) and not action[row]:
            action[row] = "remove"
    return Revision(_snapped(beats, time_s, origin < 0), origin, action, _merged(spans, beats))


def _snapped(beats: Beats, time_s: Floats, added: Bools) -> Floats:
    """Line added beats up with their neighbours, since a hand is less exact than HRV needs."""
    recording, signal, time_s = beats.recording, beats.recording.signal_uv, time_s.copy()
    half, reach = round(_QRS_S * recording.fs_hz), round(_SNAP_S * recording.fs_hz)
    for row in np.flatnonzero(added):
        near = np.searchsorted(beats.time_s, time_s[row])
        times_s = np.r_[time_s[row], beats.time_s[max(near - 15, 0) : near + 15]]
        at = nearest_sample(recording, times_s)
        usual = dominant(snippets(signal, at[1:], half, half), np.ones(len(at) - 1))
        (best,), (match,) = align(signal, at[:1], usual, reach)
        if match > _ALIKE:
            tip = np.sign(usual[half]) * snippets(signal, np.array([best]), reach // 4, reach // 4)
            peak = vertex(signal, best - reach // 4 + tip.argmax(axis=1))[0]
            time_s[row] = recording.start_s + peak / recording.fs_hz
    return time_s


def _merged(spans: list[Span], beats: Beats) -> list[Span]:
    """Join spans that overlap, and cut them to the recording."""
    first_s, merged = beats.recording.start_s, list[Span]()
    for start_s, end_s, label in sorted(spans):
        if merged and start_s <= merged[-1].end_s:
            start_s, end_s = merged[-1].start_s, max(merged.pop().end_s, end_s)
        end_s = min(end_s, first_s + beats.recording.duration_s)
        merged.append(Span(max(start_s, first_s), end_s, label))
    return merged


def with_beats(beats: Beats, revision: Revision) -> Beats:
    """Put the revised beats in place of the detected ones, before any is judged."""
    ends_s = [span.end_s for span in beats.bad_spans]
    unbroken = np.diff(np.searchsorted(sorted(ends_s), revision.time_s)) == 0
    return replace(
        beats,
        time_s=revision.time_s,
        rr_s=either_side(np.diff(revision.time_s), unbroken),
        clipped=beats.clipped[revision.origin] & (revision.origin >= 0)[:, None],
    )


def with_labels(beats: Beats, revision: Revision) -> Beats:
    """Overrule the judgement of beats, and blank the excluded spans in place."""
    status, chance, rr_s = beats.status.copy(), beats.normal_chance.copy(), beats.rr_s.copy()
    action, recording = revision.action, beats.recording
    # What a real beat leaves when it is removed is no normal interval.
    long = (action == "remove") & (rr_s[:, 0] > _TOO_LONG * filled_median(rr_s[:, 0], 11))
    status[(long | np.r_[long[1:], False]) & (status == "ok")] = "pause"
    normal = (action == "ok") | ((action == "add") & (status == "artefact"))
    abnormal = (action == "ectopic") | (action == "artefact")
    status[normal], chance[normal] = "ok", 1
    status[abnormal], chance[abnormal] = action[abnormal], 0
    excluded = np.zeros(len(status), bool)
    beside_s = np.array([-2, 2]) / recording.fs_hz  # or a neighbour's epoch would touch the blank
    for span in revision.spans:
        first, last = np.searchsorted(beats.time_s, span[:2] + beside_s)
        excluded[first:last], chance[first:last] = True, 0
        rr_s[first : last + 1, 0] = rr_s[max(first - 1, 0) : last, 1] = np.nan
        recording.signal_uv[slice(*nearest_sample(recording, span[:2]))] = np.nan
    status[np.isnan(rr_s).any(axis=1)], status[excluded] = "edge", "excluded"
    if np.isnan(rr_s).all():
        raise ECGError(f"{recording.source}: its edits exclude every beat; leave it out instead.")
    return replace(
        beats,
        status=status,
        rr_s=rr_s,
        normal_chance=chance,
        ventricular=beats.ventricular & ~normal,
        bad_spans=tuple(sorted([*beats.bad_spans, *revision.spans])),
        edited=np.where(excluded, "exclude", action),
    )


def count_between(edits: Sequence[Edit], start_s: Floats, end_s: Floats) -> Ints:
    """Return how many edits touch each window, on the file's clock."""
    firsts = np.sort([edit.time_s for edit in edits])
    lasts = np.sort([edit.end_s or edit.time_s for edit in edits])
    return np.searchsorted(firsts, end_s + 1e-3) - np.searchsorted(lasts, start_s - 1e-3)
