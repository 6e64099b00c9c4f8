"""Read ``edits.csv``: what a person has corrected, and in which recording."""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeAlias, TypeVar

import pandas as pd

from ..base.display import first_few
from ..base.errors import ECGError, ECGWarning, check_option
from ..base.files import PathLike, expand, readable
from ..base.outputs import OUTDATED, is_output
from ..recording import Origin, Recording
from .channel import channels_called, fold
from .edit_rounds import Edit, combine_rounds
from .events import Event
from .reading import contents_of
from .text.sheets import headings, number, rows_of

ACTIONS = ("add", "remove", "ok", "ectopic", "artefact", "exclude")
_UNDO = "undo_"  # before an action, it takes that edit back
_HEADINGS = ("time_s", "action", "end_s", "file", "channel", "saved_at", "carried_over")
_COLUMNS = {fold(name): name for name in _HEADINGS}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_SOURCES_WITH_NO_FILE = ("array", "MNE Raw")
_MAX_LISTED = 5  # files or edits, in a note

Edits: TypeAlias = PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame | Edit] | None
_Row = TypeVar("_Row", Edit, Event)


def _unguarded(cell: str) -> str:
    """Remove the apostrophe that stops a spreadsheet from running a name as a formula."""
    return re.sub(r"^'(?=\s*[=+\-@])", "", cell)


def _in_utc(saved_at: str) -> str:
    """Write a time so that later ones sort after it. One with no time zone counts as none."""
    with suppress(ValueError, OverflowError):
        if (moment := datetime.fromisoformat(saved_at)).tzinfo:
            return moment.astimezone(UTC).isoformat(timespec="milliseconds")
    return ""


def _parse_row(cells: dict[str, str], where: str, table: int) -> Edit:
    try:
        written = cells.get("action", "").casefold().replace("artifact", "artefact")
        action = written.removeprefix(_UNDO)
        check_option("its action", action, ACTIONS)
        time_s, end_s = (number(name, cells.get(name, "")) for name in ("time_s", "end_s"))
        if time_s is None:
            raise ECGError("it has no time_s; give the seconds from the start of the file.")
        if action == "exclude" and (end_s is None or end_s <= time_s):
            raise ECGError("exclude runs from time_s to end_s; give a later end_s.")
        if action != "exclude" and end_s not in (None, time_s):
            raise ECGError(f"{action} is for one beat; empty its end_s, or use exclude for a span.")
    except ECGError as error:
        raise ECGError(f"{where}: {error}") from None
    # A DataFrame turns a column of positions into floats if some of its cells are empty.
    channel = re.sub(r"^(\d+)\.0$", r"\1", _unguarded(cells.get("channel", "")))
    return Edit(
        time_s,
        action,
        end_s if action == "exclude" else None,
        _unguarded(cells.get("file", "")),
        where,
        channel="" if channel.casefold() == "all" else channel,
        taken_back=written != action,
        saved_at=_in_utc(cells.get("saved_at", "")),
        carried_over=cells.get("carried_over", "").casefold() == "yes",
        table=table,
    )


def _natural_order(path: Path) -> str:
    """Sort ``round2`` before ``round10``, and ``edits`` before ``edits (1)``."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path.with_suffix("")))


def _tables_in(folder: Path) -> list[Path]:
    """Return the tables of edits in a folder and below it, and warn of any other table."""
    found, others = list[Path](), list[str]()
    for path in sorted(folder.rglob("*"), key=_natural_order):
        inside = path.relative_to(folder)
        is_hidden = any(part == OUTDATED or part.startswith((".", "~$")) for part in inside.parts)
        if is_hidden or path.suffix.lower() not in _TABLE_SUFFIXES or is_output(path):
            continue
        if fold("time_s") in headings(path, "action"):
            found.append(path)
        else:
            others.append(inside.as_posix())
    if not found:
        raise ECGError(
            f"{folder}: no table in it has the columns time_s and action; "
            "put the files that the reports saved there, or leave out --edits."
        )
    if others:
        names = first_few(others, _MAX_LISTED)
        note = f"{folder}: skipped files without the columns time_s and action: {names}."
        warnings.warn(note, ECGWarning, stacklevel=5)
    return found


def _items(source: Edits) -> Iterator[Edit | PathLike | pd.DataFrame]:
    """Yield each edit or table that was given, with a folder's tables in its place."""
    is_one = isinstance(source, str | os.PathLike | pd.DataFrame)
    for item in [source] if is_one else source or ():  # type: ignore[union-attr]
        if isinstance(item, str | os.PathLike):
            for path in expand(item):
                yield from _tables_in(path) if path.is_dir() else [path]
        elif isinstance(item, Edit | pd.DataFrame):
            yield item
        else:
            raise ECGError(f"edits holds a {type(item).__name__}; give a path, or a DataFrame.")


