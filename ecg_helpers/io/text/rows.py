"""The rows below a header, as columns of numbers."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from ...base.arrays import Bools, Floats, runs
from ...base.errors import ECGError
from ...recording import MIN_FS_HZ, check_size
from .chunks import Chunk, ParsedColumn, count_lines, parse_in_chunks, too_many_cells
from .dates import parse_dates
from .decoding import (
    MISSING,
    Utf8,
    as_str,
    read_utf8,
    split_line,
    without_trailing_space,
)
from .layout import (
    MAX_SKIPPED_EMPTY_ROWS,
    Column,
    Layout,
    delimiter_of,
    find_layout,
    is_datum,
    with_leads_in_columns,
)
from .numbers import to_numbers
from .packets import with_one_interval_a_row
from .vendors import VENDORS

# A maker's header is looked for in this much of the text.
_MAX_HEADER_BYTES = 1_000_000
_MAX_HEADER_LINES = 1000
# The first rows tell how many columns there are.
_TOP_ROWS = 50
_MAX_TOP_BYTES = 100_000
_CELLS_TO_FIND_DATES = 9  # from a column's first filled cell


class Table:
    """The cells of a text file, or of one block in it.

    Attributes
    ----------
    preamble : list of str
        The lines above the samples.
    columns : list of Column
        Every column. The first `unnamed` of them have no heading, and are taken to hold time.
    comments : dict
        The comment at the end of each row that has one.
    marked_missing : ndarray of int
        The rows that hold only marks such as NaN. Unlike blank rows, they are always samples.
    notes : tuple of str
        What was assumed about empty rows.
    """

    def __init__(self, text: Utf8, layout: Layout, first_line: int = 1):
        self.layout = layout
        self._first_line = first_line + layout.header_lines
        self.preamble, body = _split_header(memoryview(text), layout.header_lines)
        self.comments: dict[int, str] = {}
        if layout.comment_start:
            self.comments, body = _split_comments(body, layout.comment_start)
        delimiter = layout.delimiter or delimiter_of(body)

        top_lines = as_str(body[:_MAX_TOP_BYTES]).split("\n", _TOP_ROWS)[:_TOP_ROWS]
        top_rows = [split_line(line, delimiter) for line in top_lines]
        filled_columns = [i for row in top_rows for i, cell in enumerate(row) if cell]
        filled_width = max(filled_columns, default=-1) + 1
        self.unnamed = max(filled_width - len(layout.columns), 0)
        self.columns = [Column("time")] * self.unnamed + layout.columns
        check_size(MIN_FS_HZ, channels=len(self.columns))

        width = max(len(self.columns), *map(len, top_rows)) + 1  # one more, to catch a longer row
        self._parse(without_trailing_space(body), delimiter, width)
        self.notes = _note_on_skipped_rows(self._kept)
        for parsed in self._parsed:
            parsed.is_text = parsed.is_text or parsed.may_group_thousands()
        if not any(parsed.is_text for parsed in self._parsed):
            self._chunks.clear()  # this frees the text, which will not be needed again

    def __len__(self) -> int:
        return len(self._kept)

    def _parse(self, body: Utf8, delimiter: str, width: int) -> None:
        """Parse the rows once, keep their numbers, and mark the rows that are samples."""
        lines = count_lines(body)
        self._parsed = [ParsedColumn(lines) for _ in self.columns]
        self._chunks: list[tuple[Chunk, slice]] = []  # each with its rows
        blank = np.zeros(lines, bool)
        marked_missing = np.zeros(lines, bool)
        too_long = []
        for chunk, frame in parse_in_chunks(body, delimiter, width, self._first_line):
            rows = slice(chunk.first_row, chunk.first_row + len(frame))
            self._chunks.append((chunk, rows))
            for column, parsed in enumerate(self._parsed):
                parsed.add(frame[column], rows)
            filled = frame.notna().to_numpy()
            has_no_value = ~filled.any(axis=1)
            if has_no_value.any():
                blank[rows] = chunk.blank_rows()
                marked_missing[rows] = has_no_value & ~blank[rows]
            has_extra_cell = filled[:, len(self.columns) :].any(axis=1)
            if has_extra_cell.any():
                too_long.append(rows.start + has_extra_cell.argmax())
        if too_long:
            raise too_many_cells(self._first_line + too_long[0])
        self._kept = _rows_to_keep(blank[: rows.stop])
        self.marked_missing = np.flatnonzero(marked_missing[: rows.stop][self._kept])

    def first_numbers(self, column: int) -> Floats:
        """Return the start of a column, from its first filled cell, without reading it all."""
        cells = pd.Series(self._parsed[column].first_cells, dtype="string").str.strip()
        try:
            return to_numbers([cells])
        except ECGError:
            return np.empty(0)

    def holds_data(self, column: int) -> bool:
        """Whether a column holds numbers or dates."""
        return any(is_datum(cell.strip()) for cell in self._parsed[column].first_cells)

    def holds_only_words(self, column: int) -> bool:
        """Whether a column is filled, but with neither numbers nor dates."""
        return bool(self._parsed[column].first_cells) and not self.holds_data(column)

    def is_dates(self, column: int) -> bool:
        """Whether a column holds dates or clock times."""
        return any(":" in cell for cell in self._parsed[column].first_cells[:_CELLS_TO_FIND_DATES])

    def read(self, column: int, strays: int = 0) -> Floats:
        """Return a column as a new array of numbers, with dates as seconds.

        Up to `strays` cells may hold words, and become NaN. More than that are an error.
        """
        parsed = self._parsed[column]
        text_chunks = (chunk.cells(column) for chunk, _ in self._chunks)
        if not parsed.is_text:
            numbers = parsed.numbers
        elif self.is_dates(column):
            numbers = parse_dates(text_chunks, parsed.first_cells[0])
        else:
            numbers = to_numbers(text_chunks)
        words = list(islice(self._words(column, numbers), strays + 1))
        if len(words) > strays:
            row, word = words[0]
            raise ECGError(
                f"line {self._first_line + row} holds {word!r}, which is not "
                "a number; delete that line, or write NaN for a missing sample."
            )
        if not self._kept.all():
            numbers = numbers[self._kept]
        return numbers.astype(float, copy=numbers is parsed.numbers)

    def _words(self, column: int, numbers: Floats) -> Iterator[tuple[int, str]]:
        """Yield the row and the text of each cell that is neither a number nor marked missing."""
        # A line of words has them all in its first cell, and leaves this column empty.
        check_first_cell = column > 0 and self._parsed[0].is_text and self.holds_data(0)
        if not (self._parsed[column].is_text or check_first_cell):
            return
        for chunk, rows in self._chunks:
            unread = np.isnan(numbers[rows]) & self._kept[rows]
            if not unread.any():
                continue
            cells = chunk.cells(column)[unread]
            if check_first_cell:
                first_cells = chunk.cells(0)[unread].dropna()
                cells = cells.fillna(first_cells[~first_cells.map(is_datum).astype(bool)])
            yield from cells[~cells.fillna("").str.casefold().isin(MISSING)].items()


def _split_header(text: Utf8, lines: int) -> tuple[list[str], Utf8]:
    """Return the first lines of a text, and the rest of it."""
    line_ends = [found.end() for found in islice(re.finditer(b"\n", text), lines)]
    start = max(line_ends, default=0)
    return as_str(text[:start]).split("\n")[:-1], text[start:]


def _split_comments(body: Utf8, comment_start: str) -> tuple[dict[int, str], Utf8]:
    """Return the comments by their rows, and the text without them."""
    comments = {}
    rest = bytearray()
    row = position = 0
    for found in re.finditer(f"{comment_start}(.*)".encode(), body):
        counted = len(rest)
        rest += body[position : found.start()]
        row += rest.count(b"\n", counted)
        comments[row] = as_str(found[1]).strip('\t;," ')
        position = found.end()
    if not comments:
        return comments, body
    rest += body[position:]
    return comments, memoryview(rest)


def _rows_to_keep(empty: Bools) -> Bools:
    """Mark the filled rows, and the long runs of empty ones, which are missing samples."""
    starts_long_run = empty.copy()
    for shift in range(1, MAX_SKIPPED_EMPTY_ROWS + 1):
        starts_long_run[:-shift] &= empty[shift:]
    starts_long_run[-MAX_SKIPPED_EMPTY_ROWS:] = False
    kept = ~empty
    for first, stop in runs(starts_long_run):
        kept[first : stop + MAX_SKIPPED_EMPTY_ROWS] = True
    return kept


def _note_on_skipped_rows(kept: Bools) -> tuple[str, ...]:
    """Warn that empty rows could be lost samples, unless every row is followed by as many."""
    if kept.sum() < 2:
        return ()
    inner = kept[kept.argmax() : len(kept) - kept[::-1].argmax()]
    spacing = inner[1:].argmax() + 1
    evenly_spaced = inner[::spacing]
    if evenly_spaced.all() and len(evenly_spaced) == inner.sum():
        return ()
    return (f"skipped {len(inner) - inner.sum()} empty rows; write NaN for a missing sample.",)


def _vendor_layout(text: Utf8) -> Layout | None:
    lines = as_str(text[:_MAX_HEADER_BYTES]).split("\n", _MAX_HEADER_LINES)[:_MAX_HEADER_LINES]
    return next(filter(None, (vendor(lines) for vendor in VENDORS)), None)


def read_tables(path: Path, is_list: bool = False) -> Iterator[Table]:
    """Yield a text file's tables. There is one, unless its maker writes a header for each block.

    `is_list` says that the file holds RR intervals, even if no heading names them.
    """
    text = with_one_interval_a_row(with_leads_in_columns(read_utf8(path)[0]), is_list)
    view = memoryview(text)
    start = 0
    line = 1
    while start < len(text):
        first_filled = next(re.compile(rb"[^\n]|\Z").finditer(text, start)).start()
        if layout := _vendor_layout(view[first_filled:]):
            line += first_filled - start
            start = first_filled
        else:
            layout = find_layout(view[start:])
        end = len(text)
        if layout.block_start and (found := text.find(layout.block_start.encode(), start)) >= 0:
            end = found + 1  # after the line break with which `block_start` begins
        yield Table(view[start:end], layout, line)
        line += text.count(b"\n", start, end)
        start = end
