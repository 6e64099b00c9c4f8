"""Parse the rows below a header a chunk at a time, which keeps the memory small.

pandas needs about ten times the size of the text that it parses at once, and a cell of text takes
some 60 bytes as a Python string. So only numbers are kept, and text is parsed again when needed.
"""

import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...base.arrays import Bools
from ...base.errors import ECGError
from .decoding import BLOCK_BYTES, QUOTED_NAN, Utf8

# Smaller chunks take longer, because pandas has a fixed cost for each column of each chunk.
CHUNK_BYTES_PER_COLUMN = 48_000
_MAX_CHUNK_BYTES = 2_000_000  # or else a table with hundreds of columns would be one chunk
_FIRST_CELLS = 200  # from a column's first filled cell; these tell what it holds
_LINE_END = re.compile(rb"\n|\Z")
_QUOTED_CELL = re.compile(rb'(?<![^\s,;|])"[^"]*(?:""[^"]*)*"')


class Chunk(NamedTuple):
    """Some whole rows of a table."""

    text: Utf8
    first_row: int  # counted from 0, below the header
    delimiter: str
    width: int  # the most cells that a row may have

    def parse(self, **options: Any) -> pd.DataFrame:
        """Return the cells, indexed by their rows in the table. `options` go to pandas."""
        # pandas takes the number of columns from the header and the row below it, and refuses a
        # longer row only after those. Two dummy rows make it treat all real rows alike.
        dummy_row = self.delimiter.join(["0"] * self.width) + "\n"
        frame = pd.read_csv(
            io.BytesIO(2 * dummy_row.encode() + self.text),
            sep=r"\s+" if self.delimiter == " " else self.delimiter,
            header=0,
            names=range(self.width),
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            **options,
        )
        frame.index += self.first_row - 1
        return frame.iloc[1:]

    def cells(self, column: int) -> pd.Series:
        """Return one column as trimmed text, with NA for an empty cell."""
        return self.parse(usecols=[column], dtype="string")[column].str.strip()

    def blank_rows(self) -> Bools:
        """Mark the rows with no text in any cell. pandas does not tell them from rows of NaN."""
        # A filled cell in quotes becomes one letter, since it may hold a line break.
        text = _QUOTED_CELL.sub(lambda cell: b"q" if cell[0].strip(b'"') else cell[0], self.text)
        lines = text.decode().removesuffix("\n").split("\n")
        padding = ' \t"' + self.delimiter
        return np.array([line != QUOTED_NAN and not line.strip(padding) for line in lines])


def too_many_cells(line: int) -> ECGError:
    """Return the error for a row that is longer than its table is wide."""
    return ECGError(
        f"line {line} has more cells than the first rows; "
        "mend it, or quote numbers that hold commas."
    )


def parse_in_chunks(
    body: Utf8, delimiter: str, width: int, first_line: int
) -> Iterator[tuple[Chunk, pd.DataFrame]]:
    """Cut the text below a header into chunks, and yield each with its cells."""
    start = first_row = 0
    size = usual_size = min(CHUNK_BYTES_PER_COLUMN * width, _MAX_CHUNK_BYTES)
    while True:
        end = next(_LINE_END.finditer(body, start + size)).end()
        chunk = Chunk(body[start:end], first_row, delimiter, width)
        try:
            frame = chunk.parse()
        except pd.errors.ParserError as error:
            if "EOF inside string" in str(error) and end < len(body):
                size *= 2  # the cut fell at a line break inside a quoted cell
                continue
            raise _explained(error, first_line + first_row) from None
        yield chunk, frame
        if end == len(body):
            return
        start = end
        first_row += len(frame)
        size = usual_size


def _explained(error: Exception, chunk_line: int) -> Exception:
    """Put pandas' error in our words. It counts lines from 1 and rows from 0, with two dummies."""
    if found := re.search(r"fields in line (\d+)", str(error)):
        return too_many_cells(chunk_line + int(found[1]) - 3)
    if found := re.search(r"starting at row (\d+)", str(error)):
        line = chunk_line + int(found[1]) - 2
        return ECGError(f"line {line} opens a quotation mark that is never closed; delete it.")
    return error


def count_lines(text: Utf8) -> int:
    """Return the number of lines, which the number of rows cannot exceed."""
    starts = range(0, len(text), BLOCK_BYTES)
    return 1 + sum(bytes(text[start : start + BLOCK_BYTES]).count(b"\n") for start in starts)


class ParsedColumn:
    """What is kept of one column: its first cells, and its numbers unless it is text."""

    def __init__(self, max_rows: int):
        self.first_cells: list[str] = []
        self.is_text = False
        # The type is widened as the numbers require. A float64 can be four times its text.
        self._store: np.ndarray = np.empty(max_rows, np.int8)
        self.numbers = self._store[:0]

    def add(self, cells: pd.Series, rows: slice) -> None:
        """Take in the column's next chunk."""
        if wanted := _FIRST_CELLS - len(self.first_cells):
            first = rows.start if self.first_cells else cells.first_valid_index()
            if first is not None:
                self.first_cells += map(str, cells.loc[first:].iloc[:wanted])
        if self.is_text or cells.dtype.kind not in "fiu":
            self.is_text = True
            self.numbers = self._store = np.empty(0)
            return
        numbers = cells.to_numpy()
        dtype = np.result_type(self._store, _smallest_exact_type(numbers))
        if dtype != self._store.dtype:
            self._store = np.empty(len(self._store), dtype)
            self._store[: rows.start] = self.numbers
        self._store[rows] = numbers
        self.numbers = self._store[: rows.stop]

    def may_group_thousands(self) -> bool:
        """Whether a 1.234 may stand beside a 987, and so mean 1234. Only the text can tell."""
        if self.numbers.dtype.kind != "f":
            return False
        has_whole = has_fraction = False
        block = BLOCK_BYTES // self.numbers.itemsize
        for start in range(0, len(self.numbers), block):
            sizes = np.abs(self.numbers[start : start + block])
            sizes = sizes[np.isfinite(sizes)]
            whole = sizes == np.round(sizes)
            if (sizes >= 1000).any() or (sizes[~whole] < 1).any():
                return False
            has_whole |= bool(whole.any())
            has_fraction |= not whole.all()
        return has_whole and has_fraction


def _smallest_exact_type(numbers: np.ndarray) -> type:
    for dtype in (np.float32,) if numbers.dtype.kind == "f" else (np.int8, np.int16, np.int32):
        with np.errstate(over="ignore"):
            if ((numbers.astype(dtype) == numbers) | np.isnan(numbers)).all():
                return dtype
    return np.float64
