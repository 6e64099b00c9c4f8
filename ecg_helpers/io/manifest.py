"""Which recordings make up a cohort: files, folders or a manifest."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

from .._base.errors import ECGError, require
from .._base.files import PathLike
from ._channel import fold
from ._table import MISSING, decode
from .entry import Entry
from .folders import search
from .reading import main_file

NUMERIC = ("age_months", "start_s", "end_s", "fs")
_OPTIONS = ("unit", "rr_unit", "channel")
_KNOWN = {fold(name): name for name in ("file", "subject", "group", *_OPTIONS, *NUMERIC)}
_KNOWN |= {"fshz": "fs"}


def _sheet_rows(path: Path) -> Iterator[list[str]]:
    """Yield the cells of every sheet as they are shown, so that ``007`` keeps its zeros."""

    def shown(cell: Any) -> str:
        if isinstance(cell.value, int) and re.fullmatch("0+", cell.number_format or ""):
            return str(cell.value).zfill(len(cell.number_format))
        return "" if cell.value is None else str(cell.value).removesuffix(" 00:00:00")

    openpyxl = require("openpyxl", "formats")
    try:
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), data_only=True)
    except Exception as error:
        raise ECGError(f"it is not an Excel workbook ({error}); save it as .xlsx or CSV.") from None
    for sheet in book.worksheets:
        rows = [[shown(cell) for cell in row] for row in sheet.iter_rows()]
        if any(map(_is_header, rows)):
            yield from rows
            return


def _is_header(row: list[str]) -> bool:
    return "file" in map(fold, row)


def _rows(path: Path) -> tuple[list[list[str]], tuple[str, ...], str]:
    """Return the cells, what was assumed, and the marks that might group thousands."""
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return list(_sheet_rows(path)), (), ","
    text, guessed = decode(path)
    notes = ("the manifest is not UTF-8, and was read as Windows-1252; check its accents.",)
    for delimiter in "\t;,|":
        head = csv.reader(text.split("\n")[:50], delimiter=delimiter, skipinitialspace=True)
        if any(_is_header(row) and len(row) > 1 for row in head):
            break
    else:
        delimiter = "\x1f"
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = list(reader)
    if text.count('"') % 2 and any("\n" in cell for row in rows for cell in row):
        raise ECGError("a quotation mark is never closed, and swallows rows; close or delete it.")
    continental = delimiter == ";" or (delimiter == "\t" and re.search(r"\d,\d", text))
    return rows, notes if guessed else (), ",." if continental else ","


def _number(name: str, cell: str, marks: str) -> float | None:
    if cell.casefold() in MISSING:
        return None
    if re.fullmatch(rf"[1-9]\d{{0,2}}[{marks}]\d{{3}}", cell):
        raise ECGError(
            f"{name} is {cell!r}, which may be thousands or decimals; "
            "drop the mark from thousands, or add a 0 to decimals."
        )
    plain = re.sub(r"(?<=\d)[\s'](?=\d{3})", "", cell).replace(",", ".")
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", plain):
        raise ECGError(f"{name} is {cell!r}; give a plain number, or leave the cell empty.")
    return float(plain)


def _locate(cell: str, folder: Path) -> tuple[Path, tuple[str, ...]]:
    """Find a manifest's file, which may be written as on another machine."""
    for spelling in (cell, cell.replace("\\", "/")):
        path = main_file(folder / Path(spelling).expanduser())
        if path.exists():
            return path, ()
    windows = PureWindowsPath(cell)
    tails = range(1, len(windows.parts)) if windows.drive else [0]
    for parts in (windows.parts[first:] for first in tails):
        found = [folder]
        for part in parts:
            inside = (p for f in found if f.is_dir() for p in f.iterdir())
            found = [p for p in inside if p.name.casefold() == part.casefold()]
        if len(found) == 1:
            return found[0], (f"read {found[0].relative_to(folder)}, beside the manifest.",)
    return path, ()


def _entry(names: list[str], row: list[str], where: str, folder: Path, marks: str) -> Entry:
    cells = row + [""] * (len(names) - len(row))
    columns: dict[str, Any] = {n: cell for n, cell in zip(names, cells, strict=False) if n}
    problems = []
    if any(cells[len(names) :]):
        problems.append("it has more cells than the header; quote any cell that holds a comma.")
    if not columns["file"]:
        problems.append("its file is empty; fill it in, or delete the row.")
    for name in (name for name in NUMERIC if name in columns):
        try:
            columns[name] = _number(name, columns[name], marks)
        except ECGError as error:
            columns[name] = None
            problems.append(str(error))
    for name in set(_OPTIONS) & set(columns):
        columns[name] = "" if columns[name].casefold() in MISSING else columns[name]
    path, notes = _locate(columns["file"], folder)
    return Entry(path, columns, f"{where}: {problems[0]}" if problems else "", notes)


def read_manifest(path: Path) -> list[Entry]:
    """Read a CSV or Excel manifest. A bad row becomes an entry that says what is wrong."""
    try:
        rows, notes, marks = _rows(path)
        rows = [[cell.strip().strip("\u200b") for cell in row] for row in rows]
        top = next((i for i, row in enumerate(rows) if _is_header(row)), None)
        if top is None:
            raise ECGError("no column is called 'file'; add a header row that has one.")
        names = [_KNOWN.get(fold(name), name) for name in rows[top]]
        while not names[-1]:
            names.pop()
        if twice := [name for name in names if name and names.count(name) > 1]:
            raise ECGError(f"two columns are called {twice[0]!r}; rename one.")
        entries = [
            _entry(names, row, f"{path.name}, row {line}", path.absolute().parent, marks)
            for line, row in enumerate(rows[top + 1 :], top + 2)
            if any(row) and row != rows[top] and not (row[0][:2] == "# " and not any(row[1:]))
        ]
        if not entries:
            raise ECGError("it lists no recording; add a row for each.")
    except (ECGError, OSError, csv.Error) as error:
        cause = f"{error.strerror}; check the path." if isinstance(error, OSError) else error
        raise ECGError(f"{path}: {cause}") from None
    return [replace(entries[0], notes=notes + entries[0].notes), *entries[1:]]


def list_entries(
    sources: PathLike | Iterable[PathLike] = (),
    manifest: PathLike | None = None,
    segments: str | None = None,
    **options: Any,
) -> list[Entry]:
    """List a cohort. `options`, such as fs, serve where a manifest's cell is empty."""
    given = [sources] if isinstance(sources, str | Path) else list(sources)  # type: ignore[arg-type]
    if bool(given) == (manifest is not None):
        raise ECGError("give files or folders, or else a manifest, but not both.")
    table = None if manifest is None else Path(manifest).expanduser()
    entries = read_manifest(table) if table else []
    seen = set()
    for source in (Path(source).expanduser() for source in given):
        for path in search(source) if source.is_dir() else [main_file(source)]:
            if path.resolve() not in seen:
                seen.add(path.resolve())
                entries.append(Entry(path.absolute(), {"file": path.as_posix()}))
    entries = [replace(entry, options=options, manifest=table) for entry in entries]
    return [s for entry in entries for s in entry.segments(segments)] if segments else entries


def with_columns(entries: Iterable[Entry], results: pd.DataFrame) -> pd.DataFrame:
    """Put each entry's own columns before its row of results, renaming any that would clash."""
    given = pd.DataFrame([entry.columns for entry in entries])
    given = given.astype({name: float for name in NUMERIC if name in given})
    given = given.rename(columns={name: f"manifest_{name}" for name in results.columns})
    return pd.concat([given, results.reset_index(drop=True)], axis=1)
