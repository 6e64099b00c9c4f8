"""The rows below a header, as columns of numbers."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ...base.arrays import Floats, runs
from ...base.errors import ECGError
from ...recording import MIN_FS_HZ, check_size
from .decoding import MISSING, decode, split_line, to_numbers
from .layout import (
    LONGEST_BLANK,
    ONE_COLUMN,
    Column,
    Layout,
    find_delimiter,
    find_layout,
    is_datum,
    upright,
)
from .timestamps import parse_dates
from .vendors import VENDORS

_LONGEST_HEADER = 1_000_000  # characters


class Table:
    """The cells of a text file, or of one block in it."""

    def __init__(self, text: str, layout: Layout, first_line: int = 1):
        *self.preamble, body = text.split("\n", layout.lines)
        self.layout, self._first_line = layout, first_line + layout.lines
        self.comments: dict[int, str] = {}  # by row
        if layout.comment:
            body = self._without_comments(body)
        self._body, self._delimiter = body.rstrip(), layout.delimiter or find_delimiter(body)
        top = [split_line(line, self._delimiter) for line in body[:100_000].split("\n", 50)[:50]]
        filled = [max((i + 1 for i, cell in enumerate(row) if cell), default=0) for row in top]
        self.unnamed = max(max(filled) - len(layout.columns), 0)
        self.columns = [Column("time")] * self.unnamed + layout.columns
        check_size(MIN_FS_HZ, channels=len(self.columns))
        self._frame = self._parse(max(len(self.columns), *map(len, top)) + 1)
        if (overlong := self._frame.iloc[:, len(self.columns) :].notna().any(axis=1)).any():
            raise ECGError(
                f"line {self._first_line + overlong.argmax()} has more cells than the first rows; "
                "mend it, or quote numbers that hold commas."
            )
        self._kept = np.ones(len(self._frame), bool)
        for first, last in runs(self._frame.isna().all(axis=1).to_numpy()):
            self._kept[first:last] = last - first > LONGEST_BLANK
        if '""' in body and self._delimiter == ONE_COLUMN:  # how pandas writes NaN
            self._kept |= np.array([line == '""' for line in self._body.split("\n")])
        skipped = np.diff(np.flatnonzero(self._kept)) - 1
        note = f"skipped {skipped.sum()} empty rows; write NaN for a missing sample."
        # They could be lost samples, unless every row is followed by as many.
        self.notes: tuple[str, ...] = (note,) if len(set(skipped.tolist())) > 1 else ()

    def __len__(self) -> int:
        return len(self._frame)

    def _without_comments(self, body: str) -> str:
        pattern, row, last = re.compile(self.layout.comment + "(.*)"), 0, 0
        for found in pattern.finditer(body):
            row, last = row + body.count("\n", last, found.start()), found.start()
            self.comments[row] = found[1].strip('\t;," ')
        return pattern.sub("", body)

    def _parse(self, width: int, dtype: type | None = None) -> pd.DataFrame:
        # pandas counts the columns in the first row, and drops what lies beyond them.
        spare = ("-" + self._delimiter) * (width - 1) + "-\n"
        return pd.read_csv(
            io.StringIO(spare + self._body),
            sep=r"\s+" if self._delimiter == " " else self._delimiter,
            header=0,
            names=range(width),
            dtype=dtype,
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )

    def _first_cells(self, column: int) -> list[str]:
        first = self._frame[column].first_valid_index()
        return [] if first is None else list(map(str, self._frame[column].loc[first:][:200]))

    def holds_data(self, column: int) -> bool:
        """Whether a column holds numbers or dates."""
        return any(is_datum(cell.strip()) for cell in self._first_cells(column))

    def is_dates(self, column: int) -> bool:
        """Whether a column holds dates or clock times."""
        return any(":" in cell for cell in self._first_cells(column)[:9])

    def read(self, column: int, strays: int = 0) -> Floats:
        """Return a column as numbers, and dates as seconds. So many `strays` may be neither."""
        cells = self._frame[column]
        numbers = cells.to_numpy(float) if cells.dtype.kind in "fiu" else None
        if numbers is None or _may_be_grouped(numbers):
            cells = cells if numbers is None else self._parse(self._frame.shape[1], str)[column]
            cells = cells.astype("string").str.strip()
            numbers = parse_dates(cells) if self.is_dates(column) else to_numbers(cells)
        blank = cells[np.isnan(numbers)].astype("string")
        if column and self.holds_data(0):  # a line of words has them all in its first cell
            first = self._frame[0][blank.index].astype("string").str.strip().dropna()
            blank = blank.fillna(first[~first.map(is_datum).astype(bool)])
        words = blank[~blank.fillna("").str.casefold().isin(MISSING)]
        if len(words) > strays:
            raise ECGError(
                f"line {self._first_line + words.index[0]} holds {words.iloc[0]!r}, which is not "
                "a number; delete that line, or write NaN for a missing sample."
            )
        return numbers[self._kept]


def _may_be_grouped(numbers: Floats) -> bool:
    """Whether 1.234 may stand beside 987. Only the text can tell."""
    sizes = np.abs(numbers[np.isfinite(numbers)])
    whole = sizes == np.round(sizes)
    return bool(whole.any() and not whole.all() and sizes[~whole].min() > 1 and sizes.max() < 1000)


def read_tables(path: Path) -> Iterator[Table]:
    """Yield a text file's table: one, unless its maker writes a header for each block."""
    text, line = upright(decode(path)[0]), 1
    while text:
        lines = text[:_LONGEST_HEADER].lstrip("\n").split("\n", 1000)[:1000]
        layout = next(filter(None, (vendor(lines) for vendor in VENDORS)), None)
        if layout:
            text, line = text.lstrip("\n"), line + len(text) - len(text.lstrip("\n"))
        layout = layout or find_layout(text)
        end = text.find(layout.block) + 1 if layout.block else 0
        yield Table(text[: end or None], layout, line)
        text, line = text[end:] if end else "", line + text.count("\n", 0, end)
