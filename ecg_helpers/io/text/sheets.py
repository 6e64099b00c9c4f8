"""Small tables that people keep in a spreadsheet: manifests, edits and events."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ...base.errors import ECGError, require
from ...base.files import PathLike
from ..channel import fold
from .decoding import EXPORT_ADVICE, MISSING, ONE_COLUMN, decode

TOO_MANY_CELLS = "it has more cells than the header; quote any cell that holds a comma."
_LINES_TO_FIND_HEADER = 50
_BYTES_TO_FIND_HEADER = 100_000
_EXCEL_SUFFIXES = (".xlsx", ".xlsm")


class Sheet(NamedTuple):
    """A table's cells, as text."""

    names: list[str]
    rows: dict[int, list[str]]  # by the number that a spreadsheet shows
    guessed: bool  # whether the encoding was a guess
    marks: str  # the marks that might group thousands in this file's numbers


def _is_header(row: list[str], key: Collection[str]) -> bool:
    """Whether a row has the heading that the table must have, in one of its spellings."""
    return any(fold(cell) in key for cell in row)


def _as_shown(cell: Any) -> str:
    """Return a cell as Excel shows it, so that ``007`` keeps its zeros and a date has no time."""
    if isinstance(cell.value, int) and re.fullmatch("0+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return "" if cell.value is None else str(cell.value).removesuffix(" 00:00:00")


def _excel_rows(path: Path, key: Collection[str]) -> list[list[str]]:
    """Return the rows of the first sheet that has the column `key`."""
    openpyxl = require("openpyxl", "formats")
    try:
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), data_only=True)
    except Exception as error:
        raise ECGError(f"it is not an Excel workbook ({error}); save it as .xlsx or CSV.") from None
    for sheet in book.worksheets:
        rows = [[_as_shown(cell) for cell in row] for row in sheet.iter_rows()]
        if any(_is_header(row, key) for row in rows):
            return rows
    return []


def _delimiter(text: str, key: Collection[str]) -> str:
    """Return the delimiter that makes `key` one of several headings."""
    head = text.split("\n")[:_LINES_TO_FIND_HEADER]
    for delimiter in "\t;,|":
        rows = csv.reader(head, delimiter=delimiter, skipinitialspace=True)
        if any(_is_header(row, key) and len(row) > 1 for row in rows):
            return delimiter
    return ONE_COLUMN


def _read_rows(path: Path, key: Collection[str]) -> tuple[list[list[str]], bool, str]:
    """Return every row, and the values for `Sheet.guessed` and `Sheet.marks`."""
    if path.suffix.lower() in _EXCEL_SUFFIXES:
        return _excel_rows(path, key), False, ","
    text, guessed = decode(path)
    delimiter = _delimiter(text, key)
    rows = list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))
    if text.count('"') % 2 and any("\n" in cell for row in rows for cell in row):
        raise ECGError("a quotation mark is never closed, and swallows rows; close or delete it.")
    # Where the comma is the decimal mark, a point may group thousands.
    has_decimal_commas = delimiter == ";" or (delimiter == "\t" and re.search(r"\d,\d", text))
    return rows, guessed, ",." if has_decimal_commas else ","


def number(
    name: str,
    cell: str,
    marks: str = "",
    remedy: str = "give a plain number, or leave the cell empty.",
) -> float | None:
    """Read a cell of the column `name`. Refuse it if one of `marks` could be grouping thousands."""
    if cell.casefold() in MISSING:
        return None
    if marks and re.fullmatch(rf"[1-9]\d{{0,2}}[{marks}]\d{{3}}", cell):
        raise ECGError(
            f"{name} is {cell!r}, which may be thousands or decimals; "
            "drop the mark from thousands, or add a 0 to decimals."
        )
    plain = re.sub(r"(?<=\d)[\s'](?=\d{3})", "", cell).replace(",", ".")
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", plain):
        raise ECGError(f"{name} is {cell!r}; {remedy}")
    return float(plain)


def read_sheet(path: Path, key: str, known: Mapping[str, str]) -> Sheet:
    """Read a table, from the first row that has the heading `key`.

    `known` gives the usual spelling of each expected heading, by its form after `fold`.
    """
    spellings = {spelling for spelling, name in known.items() if name == key}
    rows, guessed, marks = _read_rows(path, spellings)
    rows = [[cell.strip().strip("\u200b") for cell in row] for row in rows]  # zero-width spaces
    header_index = next((i for i, row in enumerate(rows) if _is_header(row, spellings)), None)
    if header_index is None:
        raise ECGError(f"no column is called {key!r}; add a header row that has one.")
    header = rows[header_index]
    names = [known.get(fold(name), name) for name in header]
    while not names[-1]:
        names.pop()
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise ECGError(f"two columns are called {repeated[0]!r}; rename one.")
    filled = {
        line: row
        for line, row in enumerate(rows[header_index + 1 :], start=header_index + 2)
        if any(row) and row != header and not _is_comment(row)
    }
    return Sheet(names, filled, guessed, marks)


def headings(path: Path, key: str) -> set[str]:
    """Return a table's headings, after `fold`. There are none unless `key` is among them."""
    try:
        if path.suffix.lower() in _EXCEL_SUFFIXES:
            rows: Iterable[list[str]] = _excel_rows(path, [key])
        else:
            text = decode(path, _BYTES_TO_FIND_HEADER)[0]
            lines = text.split("\n")[:_LINES_TO_FIND_HEADER]
            rows = csv.reader(lines, delimiter=_delimiter(text, [key]), skipinitialspace=True)
        return set(map(fold, next((row for row in rows if _is_header(row, [key])), [])))
    except (ECGError, OSError, EOFError, csv.Error):
        return set()


def rows_of(
    table: PathLike | pd.DataFrame, kind: str, key: str, known: Mapping[str, str]
) -> tuple[dict[str, dict[str, str]], str]:
    """Return each row's cells, by a name for the row; and `Sheet.marks`.

    `kind` names a DataFrame in messages. `key` and `known` are as for `read_sheet`.
    """
    if isinstance(table, pd.DataFrame):
        names = [known.get(fold(str(name)), str(name)) for name in table.columns]
        if len(table) and key not in names:
            raise ECGError(f"{kind}: no column is called {key!r}; it has: {', '.join(names)}.")
        numbered = table if table.index.is_unique else table.reset_index(drop=True)
        rows = {
            index: ["" if pd.isna(cell) else str(cell).strip() for cell in cells]
            for index, *cells in numbered.itertuples()
        }
        source, marks = kind, ""
    else:
        source = str(table)
        with naming_sheet(Path(table)):
            names, rows, _, marks = read_sheet(Path(table).expanduser(), key, known)
    by_place = {}
    for line, row in rows.items():
        if any(row[len(names) :]):
            raise ECGError(f"{source}, row {line}: {TOO_MANY_CELLS}")
        by_place[f"{source}, row {line}"] = dict(
            zip_longest(names, row[: len(names)], fillvalue="")
        )
    return by_place, marks


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("# ") and not any(row[1:])


@contextmanager
def naming_sheet(path: Path) -> Iterator[None]:
    """Put a table's name before whatever goes wrong in reading it."""
    try:
        yield
    except OSError as error:
        raise ECGError(f"{path}: {error.strerror or error}; check the path.") from None
    except (ECGError, EOFError, csv.Error) as error:
        cause = str(error).replace(EXPORT_ADVICE, "save it as CSV or .xlsx.")
        raise ECGError(f"{path}: {cause}") from None
