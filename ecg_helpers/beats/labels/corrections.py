"""Apply a person's edits to what the detector found.

Detection never depends on edits, so the beats that a report shows are those that its edits meet.
Beats are added and removed first. Those with a new neighbour are then labelled again, and the
person's labels are put on top.
The report's ``replay.js`` follows the same rules, and a test holds the two to each other.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Floats, Ints
from ...base.errors import ECGError
from ...io.edit_rounds import MAX_EDIT_OFFSET_S, Edit
from ...recording import Recording, Span, limits_of, nearest_sample, sample_time
from ..detection.locating import Located
from ..detection.r_peaks import refine_peaks
from ..lead import Lead
from ..shapes import align, commonest_shape, snippets
from ..timing import BeforeEdits, Timing, intervals_around
from .beat_types import filled_median

_MAX_SNAP_S = 0.03  # an added beat moves at most this far, since a click is less exact than HRV
_MIN_SNAP_CORRELATION = 0.8  # with its neighbours' QRS; a beat of another shape stays where it is
_SNAP_NEIGHBOURS = 15  # on each side
_HALF_QRS_S = 0.06
EXCLUSION_SLACK_SAMPLES = 2  # or a neighbour's epoch would touch the blanked signal
MAX_JOINED_RR_RATIO = 1.3  # to the usual interval; a longer one lost a real beat, not a false one


class Revision(NamedTuple):
    """The beats after some edits."""

    time_s: Floats
    detected_row: Ints  # each beat's row among those that were detected, or -1 if it was added
    action: NDArray[np.object_]  # as in `Beats.edited`
    excluded: list[Span]


def _bad_edit(edit: Edit, lead: Lead, cause: str) -> ECGError:
    return ECGError(f"{lead.recording.source}: {edit.where}: {cause}")


def _check_place(edit: Edit, lead: Lead) -> None:
    """Refuse an edit outside the recording, and a beat that is added where there is no signal."""
    first_s, last_s = limits_of(lead.recording)
    if not (first_s < (edit.end_s or edit.time_s) and edit.time_s < last_s):
        cause = f"{edit.time_s:g} s is not in the recording ({first_s:g} to {last_s:g} s)"
        raise _bad_edit(edit, lead, f"{cause}; give seconds from the start of the file.")
    if edit.action != "add":
        return
    for span in lead.bad_spans:
        if span.start_s - MAX_EDIT_OFFSET_S < edit.time_s < span.end_s + MAX_EDIT_OFFSET_S:
            cause = f"no beat can be added at {edit.time_s:g} s, which was skipped ({span.label})"
            raise _bad_edit(edit, lead, f"{cause}; delete the row.")


def revise(located: Located, edits: Sequence[Edit]) -> Revision:
    """Make the edits in order, and refuse one that meets no beat."""
    lead = located.lead
    time_s = located.time_s
    detected_row = np.arange(len(time_s))
    action = np.full(len(time_s), "", dtype=object)
    excluded, removed_s = [], []
    for edit in edits:
        _check_place(edit, lead)
        row = int(np.abs(time_s - edit.time_s).argmin())
        meets_beat = abs(time_s[row] - edit.time_s) <= MAX_EDIT_OFFSET_S
        if edit.end_s is not None:
            excluded.append(Span(edit.time_s, edit.end_s, "excluded"))
        elif edit.action == "add":
            if meets_beat:
                cause = f"there is a beat at {time_s[row]:.3f} s already"
                raise _bad_edit(edit, lead, f"{cause}; delete the row, or remove that first.")
            row = int(np.searchsorted(time_s, edit.time_s))
            time_s = np.insert(time_s, row, edit.time_s)
            detected_row = np.insert(detected_row, row, -1)
            action = np.insert(action, row, "add")
        elif not meets_beat:
            cause = f"no beat is at {edit.time_s:.3f} s, and the nearest is at {time_s[row]:.3f} s"
            raise _bad_edit(edit, lead, f"{cause}; correct its time_s, or delete the row.")
        elif edit.action != "remove":
            action[row] = edit.action
        elif len(time_s) > 2:
            time_s = np.delete(time_s, row)
            detected_row = np.delete(detected_row, row)
            action = np.delete(action, row)
            removed_s.append(edit.time_s)
        else:
            raise _bad_edit(edit, lead, "it would leave one beat; leave the recording out instead.")
    for next_row in np.searchsorted(time_s, np.array(removed_s) - MAX_EDIT_OFFSET_S):
        if next_row < len(action) and not action[next_row]:
            action[next_row] = "remove"
    # A beat by the end of an excluded span stays put, on the side on which the person saw it.
    ends_s = np.ravel([span[:2] for span in excluded])
    movable = [
        row
        for row in np.flatnonzero(detected_row < 0).tolist()
        if not (np.abs(ends_s - time_s[row]) <= MAX_EDIT_OFFSET_S).any()
    ]
    time_s = _snapped(located, time_s, movable)
    return Revision(time_s, detected_row, action, _merged(excluded, lead.recording))


def _snapped(located: Located, time_s: Floats, added_rows: Sequence[int]) -> Floats:
    """Move each added beat onto its R peak, if it looks like the detected beats around it."""
    recording = located.lead.recording
    signal = recording.signal_uv
    half = round(_HALF_QRS_S * recording.fs_hz)
    reach = round(_MAX_SNAP_S * recording.fs_hz)
    time_s = time_s.copy()
    for row in added_rows:
        place = np.searchsorted(located.time_s, time_s[row])
        nearby = slice(max(place - _SNAP_NEIGHBOURS, 0), place + _SNAP_NEIGHBOURS)
        neighbours = nearest_sample(recording, located.time_s[nearby])
        template = commonest_shape(snippets(signal, neighbours, half, half))
        aligned, correlation = align(
            signal, nearest_sample(recording, [time_s[row]]), template, reach
        )
        if correlation[0] > _MIN_SNAP_CORRELATION:
            tip = np.sign(template[half]) * snippets(signal, aligned, reach // 4, reach // 4)
            peak = refine_peaks(signal, aligned - reach // 4 + tip.argmax(axis=1))
            time_s[row] = sample_time(recording, peak)[0]
    return time_s


def _merged(spans: list[Span], recording: Recording) -> list[Span]:
    """Join spans that overlap, and cut them to the recording."""
    first_s, last_s = limits_of(recording)
    merged: list[Span] = []
    for start_s, end_s, label in sorted(spans):
        if merged and start_s <= merged[-1].end_s:
            earlier = merged.pop()
            start_s, end_s = earlier.start_s, max(earlier.end_s, end_s)
        merged.append(Span(max(start_s, first_s), min(end_s, last_s), label))
    return merged


def with_revised_beats(located: Located, revision: Revision) -> Located:
    """Put the revised beats in place of the detected ones, before any is labelled."""
    span_ends_s = sorted(span.end_s for span in located.lead.bad_spans)
    unbroken = np.diff(np.searchsorted(span_ends_s, revision.time_s)) == 0
    rows = revision.detected_row
    own_s = revision.time_s + (located.lead.r_offset_s or 0)
    nearest = nearest_sample(located.lead.recording, own_s)
    return located._replace(
        time_s=revision.time_s,
        rr_s=intervals_around(np.diff(revision.time_s), unbroken),
        peaks=np.where(rows >= 0, located.peaks[rows], nearest),
        noise_chance=np.where(rows >= 0, located.noise_chance[rows], 0.0),
    )


def with_labels_kept(
    detected: tuple[Timing, list[Lead]], revised: tuple[Timing, list[Lead]], revision: Revision
) -> tuple[Timing, list[Lead]]:
    """Give the labels from before the edits to each beat that has both of its old neighbours.

    The models read a long stretch of rhythm. Without this, a few edits could change the labels of
    beats that a person has looked at and left alone.
    """
    (old_timing, old_leads), (timing, new_leads) = detected, revised
    rows = revision.detected_row
    follows = np.diff(np.r_[-1, np.where(rows < 0, np.nan, rows), len(old_timing.time_s)]) == 1
    kept = follows[:-1] & follows[1:]
    labels = {
        name: np.where(kept, getattr(old_timing, name)[rows], getattr(timing, name))
        for name in ("status", "normal_chance", "ventricular", "irregular")
    }
    leads = []
    for old, new in zip(old_leads, new_leads, strict=True):
        kept_s = timing.time_s[kept] + (new.r_offset_s or 0)
        noisy_s = np.union1d(np.intersect1d(old.noisy_s, kept_s), np.setdiff1d(new.noisy_s, kept_s))
        leads.append(replace(new, noisy_s=noisy_s))
    return timing._replace(**labels), leads


def with_added_beats_timed(timing: Timing, revision: Revision) -> Timing:
    """Trust the time of each added beat. Its shape is still judged in each lead."""
    timed = (revision.detected_row < 0) & (timing.status == "artefact")
    return timing._replace(
        status=np.where(timed, "ok", timing.status),
        normal_chance=np.where(timed, 1, timing.normal_chance),
        ventricular=timing.ventricular & ~timed,
    )


def before_edits(
    detected_s: Floats,
    detected_status: NDArray[np.object_],
    revision: Revision,
    revised_status: NDArray[np.object_],
) -> BeforeEdits:
    """Join a lead's statuses from before beats were added and removed, and from after."""
    added = revision.detected_row < 0
    of_detected = np.full(len(detected_s), "", dtype=object)
    of_detected[revision.detected_row[~added]] = revised_status[~added]
    columns = (
        np.r_[detected_s, revision.time_s[added]],
        np.r_[detected_status, np.full(added.sum(), "", dtype=object)],
        np.r_[of_detected, revised_status[added]],
    )
    order = np.argsort(columns[0], kind="stable")
    return BeforeEdits._make(values[order] for values in columns)


