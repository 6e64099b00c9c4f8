"""Events, from a table in the layout of BIDS or from a file's own annotations."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..base.display import number_of
from ..base.errors import ECGError, ECGWarning
from ..base.files import PathLike, expand
from ..recording import Recording
from .channel import fold
from .rr_list import RRList
from .text.sheets import number, rows_of

_LABEL_COLUMNS = ("trial_type", "label", "condition", "description", "event")  # the first serves
_COLUMNS = {fold(name): name for name in ("onset", "duration", "file", *_LABEL_COLUMNS)}
_COLUMNS |= {fold("onset_s"): "onset", fold("duration_s"): "duration", "filename": "file"}
_PERSON_COLUMNS = ("subject", "participant", fold("participant_id"))
_DEFAULT_LABEL = "event"
_MIN_LIKENESS = 0.75  # of a misspelt label; four letters with two swapped have this much
_MAX_LISTED_LABELS = 20  # in an error


class Event(NamedTuple):
    """Something that happened during a recording."""

    onset_s: float  # from the start of the file
    duration_s: float  # 0 if it has none
    label: str
    file: str = ""
    where: str = ""  # its table and row, for messages; empty for a file's own annotation


Events: TypeAlias = PathLike | pd.DataFrame | Iterable[PathLike | float]
Patterns: TypeAlias = str | Sequence[str] | None


def _parse_row(cells: dict[str, str], where: str, marks: str) -> Event:
    try:
        onset_s = number("onset", cells["onset"], marks, remedy="give it in seconds, such as 12.5.")
        duration_s = number("duration", cells.get("duration", ""), marks) or 0.0
        if onset_s is None:
            raise ECGError("it has no onset; give the seconds from the start of the file.")
        if duration_s < 0:
            raise ECGError(
                f"duration is {duration_s:g}; give 0 or more seconds, or leave it empty."
            )
        if cells.get("file") == "":
            raise ECGError("its file is empty; name the recording in every row.")
    except ECGError as error:
        raise ECGError(f"{where}: {error}") from None
    label = next((cells[name] for name in _LABEL_COLUMNS if name in cells), _DEFAULT_LABEL)
    return Event(onset_s, duration_s, label or "n/a", cells.get("file", ""), where)


def _from_table(table: PathLike | pd.DataFrame) -> list[Event]:
    rows, marks = rows_of(table, "events", "onset", _COLUMNS)
    people = {
        cell for row in rows.values() for n, cell in row.items() if fold(n) in _PERSON_COLUMNS
    }
    if len(people) > 1 and not any("file" in row for row in rows.values()):
        raise ECGError(
            f"{next(iter(rows))}: the table names people, and not their recordings; "
            "add a column called `file`."
        )
    # Times such as 2,193 are usual here. One such as 5,53 shows that their mark is a decimal one.
    times = " ".join(f"{row['onset']} {row.get('duration')}" for row in rows.values())
    for mark in re.findall(r"(?:\d{4}|\b0)([.,])\d|\d([.,])(?:\d\d?|\d{4,})\b", times):
        marks = marks.replace("".join(mark), "")
    return [_parse_row(cells, where, marks) for where, cells in rows.items()]


def _without_repeats(events: list[Event]) -> list[Event]:
    """Keep the first of the rows that say the same, with a warning."""
    firsts: dict[tuple[Any, ...], Event] = {}
    repeats = []
    for event in events:
        if firsts.setdefault(event[:4], event) is not event:
            repeats.append(event.where)
    if repeats:
        note = f"{number_of(len(repeats), 'repeated event')} left out. The first: {repeats[0]}."
        warnings.warn(note, ECGWarning, stacklevel=4)
    return list(firsts.values())


def read_events(source: Events) -> list[Event]:
    """Read and check a table of events, or several, or a list of onsets."""
    is_one = isinstance(source, str | pd.DataFrame) or not isinstance(source, Iterable)
    items: list[Any] = [source] if is_one else list(source)  # type: ignore[arg-type]
    rows, onsets = [], []
    for index, item in enumerate(items):
        if isinstance(item, pd.DataFrame):
            rows += _from_table(item)
        elif isinstance(item, str | os.PathLike):
            rows += [event for path in expand(item) for event in _from_table(path)]
        elif isinstance(item, Real) and np.isfinite(float(item)):
            onsets.append(Event(float(item), 0.0, _DEFAULT_LABEL, where=f"events, item {index}"))
        else:
            raise ECGError(
                f"events holds {item!r:.40}; give a path, a DataFrame, or onsets in seconds."
            )
    if not rows + onsets:
        name = items[0] if items and isinstance(items[0], str | os.PathLike) else "events"
        raise ECGError(f"{name}: it lists no event; give a row for each.")
    return _without_repeats(rows) + onsets


def annotated_events(data: Recording | RRList) -> list[Event]:
    """Return a file's own annotations. A list of intervals has none."""
    spans = data.annotations if isinstance(data, Recording) else ()
    return [Event(start_s, max(end_s - start_s, 0), label) for start_s, end_s, label in spans]


