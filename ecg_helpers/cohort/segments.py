"""Find a file's beats once, for all of its segments.

A segment's beats are taken from those of the whole file, so its first and last beats have their
true neighbours, and every segment has the same polarity. In a long file that would cost too much
for a few short segments, so each is searched with a margin. Either way, a segment's results do not
depend on which other segments are asked for.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from ..base.errors import ECGError
from ..beats.finding import Detection, Settings, detect, detect_leads
from ..io.entry import Entry
from ..recording import Recording, limits_of

_Found = TypeVar("_Found")
MAX_WHOLE_SEARCH_S = 3 * 3600  # longer than a visit to a lab, and much shorter than a Holter's day
SEARCH_MARGIN_S = 60  # which holds the neighbours that a beat's label mostly depends on


def _searched(whole: Recording, part: Recording) -> Recording:
    """Return the stretch of a lead in which a segment's beats are sought."""
    if len(whole.signal_uv) / whole.fs_hz <= MAX_WHOLE_SEARCH_S:
        return whole
    start_s, end_s = limits_of(part)
    return whole.crop(max(start_s - SEARCH_MARGIN_S, 0), end_s + SEARCH_MARGIN_S)


def _search_once(
    entry: Entry, lead: Recording, settings: Settings, search: Callable[[], _Found]
) -> _Found:
    """Share a search among a file's segments. `lead` is the stretch that is searched."""
    # An edited segment gets a search of its own, so a mistake in its edits fails no other.
    channel = "all leads" if entry.wants_all_leads else lead.origin and lead.origin.channel
    step = f"edited beats of {channel}" if entry.edits else f"beats of {channel}"
    return entry.shared(step, (limits_of(lead), settings, entry.edits), search)


def _own_segment(entry: Entry, whole: Recording, shared: Detection) -> Detection:
    found = shared.segment(entry.own_part(whole))
    clean = found.lead.recording
    noted = replace(clean, notes=clean.notes + entry.notes_on(whole))
    return found._replace(lead=replace(found.lead, recording=noted))


def detect_entry(entry: Entry, whole: Recording, settings: Settings, jobs: int | None) -> Detection:
    """Return the beats of an entry, given the whole of one lead of its file."""
    part = entry.own_part(whole)
    if not entry.is_segment:
        return detect(part, settings, entry.edits, jobs)
    searched = _searched(whole, part)
    search = partial(detect, searched, settings, entry.edits, jobs)
    return _own_segment(entry, whole, _search_once(entry, searched, settings, search))


def detect_entry_leads(
    entry: Entry, wholes: dict[str, Recording], settings: Settings, jobs: int | None
) -> dict[str, Detection | ECGError]:
    """Return the beats of an entry in each lead, given the whole of every lead of its file."""
    parts = {name: entry.own_part(whole) for name, whole in wholes.items()}
    if not entry.is_segment:
        return detect_leads(parts, settings, entry.edits, jobs)
    searched = {name: _searched(wholes[name], part) for name, part in parts.items()}
    search = partial(detect_leads, searched, settings, entry.edits, jobs)
    shared = _search_once(entry, next(iter(searched.values())), settings, search)
    return {
        name: own if isinstance(own, ECGError) else _own_segment(entry, wholes[name], own)
        for name, own in shared.items()
    }
