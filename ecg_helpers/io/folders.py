"""Which files in a folder are recordings."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..base.errors import ECGError, ECGWarning
from ..base.outputs import is_output
from .channel import fold, names_ecg, names_intervals
from .formats.dicom import is_dicom
from .formats.wfdb_records import segment_headers
from .reading import READERS, TEXT_SUFFIXES, main_file
from .text.decoding import decode, split_line
from .text.layout import find_delimiter, is_datum

_DOCUMENT = re.compile(
    r"(readme|licen[cs]e|changes|sha256sums|participants|manifest)\b|.*_(events|channels|scans)\.tsv"
)
_UNREAD = (".dat", ".mat", ".eeg", ".npz", ".pkl", ".scp", ".xls", ".xlsx", ".xml")
_SNIFFED_BYTES, _LEAST_ROWS, _SHOWN = 200_000, 100, 20


def _why_not_text(path: Path) -> str:
    """Return why a text file is no recording. One that is in doubt is read."""
    is_document = bool(_DOCUMENT.match(path.name.lower()))
    try:
        text = decode(path, _SNIFFED_BYTES)[0]
    except (ECGError, OSError, EOFError):
        return "documents" * is_document
    delimiter = find_delimiter(text)
    rows = [split_line(line[:2000], delimiter) for line in text.split("\n", 2000)[:2000] if line]
    named = any(names_ecg(cell) or names_intervals(cell) for cell in rows[0])
    numbers = sum(any(map(is_datum, row)) and all(is_datum(c) for c in row if c) for row in rows)
    if {"times", "action"} <= set(map(fold, rows[0])):
        return "edits, which --edits applies"
    if {"file", "participantid"} & set(map(fold, rows[0])) and not (named and numbers):
        return "tables of files or people"
    if rows[0][:2] == ["onset", "duration"] or (is_document and numbers < _LEAST_ROWS):
        return "documents" * (is_document and not (named and numbers))
    return ""


def _sort(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[tuple[Path, str]]:
    """Yield each file that might be a recording, and why it is none. Hidden ones are passed by."""
    inside = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    above, segments = (*above, folder.resolve(), *folder.resolve().parents), set()
    for header in (path for path in inside if path.suffix == ".hea"):
        with suppress(OSError):
            segments |= set(segment_headers(header)) - {header}
    for path in inside:
        name = path.name.lower()
        if path.is_dir():
            yield from _sort(path, above) if path.resolve() not in above else ()
        elif path in segments:
            yield path, "parts of a WFDB record, which is read whole"
        elif name.endswith(tuple(READERS)):
            yield path, ""
        elif name.endswith(TEXT_SUFFIXES):
            why = "results of ecg-helpers" if is_output(path) else ""
            yield path, why or (_why_not_text(path) if path.is_file() else "")
        elif name.endswith(_UNREAD):
            if main_file(path) == path:
                yield path, "formats that are not read, or that lack their header"
        elif name != "dicomdir" and path.is_file():
            with suppress(OSError):
                yield from [(path, "")] * is_dicom(path)


def search(folder: Path) -> list[Path]:
    """Return the recordings in a folder and below it, and warn of what was skipped."""
    found = defaultdict(list)
    for path, why in _sort(folder):
        found[why].append(path)
    for why, paths in found.items():
        names = [path.relative_to(folder).as_posix() for path in paths[:_SHOWN]]
        more = f" and {len(paths) - _SHOWN:,} more" * (len(paths) > _SHOWN)
        if why:
            note = f"{folder}: skipped {why}: {', '.join(names)}{more}."
            warnings.warn(note, ECGWarning, stacklevel=4)
    if not found[""]:
        kinds = ", ".join([*READERS, *TEXT_SUFFIXES[:3]])
        raise ECGError(f"{folder}: it holds no recording; the files sought end in {kinds}.")
    return found[""]
