"""Which recordings make up a cohort: files, folders or a manifest."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

from .._base.errors import ECGError, require
from .._base.files import PathLike
from ..recording import Recording
from ._channel import fold
from ._table import MISSING, decode
from .reading import READERS, TEXT_SUFFIXES, example, load, main_file

NUMERIC = ("age_months", "start_s", "end_s", "fs")
_KNOWN = {fold(name): name for name in ("file", "subject", "group", "unit", "channel", *NUMERIC)}
_KNOWN |= {"fshz": "fs"}
_NOT_RECORDINGS = re.compile(
    r"(readme|license|changes|sha256sums|participants|manifest)\b|.*_(events|channels|scans)\.tsv"
)


@dataclass(frozen=True)
class Entry:
    """One recording or segment of a cohort, not yet read."""

    path: Path | None  # None stands for the example
    columns: dict[str, Any]  # its row of the manifest, with at least `file`
    problem: str = ""  # why that row cannot be used
    notes: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)  # fs, unit and channel for all rows

    def get(self, name: str) -> Any:
        """Return a cell of its row, or else the option of that name."""
        value = self.columns.get(name)
        return self.options.get(name) if value in (None, "") else value

    def read(self) -> Recording:
        """Read it, cropped to its segment."""
        if self.problem:
            raise ECGError(self.problem)
        source = self.columns["file"]
        try:
            whole = (
                load(self.path, self.get("fs"), self.get("unit"), self.get("channel"))
                if self.path
                else example()
            )
        except ECGError as error:
            raise ECGError(str(error).replace(str(self.path), source, 1)) from None
        whole = replace(whole, source=source, notes=self.notes + whole.notes)
        limits = self.get("start_s"), self.get("end_s")
        if limits == (None, None):
            return whole
        segment = whole.crop(*limits)
        if (limits[1] or 0) > whole.duration_s + 1:
            note = f"the recording ends at {whole.duration_s:g} s, before its segment does."
            return replace(segment, notes=(*segment.notes, note))
        return segment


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
    for name in {"unit", "channel"} & set(columns):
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


def _search(folder: Path) -> Iterator[Path]:
    """Yield a folder's recordings, leaving out hidden files and this package's results."""
    inside = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    names = {path.name for path in inside}
    ours = {"hrv.csv", "twa.csv"}
    if names & {"summary.json", "report.html", "index.html"}:
        ours |= {"beats.csv", "recordings.csv", "means.csv"}
    for path in inside:
        name = path.name.lower()
        if path.is_dir():
            if path.resolve() not in (folder.resolve(), *folder.resolve().parents):
                yield from _search(path)
        elif name in ours or _NOT_RECORDINGS.match(name):
            continue
        elif name.endswith((*READERS, *TEXT_SUFFIXES)):
            yield path


def _segments(entry: Entry, pattern: str) -> list[Entry]:
    """Make an entry of each matching annotation. One with no duration runs to the next."""
    try:
        recording = entry.read()
    except ECGError:
        return [entry]  # which fails again in its turn
    spans, end_s = recording.annotations, recording.start_s + recording.duration_s
    found = []
    for start, end, label in spans:
        if fnmatchcase(label.casefold(), pattern.casefold()) and recording.start_s <= start < end_s:
            later = [span.start_s for span in spans if span.start_s > start]
            end = min(end if end > start else min(later, default=end_s), end_s)
            segment = {"segment": label, "start_s": start, "end_s": end}
            found.append(replace(entry, columns=entry.columns | segment))
    labels = ", ".join(sorted({span.label for span in spans})[:20]) or "none"
    problem = f"{recording.source}: no annotation matches {pattern!r}; its labels are: {labels}."
    return found or [replace(entry, problem=problem)]


def list_entries(
    sources: PathLike | Iterable[PathLike] = (),
    manifest: PathLike | None = None,
    segments: str | None = None,
    **options: Any,
) -> list[Entry]:
    """List a cohort. `options` (fs, unit, channel) serve where a manifest's cell is empty."""
    given = [sources] if isinstance(sources, str | Path) else list(sources)  # type: ignore[arg-type]
    if bool(given) == (manifest is not None):
        raise ECGError("give files or folders, or else a manifest, but not both.")
    entries = read_manifest(Path(manifest).expanduser()) if manifest is not None else []
    seen = set()
    for source in (Path(source).expanduser() for source in given):
        paths = list(_search(source)) if source.is_dir() else [main_file(source)]
        if not paths:
            kinds = ", ".join([*READERS, *TEXT_SUFFIXES[:3]])
            raise ECGError(f"{source}: it holds no recording; the files sought end in {kinds}.")
        for path in paths:
            if path.resolve() not in seen:
                seen.add(path.resolve())
                entries.append(Entry(path.absolute(), {"file": path.as_posix()}))
    entries = [replace(entry, options=options) for entry in entries]
    return [s for entry in entries for s in _segments(entry, segments)] if segments else entries


def with_columns(entries: Iterable[Entry], results: pd.DataFrame) -> pd.DataFrame:
    """Put each entry's own columns before its row of results, renaming any that would clash."""
    given = pd.DataFrame([entry.columns for entry in entries])
    given = given.astype({name: float for name in NUMERIC if name in given})
    given = given.rename(columns={name: f"manifest_{name}" for name in results.columns})
    return pd.concat([given, results.reset_index(drop=True)], axis=1)
