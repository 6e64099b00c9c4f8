"""Find a file's beats once, for all of its segments.

A segment's beats are taken from those of the whole file, so its first and last beats have their
true neighbours, and every segment has the same polarity. In a long file that would cost too much
for a few short segments, so each is searched with a margin. Either way, a segment's results do not
depend on which other segments are asked for.
"""

from dataclasses import replace

from ..beats.finding import Detection, Settings, detect
from ..io.entry import Entry
from ..recording import Recording, limits_of

MAX_WHOLE_SEARCH_S = 3 * 3600  # longer than a visit to a lab, and much shorter than a Holter's day
SEARCH_MARGIN_S = 60  # which holds the neighbours that a beat's label mostly depends on


def detect_entry(entry: Entry, whole: Recording, settings: Settings, jobs: int | None) -> Detection:
    """Return the beats of an entry, given the whole of one lead of its file."""
    part = entry.own_part(whole)
    if not entry.is_segment:
        return detect(part, settings, entry.edits, jobs)
    searched = whole
    if len(whole.signal_uv) / whole.fs_hz > MAX_WHOLE_SEARCH_S:
        start_s, end_s = limits_of(part)
        searched = whole.crop(max(start_s - SEARCH_MARGIN_S, 0), end_s + SEARCH_MARGIN_S)
    # An edited segment gets a search of its own, so a mistake in its edits fails no other.
    channel = whole.origin and whole.origin.channel
    step = f"edited beats of {channel}" if entry.edits else f"beats of {channel}"
    arguments = limits_of(searched), settings, entry.edits
    shared = entry.shared(step, arguments, lambda: detect(searched, settings, entry.edits, jobs))
    found = shared.segment(part)
    clean = found.lead.recording
    noted = replace(clean, notes=clean.notes + entry.notes_on(whole))
    return found._replace(lead=replace(found.lead, recording=noted))
