"""Which files in a folder are recordings."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..base.display import first_few
from ..base.errors import ECGError, ECGWarning
from ..base.outputs import is_output
from .channel import fold, names_ecg, names_intervals
from .formats.recognition import READERS, TEXT_SUFFIXES, UNREAD_RECORDINGS, reader_of
from .formats.wfdb_records import segment_headers
from .reading import main_file
from .text.decoding import decode, split_line
from .text.layout import find_delimiter, is_datum

_DOCUMENT_NAME = re.compile(
    r"(readme|licen[cs]e|changes|sha256sums|participants|manifest)\b|.*_(channels|scans)\.tsv|(.*_)?events\."
)
_UNREAD_SUFFIXES = (".dat", *UNREAD_RECORDINGS)
_INDEX_HEADING = re.compile(
    r"(file)?(path|name)|(subject|patient|participant)(id)?|(record|ecg)id|age"
)
_INDEX_ROWS = 10  # these are enough to tell that a table lists files or people
_MAX_INSPECTED_BYTES = 200_000  # a text file is judged by its start, to keep the search quick
_MIN_NUMERIC_ROWS = 100  # with this many, a file that is named like a document is read anyway
_MAX_LISTED_FILES = 20  # in a warning


def _is_index(rows: list[list[str]], folder: Path) -> bool:
    """Whether a table has a column that gives each row a file or a person of its own."""
    headings, *first_rows = rows[: _INDEX_ROWS + 1]
    for heading, *cells in zip(headings, *first_rows, strict=False):
        if not cells or len(set(cells)) <= len(cells) / 2:
            continue
        if _INDEX_HEADING.fullmatch(fold(heading)):
            return True
        with suppress(OSError, ValueError):
            if all(cell and main_file(folder / cell).is_file() for cell in cells):
                return True
    return False


def _reason_to_skip_text(path: Path) -> str:
    """Return why a text file is not a recording, or "" if it may be one."""
    if not path.is_file():
        return ""
    has_document_name = _DOCUMENT_NAME.match(path.name.lower())
    try:
        text = decode(path, _MAX_INSPECTED_BYTES)[0]
    except (ECGError, OSError, EOFError):
        return "documents" if has_document_name else ""
    delimiter = find_delimiter(text)
    rows = [split_line(line[:2000], delimiter) for line in text.split("\n", 2000)[:2000] if line]
    columns = set(map(fold, rows[0]))
    if {fold("time_s"), "action"} <= columns:
        return "edits, which --edits applies"
    numeric_rows = sum(any(row) and all(is_datum(cell) for cell in row if cell) for row in rows)
    if numeric_rows and any(names_ecg(cell) or names_intervals(cell) for cell in rows[0]):
        return ""
    if columns & {"onset", fold("onset_s")} and columns & {"duration", fold("trial_type"), "label"}:
        return "events, which --events uses"
    if {"file", fold("participant_id")} & columns or _is_index(rows, path.parent):
        return "tables of files or people"
    if has_document_name and numeric_rows < _MIN_NUMERIC_ROWS:
        return "documents"
    return ""


def _starts_as_recording(path: Path) -> bool:
    try:
        return path.is_file() and reader_of(path) is not None
    except OSError:
        return False


def _classify(folder: Path, ancestors: tuple[Path, ...] = ()) -> Iterator[tuple[Path, str]]:
    """Yield each file that might be a recording, with the reason to skip it or else "".

    Hidden files are ignored. So is a link back to one of the `ancestors`, which would never end.
    """
    paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    ancestors = (*ancestors, folder.resolve(), *folder.resolve().parents)
    segments = set()
    for header in (path for path in paths if path.suffix == ".hea"):
        with suppress(OSError):
            segments |= set(segment_headers(header)) - {header}
    for path in paths:
        name = path.name.lower()
        if path.is_dir():
            if path.resolve() not in ancestors:
                yield from _classify(path, ancestors)
        elif path in segments:
            yield path, "parts of a WFDB record, which is read whole"
        elif main_file(path) != path:
            continue  # it is read through its header
        elif name.endswith(tuple(READERS)):
            yield path, ""
        elif name.endswith((".csv", ".npz")) and is_output(path):
            yield path, "results of ecg-helpers"
        elif name.endswith(TEXT_SUFFIXES):
            yield path, _reason_to_skip_text(path)
        elif name != "dicomdir" and _starts_as_recording(path):
            yield path, ""
        elif name.endswith(_UNREAD_SUFFIXES):
            yield path, "formats that are not read, or that lack their header"


def search(folder: Path) -> list[Path]:
    """Return the recordings in a folder and below it, and warn of what was skipped."""
    by_reason = defaultdict(list)
    for path, reason in _classify(folder):
        by_reason[reason].append(path)
    recordings = by_reason.pop("", [])
    for reason, paths in by_reason.items():
        names = first_few([p.relative_to(folder).as_posix() for p in paths], _MAX_LISTED_FILES)
        warnings.warn(f"{folder}: skipped {reason}: {names}.", ECGWarning, stacklevel=4)
    if not recordings:
        suffixes = ", ".join([*READERS, ".xml", ".ecg", *TEXT_SUFFIXES[:3]])
        raise ECGError(f"{folder}: it holds no recording; the files sought end in {suffixes}.")
    return recordings