def with_revised_labels(timing: Timing, revision: Revision, recording: Recording) -> Timing:
    """Put a person's labels in place of ours, and mark the beats that they excluded."""
    status = timing.status.copy()
    normal_chance = timing.normal_chance.copy()
    rr_s = timing.rr_s.copy()
    action = revision.action

    usual_s = filled_median(rr_s[:, 0], 11)
    ends_pause = (action == "remove") & (rr_s[:, 0] > MAX_JOINED_RR_RATIO * usual_s)
    starts_pause = np.r_[ends_pause[1:], False]
    status[(starts_pause | ends_pause) & (status == "ok")] = "pause"
    normal = action == "ok"
    status[normal] = "ok"
    normal_chance[normal] = 1
    abnormal = (action == "ectopic") | (action == "artefact")
    status[abnormal] = action[abnormal]
    normal_chance[abnormal] = 0

    excluded = np.zeros(len(status), bool)
    slack_s = EXCLUSION_SLACK_SAMPLES / recording.fs_hz
    for start_s, end_s, _ in revision.excluded:
        first, last = np.searchsorted(timing.time_s, [start_s - slack_s, end_s + slack_s])
        excluded[first:last] = True
        rr_s[first : last + 1, 0] = np.nan
        rr_s[max(first - 1, 0) : last, 1] = np.nan
    if np.isnan(rr_s).all():
        raise ECGError(f"{recording.source}: its edits exclude every beat; leave it out instead.")
    status[np.isnan(rr_s).any(axis=1)] = "edge"
    status[excluded] = "excluded"
    normal_chance[excluded] = 0
    return timing._replace(
        status=status,
        rr_s=rr_s,
        normal_chance=normal_chance,
        ventricular=timing.ventricular & ~normal,
        edited=np.where(excluded, "exclude", action),
    )


def with_spans_blanked(lead: Lead, spans: Sequence[Span]) -> Lead:
    """Add spans to a lead's bad ones, and blank them in its clean signal, in place."""
    for start_s, end_s, _ in spans:
        first, last = nearest_sample(lead.recording, [start_s, end_s])
        lead.recording.signal_uv[first:last] = np.nan
    return replace(lead, bad_spans=tuple(sorted([*lead.bad_spans, *spans])))


def count_between(edits: Sequence[Edit], start_s: Floats, end_s: Floats) -> Ints:
    """Return how many edits touch each window."""
    firsts_s = np.sort([edit.time_s for edit in edits])
    lasts_s = np.sort([edit.end_s or edit.time_s for edit in edits])
    rounding_s = 1e-3  # of the times in a table of edits
    begun = np.searchsorted(firsts_s, end_s + rounding_s)
    return begun - np.searchsorted(lasts_s, start_s - rounding_s)
