"""Which recordings make up a cohort: files, folders or a manifest."""

import os
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..base.checks import check_type
from ..base.errors import ECGError
from ..base.files import PathLike, expand, readable
from ..base.memo import Memo
from .channel import fold, names_ecg, names_intervals
from .entry import Entry
from .folders import search
from .formats.recognition import TEXT_SUFFIXES
from .reading import main_file
from .text.decoding import MISSING
from .text.sheets import TOO_MANY_CELLS, headings, naming_sheet, number, read_sheet

NUMERIC_COLUMNS = ("age_months", "start_s", "end_s", "fs")
_READING_COLUMNS = ("unit", "rr_unit", "channel")
_COLUMNS = ("file", "subject", "group", *_READING_COLUMNS, *NUMERIC_COLUMNS)
_COLUMN_SPELLINGS = {fold(name): name for name in _COLUMNS} | {"fshz": "fs"}


def _locate(cell: str, folder: Path) -> tuple[Path, tuple[str, ...]]:
    """Find a manifest's file, which may be written as on another machine."""
    for spelling in (cell, cell.replace("\\", "/")):
        path = main_file(folder / Path(spelling).expanduser())
        if path.exists():
            return path, ()
    windows = PureWindowsPath(cell)
    # Ignore case, and try ever shorter ends of a path that names a drive.
    firsts = range(1, len(windows.parts)) if windows.drive else [0]
    for parts in (windows.parts[first:] for first in firsts):
        found = [folder]
        for part in parts:
            inside = (p for f in found if f.is_dir() for p in f.iterdir())
            found = [p for p in inside if readable(p.name).casefold() == part.casefold()]
        if len(found) == 1:
            name = readable(found[0].relative_to(folder))
            return found[0], (f"read {name}, beside the manifest.",)
    return path, ()


def _entry(
    names: list[str], row: list[str], where: str, folder: Path, marks: str, numeric: tuple[str, ...]
) -> Entry:
    cells = row + [""] * (len(names) - len(row))
    columns: dict[str, Any] = {n: cell for n, cell in zip(names, cells, strict=False) if n}
    problems = []
    if any(cells[len(names) :]):
        problems.append(TOO_MANY_CELLS)
    if not columns["file"]:
        problems.append("its file is empty; fill it in, or delete the row.")
    for name in (name for name in numeric if name in columns):
        try:
            columns[name] = number(name, columns[name], marks)
        except ECGError as error:
            columns[name] = None
            problems.append(str(error))
    for name in set(_READING_COLUMNS) & set(columns):
        columns[name] = "" if columns[name].casefold() in MISSING else columns[name]
    path, notes = _locate(columns["file"], folder)
    return Entry(path, columns, f"{where}: {problems[0]}" if problems else "", notes)


def read_manifest(path: Path, numbers: tuple[str, ...] = ()) -> list[Entry]:
    """Read a CSV or Excel manifest. A bad row becomes an entry that says what is wrong.

    `numbers` names further columns that a study takes as numbers.
    """
    known = _COLUMN_SPELLINGS | {fold(name): name for name in numbers}
    folder = path.absolute().parent
    with naming_sheet(path):
        names, rows, guessed, marks = read_sheet(path, "file", known)
        entries = [
            _entry(names, row, f"{path.name}, row {line}", folder, marks, NUMERIC_COLUMNS + numbers)
            for line, row in rows.items()
        ]
        if not entries:
            raise ECGError("it lists no recording; add a row for each.")
    if guessed:
        note = "the manifest is not UTF-8, and was read as Windows-1252; check its accents."
        entries[0] = replace(entries[0], notes=(note, *entries[0].notes))
    return entries


def _mistaken_table(path: Path, channel: str | int | None) -> str:
    """Return what to do with a manifest or edits that were given as a recording, or else ""."""
    if not path.name.lower().endswith((*TEXT_SUFFIXES, ".xlsx")):
        return ""
    if {fold("time_s"), "action"} <= (names := headings(path, "action")):
        remedy = "it holds edits, not a recording; give each such file an --edits of its own."
    elif names := headings(path, "file"):
        remedy = "it is a manifest, not a recording; give it with --manifest (manifest= in Python)."
    else:
        return ""
    is_chosen = fold(str(channel)) in names - {"action", "file"}
    holds_data = is_chosen or any(names_ecg(name) or names_intervals(name) for name in names)
    return "" if holds_data else f"{path.as_posix()}: {remedy}"


def list_entries(
    sources: PathLike | Iterable[PathLike] = (),
    manifest: PathLike | None = None,
    **options: Any,
) -> list[Entry]:
    """List a cohort. `options`, such as fs, serve where a manifest's cell is empty."""
    is_one = isinstance(sources, str) or not isinstance(sources, Iterable)
    given: list[Any] = [sources] if is_one else list(sources)  # type: ignore[arg-type]
    for source in given:
        check_type("fit_cohort", source, (str, os.PathLike), "paths; fit takes a Recording")
    if bool(given) == (manifest is not None):
        raise ECGError("give files or folders, or else a manifest, but not both.")
    table = None if manifest is None else Path(manifest).expanduser()
    entries = read_manifest(table) if table else []
    seen = set()
    for source in chain.from_iterable(map(expand, given)):
        for path in search(source) if source.is_dir() else [main_file(source)]:
            if path.resolve() not in seen:
                seen.add(path.resolve())
                problem = "" if source.is_dir() else _mistaken_table(path, options.get("channel"))
                name = readable(path.as_posix())
                entries.append(Entry(path.absolute(), {"file": name}, readable(problem)))
    if given and all(entry.problem for entry in entries):
        raise ECGError(entries[0].problem)
    memo = Memo()
    return [replace(entry, options=options, manifest=table, memo=memo) for entry in entries]


def with_columns(
    entries: Iterable[Entry], results: pd.DataFrame, owners: ArrayLike | None = None
) -> pd.DataFrame:
    """Put each entry's own columns before its results, renaming any that would clash.

    `owners` gives the entry of each row, where they do not go one to one. It becomes the index.
    """
    given = pd.DataFrame([entry.columns for entry in entries])
    given = given.astype({name: float for name in NUMERIC_COLUMNS if name in given})
    given = given.rename(columns={name: f"manifest_{name}" for name in results.columns})
    given = given if owners is None else given.take(owners)
    return pd.concat([given, results.set_axis(given.index)], axis=1)