def read_edits(source: Edits) -> list[Edit]:
    """Read and check every row of some files, folders or DataFrames."""
    edits = []
    for table, item in enumerate(_items(source)):
        if isinstance(item, Edit):
            edits.append(item)
        else:
            rows, _ = rows_of(item, "edits", "action", _COLUMNS)
            edits += [_parse_row(cells, where, table) for where, cells in rows.items()]
    return edits


def refuse_edits(edits: Sequence[Edit], source: str) -> None:
    """Refuse edits for beats that no report shows."""
    if edits:
        raise ECGError(
            f"{source}: {edits[0].where}: edits correct the beats that a report shows, "
            "and not those of a list, of annotations or of Hamilton's detector; leave one out."
        )


def note_dropped(results: Path, dropped: Sequence[Edit]) -> None:
    """Say that edits which some results had are not in those that replace them."""
    if dropped:
        examples = [f"{edit.action} at {edit.time_s:.3f} s" for edit in dropped]
        warnings.warn(
            f"{results}: {len(dropped):,} of its edits were taken back or not given again "
            f"({first_few(examples, _MAX_LISTED)}), so the results that have them are in "
            f"{OUTDATED}/. If you did not take them back, give their file too, with --edits.",
            ECGWarning,
            stacklevel=5,
        )


def _path_parts(path: PathLike) -> list[str]:
    """Split a path from any system. A WFDB record has one name, whichever of its files is given."""
    plain = re.sub(r"\.(hea|dat)$", "", readable(path))
    return [part for part in re.split(r"[/\\]", plain) if part not in ("", ".", "..")]


def named(file: str, recordings: Sequence[tuple[str, Path]]) -> set[Path]:
    """Return which recordings a `file` cell could mean, given each one's name and resolved path.

    The first of these to match decides: the name, the whole path, the end of the path, and the
    end of the path without its extension.
    """
    resolved = Path(file).resolve()
    parts = _path_parts(file)

    def ends_with_file(path: Path) -> bool:
        return _path_parts(path)[-len(parts) :] == parts

    return (
        {path for name, path in recordings if name == file}
        or {path for _, path in recordings if path == resolved}
        or {path for _, path in recordings if ends_with_file(path)}
        or {path for _, path in recordings if ends_with_file(path.parent / path.stem)}
    )


def rows_for(rows: list[_Row], recording: str) -> list[_Row]:
    """Return the edits or events of one recording. A row with no `file` applies to any."""
    files = {row.file for row in rows} - {""}
    if recording in _SOURCES_WITH_NO_FILE and len(files) == 1:
        return rows
    recordings = [(recording, Path(recording).resolve())]
    matching_files = {file for file in files if named(file, recordings)}
    return [row for row in rows if row.file in matching_files or not row.file]


def _is_for_lead(channel: str, lead: Recording) -> bool:
    """Whether a `channel` cell means a lead, by its name or by its position in its file."""
    origin = lead.origin or Origin()
    if channel == str(origin.channel) or channels_called([lead.channel or ""], channel):
        return True
    if origin.path and channel.isdecimal() and not origin.derived:
        with suppress(ECGError):
            contents = contents_of(Path(origin.path), origin.fs_hz)
            return contents.choose(origin.channel)[0] == int(channel)
    return False


def edits_of(source: Edits, recording: str, leads: Sequence[Recording] = ()) -> list[Edit]:
    """Read the edits for one recording, and for any of its `leads`."""
    edits = read_edits(source)
    applicable = rows_for(edits, recording)
    channels = {edit.channel for edit in applicable} - {""}
    # A lead that has no name is taken to be the one that the edits name, if they name only one.
    if leads and (len(channels) > 1 or any(lead.channel for lead in leads)):
        own = {name for name in channels if any(_is_for_lead(name, lead) for lead in leads)}
        applicable = [edit for edit in applicable if edit.channel in own or not edit.channel]
    if edits and not applicable:
        other = "`channel` cells name other leads" if channels else "`file` cells name other files"
        note = f"{recording}: no edit was applied, since their {other}."
        warnings.warn(note, ECGWarning, stacklevel=3)
    return combine_rounds(applicable)
