"""Find the table of samples in delimited text, and read its columns."""

import io
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._base.arrays import Floats, runs
from .._base.errors import ECGError
from ._channel import parse_unit
from ._clock import parse_dates, time_unit
from ._table import MISSING, NUMBER, split_line, to_numbers

_HEAD_LINES = 1200
_ONE_COLUMN = "\x1f"  # a delimiter that no file holds
_DATE = re.compile(r"['\[]*(\d+[-./]\d+[-./]\d+[T ]*)?(\d+:[\d:.,]+(Z|[-+][\d:]+)?)?['\]]*")
_LONGEST_BLANK = 4  # more empty rows than this in a row are missing samples


def _is_datum(cell: str) -> bool:
    return bool(cell and (NUMBER.fullmatch(cell.lstrip("'")) or _DATE.fullmatch(cell)))


def _decimal_commas(lines: list[str]) -> bool:
    """Whether lines such as ``-0,098`` hold one number each, not two."""
    if not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in lines):
        return False
    return any(re.search(r"^-0,|,0\d|^[^,]*$", line) for line in lines)


def _find_delimiter(head: list[str]) -> str:
    lines = [line.strip(" ") for line in head[len(head) // 2 : -3 or None] if line.strip()]
    bare = [re.sub(r'"[^"]*"', "0", line) for line in lines]
    for delimiter in "\t;|":
        if sum(delimiter in line for line in bare) > len(bare) / 2:
            return delimiter
    if sum(bool(re.search(r"\d,\d+ +[-+]?\d+,\d", line)) for line in bare) > len(bare) / 2:
        return " "
    if any("," in line for line in bare):
        return _ONE_COLUMN if _decimal_commas([x for x in bare if x[-1].isdigit()]) else ","
    return " " if sum(" " in line for line in bare) > len(bare) / 2 else _ONE_COLUMN


@dataclass(frozen=True)
class Table:
    """The samples in a text file, and the lines above them."""

    preamble: list[str]
    names: list[str]  # "" where a column has none
    units: list[str]
    sample: list[list[str]]  # the first rows
    body: str
    first_line: int
    delimiter: str

    def holds_data(self, column: int) -> bool:
        """Whether a column's first rows hold numbers or dates."""
        return any(_is_datum(row[column]) for row in self.sample if column < len(row))

    def is_dates(self, column: int) -> bool:
        """Whether a column holds dates or clock times."""
        return any(":" in row[column] for row in self.sample[:9] if column < len(row))

    def read(self, columns: list[int]) -> tuple[list[Floats], tuple[str, ...]]:
        """Return columns as numbers, dates in seconds, and notes on rows that were skipped."""
        frame = pd.read_csv(
            io.StringIO(self.body),
            sep=r"\s+" if self.delimiter == " " else self.delimiter,
            header=None,
            names=range(len(self.names) + 1),  # the spare one catches overlong rows
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
        if (overlong := frame.pop(len(self.names)).notna()).any():
            raise ECGError(
                f"line {self.first_line + overlong.argmax()} has more cells than the first rows; "
                "mend it, or quote numbers that hold commas."
            )
        arrays = [self._numbers(frame[column]) for column in columns]
        blank = frame.isna().all(axis=1).to_numpy()
        skip = np.zeros(len(frame), bool)
        for first, last in runs(blank):
            skip[first:last] = last - first <= _LONGEST_BLANK
        if '""' in self.body and self.delimiter == _ONE_COLUMN:  # how pandas writes NaN
            skip &= np.array([line != '""' for line in self.body.split("\n")])[: len(skip)]
        notes = (f"skipped {skip.sum()} empty rows; write NaN for a missing sample.",)
        return [array[~skip] for array in arrays], notes if skip.any() else ()

    def _numbers(self, cells: pd.Series) -> Floats:
        if cells.dtype.kind in "fiu" and not self._looks_grouped(cells):
            return cells.to_numpy(float)
        if cells.dtype.kind == "f":  # 1.234 beside 987: a point that groups thousands
            whole = cells == cells.round()
            return cells.where(whole & (cells.abs() > 32), cells * 1000).round().to_numpy()
        cells = cells.astype("string").str.strip()
        dates = parse_dates(cells) if self.is_dates(int(str(cells.name))) else None
        numbers = to_numbers(cells) if dates is None else dates
        words = np.isnan(numbers) & ~cells.fillna("").str.casefold().isin(MISSING).to_numpy()
        if words.any():
            raise ECGError(
                f"line {self.first_line + words.argmax()} holds {cells.iloc[words.argmax()]!r}, "
                "which is not a number; delete that line, or write NaN for a missing sample."
            )
        return numbers

    def _looks_grouped(self, cells: pd.Series) -> bool:
        if cells.dtype.kind != "f" or not cells.abs().max() < 1000:
            return False
        broken = cells[cells.notna() & (cells != cells.round())].abs()
        return bool(len(broken) and broken.between(1, 32).all() and (cells.abs() > 500).any())


def find_table(text: str, has_header: bool = True) -> Table:
    """Find where the samples start, how they are delimited, and what the columns are called."""
    head = text.split("\n", _HEAD_LINES)[:_HEAD_LINES]
    delimiter = _find_delimiter(head)
    rows = [split_line(line[:100_000], delimiter) for line in head]
    shapes = [tuple(map(_is_datum, row)) for row in rows]
    later = [shape for shape in shapes[len(shapes) // 2 :] if any(shape)]
    later = later or [shape for shape in shapes if any(shape)]
    if not later:
        raise ECGError("no column of numbers was found; give one sample a row.")
    usual = Counter(later).most_common(1)[0][0]

    def is_data(i: int) -> bool:
        cells = zip(rows[i], shapes[i], usual, strict=False)
        fits = all(datum or not due or cell.casefold() in MISSING for cell, datum, due in cells)
        return fits and any(rows[i]) and len(rows[i]) >= np.flatnonzero(usual)[0] + 1

    filled = [i for i, row in enumerate(rows) if any(row)]
    data = [is_data(i) and (any(shapes[i]) or rows[i][0] != "-") for i in filled]
    k = next((k for k in range(len(filled)) if all(data[k : k + 5])), 0)
    # A first row with one bad cell is data under the real header, and will be reported as such.
    top = next((j for j in reversed(range(k)) if not any(shapes[filled[j]])), k)
    if 0 < k - top - 1 <= 5 and all(len(rows[i]) == len(usual) > 1 for i in filled[top:k]):
        k = top + 1
    start, above = filled[k], filled[:k]
    width = max(len(row) for row in rows[start:])

    def labels(i: int) -> list[str]:
        cells = split_line(head[i].lstrip("#% "), delimiter)
        cells = [cell.strip("'") for cell in cells]
        spare = cells[width:]
        if len(cells) < np.flatnonzero(usual)[-1] + 1 or (any(spare) and delimiter in " \x1f"):
            return []
        return cells + [""] * (width - len(cells))

    names, units = [], []
    if above and has_header:
        names = labels(above[-1])
        bare = [name.strip("()[]") for name in names if name]
        if (
            len(above) > 1
            and bare
            and any(map(parse_unit, bare))
            and all(
                parse_unit(name) or time_unit(name) or name in "-" or ":" in name for name in bare
            )
        ):
            units, names = names, labels(above[-2]) or names
    width = max(width, len(names))
    body = text.split("\n", start)[-1].rstrip()
    return Table(
        preamble=[head[i] for i in above],
        names=(names + [""] * width)[:width],
        units=(units + [""] * width)[:width],
        sample=[rows[i] for i in filled[k:]],
        body=body,
        first_line=start + 1,
        delimiter=delimiter,
    )
