"""Small tables that people keep in a spreadsheet: manifests and edits."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ...base.errors import ECGError, require
from ..channel import fold
from .decoding import MISSING, decode

TOO_MANY_CELLS = "it has more cells than the header; quote any cell that holds a comma."


class Sheet(NamedTuple):
    """A table's cells, as text."""

    names: list[str]
    rows: dict[int, list[str]]  # by the number that a spreadsheet shows
    guessed: bool  # whether the encoding was a guess
    marks: str  # those that might group thousands


def _sheet_rows(path: Path, key: str) -> Iterator[list[str]]:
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
        if any(_is_header(row, key) for row in rows):
            yield from rows
            return


def _is_header(row: list[str], key: str) -> bool:
    return key in map(fold, row)


def _rows(path: Path, key: str) -> tuple[list[list[str]], bool, str]:
    """Return every row, with the `guessed` and the `marks` of its `Sheet`."""
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return list(_sheet_rows(path, key)), False, ","
    text, guessed = decode(path)
    for delimiter in "\t;,|":
        head = csv.reader(text.split("\n")[:50], delimiter=delimiter, skipinitialspace=True)
        if any(_is_header(row, key) and len(row) > 1 for row in head):
            break
    else:
        delimiter = "\x1f"
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = list(reader)
    if text.count('"') % 2 and any("\n" in cell for row in rows for cell in row):
        raise ECGError("a quotation mark is never closed, and swallows rows; close or delete it.")
    continental = delimiter == ";" or (delimiter == "\t" and re.search(r"\d,\d", text))
    return rows, guessed, ",." if continental else ","


def number(name: str, cell: str, marks: str = "") -> float | None:
    """Read a cell. It is refused if one of `marks` in it could be grouping thousands."""
    if cell.casefold() in MISSING:
        return None
    if marks and re.fullmatch(rf"[1-9]\d{{0,2}}[{marks}]\d{{3}}", cell):
        raise ECGError(
            f"{name} is {cell!r}, which may be thousands or decimals; "
            "drop the mark from thousands, or add a 0 to decimals."
        )
    plain = re.sub(r"(?<=\d)[\s'](?=\d{3})", "", cell).replace(",", ".")
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", plain):
        raise ECGError(f"{name} is {cell!r}; give a plain number, or leave the cell empty.")
    return float(plain)


def read_sheet(path: Path, key: str, known: Mapping[str, str]) -> Sheet:
    """Read from the first row that names the column `key`. `known` spells folded names."""
    rows, guessed, marks = _rows(path, key)
    rows = [[cell.strip().strip("\u200b") for cell in row] for row in rows]
    top = next((i for i, row in enumerate(rows) if _is_header(row, key)), None)
    if top is None:
        raise ECGError(f"no column is called {key!r}; add a header row that has one.")
    names = [known.get(fold(name), name) for name in rows[top]]
    while not names[-1]:
        names.pop()
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise ECGError(f"two columns are called {twice[0]!r}; rename one.")
    filled = {
        line: row
        for line, row in enumerate(rows[top + 1 :], top + 2)
        if any(row) and row != rows[top] and not (row[0][:2] == "# " and not any(row[1:]))
    }
    return Sheet(names, filled, guessed, marks)


@contextmanager
def naming_sheet(path: Path) -> Iterator[None]:
    """Put a table's name before whatever goes wrong in reading it."""
    try:
        yield
    except (ECGError, OSError, EOFError, csv.Error) as error:
        cause = (
            f"{error.strerror or error}; check the path." if isinstance(error, OSError) else error
        )
        raise ECGError(f"{path}: {cause}") from None
