"""Read ``edits.csv``: what a person has corrected, and in which recording."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from ..base.errors import ECGError, ECGWarning, check_option
from ..base.files import PathLike
from .channel import fold
from .text.sheets import TOO_MANY_CELLS, naming_sheet, number, read_sheet

ACTIONS = ("add", "remove", "ok", "ectopic", "artefact", "exclude")
_KNOWN = {fold(name): name for name in ("time_s", "action", "end_s", "file")}
_UNNAMED = ("array", "MNE Raw")  # sources that no row could name


class Edit(NamedTuple):
    """One row. Its times are seconds from the start of the file."""

    time_s: float
    action: str
    end_s: float | None
    file: str
    where: str  # its table and row, for messages


Edits: TypeAlias = PathLike | pd.DataFrame | Sequence[PathLike | Edit] | None


def _edit(cells: dict[str, str], where: str) -> Edit:
    try:
        action = cells.get("action", "").casefold().replace("artifact", "artefact")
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
    file = re.sub(r"^'(?=\s*[=+\-@])", "", cells.get("file", ""))  # it kept a formula from running
    return Edit(time_s, action, end_s if action == "exclude" else None, file, where)


def _from_file(path: Path) -> list[Edit]:
    with naming_sheet(path):
        names, rows, *_ = read_sheet(path, "action", _KNOWN)
    for line, row in rows.items():
        if any(row[len(names) :]):
            raise ECGError(f"{path}, row {line}: {TOO_MANY_CELLS}")
    cells = {line: dict(zip(names, row, strict=False)) for line, row in rows.items()}
    return [_edit(row, f"{path}, row {line}") for line, row in cells.items()]


def read_edits(source: Edits) -> list[Edit]:
    """Read and check the edits in a file, in several, or in a DataFrame."""
    if isinstance(source, pd.DataFrame):
        texts = source.map(lambda cell: "" if pd.isna(cell) else str(cell).strip())
        texts = texts.rename(columns=lambda name: _KNOWN.get(fold(str(name)), name))
        return [_edit(dict(row), f"edits, row {index}") for index, row in texts.iterrows()]
    found = []
    for each in [source] if isinstance(source, str | os.PathLike) else source or ():
        if not isinstance(each, Edit | str | os.PathLike):
            raise ECGError(f"edits holds a {type(each).__name__}; give a path, or a DataFrame.")
        found += [each] if isinstance(each, Edit) else _from_file(Path(each).expanduser())
    return found


def _parts(name: PathLike) -> list[str]:
    """Split a path from any system. A WFDB record has one name, whichever of its files is given."""
    plain = re.sub(r"\.(hea|dat)$", "", str(name))
    return [part for part in re.split(r"[/\\]", plain) if part not in ("", ".", "..")]


def named(file: str, recordings: Sequence[tuple[str, Path]]) -> set[Path]:
    """Return which recordings a `file` cell could mean, given each one's name and resolved path.

    It is the name, or else the path or its end, or else that without its extension.
    """
    resolved, parts = Path(file).resolve(), _parts(file)
    for found in (
        (path for name, path in recordings if name == file),
        (path for _, path in recordings if path == resolved),
        (path for _, path in recordings if _parts(path)[-len(parts) :] == parts),
        (path for _, path in recordings if _parts(path.parent / path.stem)[-len(parts) :] == parts),
    ):
        if paths := set(found):
            return paths
    return set()


def edits_of(source: Edits, recording: str) -> list[Edit]:
    """Read the edits that are for one recording."""
    edits = read_edits(source)
    files = {edit.file for edit in edits} - {""}
    if not files or (recording in _UNNAMED and len(files) == 1):
        return edits
    own = [(recording, Path(recording).resolve())]
    mine = {file for file in files if named(file, own)}
    found = [edit for edit in edits if edit.file in mine or not edit.file]
    if not found:
        note = f"{recording}: no edit was applied, since their `file` cells name other recordings."
        warnings.warn(note, ECGWarning, stacklevel=3)
    return found