def as_patterns(patterns: Patterns) -> list[str]:
    """Return one pattern, several or none as a list."""
    given = [patterns] if isinstance(patterns, str) else patterns or []
    if not isinstance(given, Iterable) or not all(isinstance(each, str) for each in given):
        raise ECGError(f"the label is {patterns!r}; give text such as 'play*', or a list of such.")
    return list(dict.fromkeys(filter(None, given)))


def matches(label: str, patterns: Iterable[str]) -> bool:
    """Whether a label is one of the patterns, or fits one that has wildcards. Case is ignored."""
    folded = label.casefold()
    return any(folded == p or fnmatchcase(folded, p) for p in map(str.casefold, patterns))


def _no_match(pattern: str, events: Sequence[Event]) -> str:
    if not events:
        return "it has no annotations; give a table of events with --events (events in Python)."
    first_rows = {event.label: event.where for event in reversed(events)}
    labels = sorted(first_rows)
    choices = ", ".join(labels[:_MAX_LISTED_LABELS]) + ", ..." * (len(labels) > _MAX_LISTED_LABELS)
    kind = "event" if events[0].where else "annotation"
    problem = f"no {kind} matches {pattern!r}; its labels are: {choices}."
    for nearest in get_close_matches(pattern.strip("*"), labels, 1):
        if first_rows[nearest]:
            problem += f" The nearest, {nearest!r}, is in {first_rows[nearest]}."
    return problem


def choose_events(
    events: Sequence[Event], patterns: Sequence[str], limits_s: tuple[float, float]
) -> tuple[list[Event], list[tuple[str, str]]]:
    """Return the events that match, in order of time; and each problem, after its label.

    A pattern that matches nothing is a problem, and so is a table's row outside the recording.
    """
    problems = [
        (pattern, _no_match(pattern, events))
        for pattern in patterns
        if not any(matches(event.label, [pattern]) for event in events)
    ]
    first_s, last_s = limits_s
    chosen = []
    for event in sorted(event for event in events if matches(event.label, patterns)):
        if first_s <= event.onset_s + event.duration_s and event.onset_s < last_s:
            chosen.append(event)
        elif event.where:
            problem = (
                f"{event.where}: the event is outside the recording; {event.label!r} is at "
                f"{event.onset_s:g} s, so give an onset from {first_s:g} to {last_s:g} s, or "
                "delete the row."
            )
            problems.append((event.label, problem))
    return chosen, problems


def misspelling_notes(events: Sequence[Event], patterns: Sequence[str]) -> list[str]:
    """Point out a table's labels that are much like a chosen one, but will not count as it."""
    counts = Counter(event.label for event in events if event.where)
    first_rows = {event.label: event.where for event in reversed(events)}
    chosen = [label for label, _ in counts.most_common() if matches(label, patterns)]
    repeated = [label for label in chosen if counts[label] > 1]
    spellings = {label.casefold(): label for label in reversed(chosen)}  # the commonest of each
    notes = []
    for label, count in counts.items():
        meant = spellings.get(label.casefold())
        if meant is None and count == 1:
            meant = next(iter(get_close_matches(label, repeated, 1, _MIN_LIKENESS)), None)
        if meant not in (None, label):
            notes.append(
                f"{first_rows[label]}: {label!r} does not count as {meant!r}; "
                "correct it if they mean the same."
            )
    return notes
