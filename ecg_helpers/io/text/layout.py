"""Find the table of samples in delimited text: where it starts, and what its columns are."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, zip_longest
from typing import NamedTuple

import numpy as np

from ...base.errors import ECGError
from ..channel import parse_unit
from .dates import DATE
from .decoding import MISSING, NUMBER, ONE_COLUMN, QUOTED_NAN, Utf8, as_str, split_line
from .timestamps import time_unit

MAX_SKIPPED_EMPTY_ROWS = 4  # a longer run of empty rows stands for missing samples
_HEAD_LINES = 1200  # a header must end within the first half of these
_MAX_LINE_BYTES = 100_000  # the rest of a longer line is not looked at
_PROBES = 200  # lines taken from the second half of a long file
_PROBE_BYTES = 5000  # in which each is looked for
_MIN_DATA_ROWS = 5  # in succession; fewer could be numbers in the header
_ROWS_TO_FIND_NUMBERING = 50
# A table with few rows and many cells in each has a lead in each row.
_MAX_LEADS_IN_ROWS = 200
_MIN_SAMPLES_IN_ROW = 256
ROW_PIECE_CHARACTERS = 4096  # such a row is split into cells this much at a time
_FILLED_LINE = re.compile(rb"[^\n]+")


class Column(NamedTuple):
    """One column, as its header describes it."""

    name: str = ""
    unit: str = ""
    alias: str = ""  # another name by which it may be chosen
    read: bool = True  # False for what can be neither a signal nor a clock


class Layout(NamedTuple):
    """What a header says about the rows below it."""

    header_lines: int
    columns: list[Column]  # a maker may leave columns of time unnamed, to the left of these
    fs_hz: float | None = None
    delimiter: str | None = None  # None leaves it to be found from the rows
    lengths: tuple[int, ...] = ()  # each column's number of samples; slower channels have fewer
    comment_start: str = ""  # the pattern that starts a comment at the end of a row
    block_start: str = ""  # the text that starts another header, after a pause in the recording
    start_s: float | None = None  # when this block's time was 0, on any clock


def is_datum(cell: str) -> bool:
    """Whether a cell holds a number, a date or a time."""
    return bool(cell and (NUMBER.fullmatch(cell.lstrip("'")) or DATE.fullmatch(cell)))


def _head(text: Utf8) -> dict[int, str]:
    """Return the first lines that are not empty, by their number from 0."""
    lines = {}
    number = previous_end = 0
    for found in islice(_FILLED_LINE.finditer(text), _HEAD_LINES):
        number += found.start() - previous_end  # only line breaks lie between
        previous_end = found.end()
        lines[number] = as_str(text[found.start() : found.end()][:_MAX_LINE_BYTES])
    return lines


def _body_lines(text: Utf8) -> list[str]:
    """Return a sample of the lines that lie below any header."""
    head = list(_head(text).values())
    lines = head[len(head) // 2 :]
    if len(head) > 8:
        lines = lines[:-3]  # these may be a footer
    if len(head) == _HEAD_LINES:
        for start in np.linspace(len(text) // 2, len(text), _PROBES, endpoint=False).astype(int):
            probe = as_str(text[start : start + _PROBE_BYTES])
            lines += probe.split("\n", 2)[1:-1]  # its first whole line
    return [line.strip(" ") for line in lines if line.strip()]


def _has_decimal_commas(lines: list[str], header: str) -> bool:
    """Whether lines such as ``-0,098`` hold one number each, and not two."""
    if not all(re.fullmatch(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?", line) for line in lines):
        return False
    # Two columns of whole numbers would show no -0, no leading zero, and no line without a comma.
    if any(re.search(r"^[-−]0,|,0\d|^[^,]*$", line) for line in lines):
        return True
    before_comma = np.array([abs(int(line.split(",")[0].replace("−", ""))) for line in lines])
    if not before_comma.any():
        return "," not in header
    is_counter = (np.diff(before_comma) >= 0).all()
    return bool(header) and "," not in header and not is_counter


def _without_quotes_or_dates(line: str) -> str:
    """Put a 0 for each quoted cell and each date, since their commas and spaces part no cells."""
    line = re.sub(r'"[^"]*"', "0", line)
    if ":" in line:
        line = DATE.sub(lambda found: "0" if found[0] else "", line)
    return line


def _last_line_of_words(text: Utf8) -> str:
    for line in reversed(_head(text).values()):
        has_letter = re.search(r"[^\W\d_eE]", line)  # an e may be an exponent
        if has_letter and line.casefold() not in MISSING:
            return line
    return ""


def delimiter_of(text: Utf8) -> str:
    """Return the character between cells. A space stands for any run of blanks."""
    lines = [_without_quotes_or_dates(line) for line in _body_lines(text)]

    def in_most_lines(pattern: str) -> bool:
        return sum(1 for line in lines if re.search(pattern, line)) > len(lines) / 2

    for delimiter in "\t;|":
        if in_most_lines(re.escape(delimiter)):
            return delimiter
    if in_most_lines(r"\d,\d+ +[-+]?\d|\d +[-+]?\d+,\d"):  # decimal commas, between spaces
        return " "
    if any("," in line for line in lines):
        numeric = [line for line in lines if line[-1] in "0123456789,"]
        return ONE_COLUMN if _has_decimal_commas(numeric, _last_line_of_words(text)) else ","
    return " " if in_most_lines(" ") else ONE_COLUMN


def find_delimiter(text: str) -> str:
    """Do as `delimiter_of` does, for a text that has been decoded."""
    return delimiter_of(text.encode())


def _each_cell(line: str, delimiter: str) -> Iterator[str]:
    """Yield the cells of a long line, without holding them all."""
    start = 0
    if '"' not in line:  # a quoted cell might hold the delimiter
        while (end := line.find(delimiter, start + ROW_PIECE_CHARACTERS)) >= 0:
            yield from split_line(line[start:end], delimiter)
            start = end + 1
    yield from split_line(line[start:], delimiter)


def _delimiter_of_long_row(line: str) -> str | None:
    """Return the delimiter of a line that is long enough to hold a whole lead, or else None."""
    if len(line) < 2 * _MIN_SAMPLES_IN_ROW:
        return None
    return next((mark for mark in "\t;|, " if line.count(mark) >= _MIN_SAMPLES_IN_ROW), None)


def with_leads_in_columns(text: bytes) -> bytes:
    """Transpose a table that has a lead in each row. Return any other as it is."""
    lines = list(islice(_FILLED_LINE.finditer(text), _MAX_LEADS_IN_ROWS + 1))
    if len(lines) > _MAX_LEADS_IN_ROWS:
        return text
    delimiter = _delimiter_of_long_row(as_str(lines[-1][0]))
    if delimiter is None:
        return text
    transposed = io.BytesIO()
    leads = []
    for line in lines:
        cells = _each_cell(as_str(line[0]).rstrip(delimiter), delimiter)
        first_cells = list(islice(cells, _MIN_SAMPLES_IN_ROW))
        if len(first_cells) == _MIN_SAMPLES_IN_ROW:
            leads.append(chain(first_cells, cells))
        else:  # a title
            transposed.write(line[0] + b"\n")
    rows = map("\t".join, zip_longest(*leads, fillvalue=""))
    while some_rows := list(islice(rows, _MIN_SAMPLES_IN_ROW)):
        transposed.write("\t\n".join([*some_rows, ""]).encode())
    transposed.truncate(transposed.tell() - 1)  # the last line break
    return transposed.getvalue()


def _is_row_of_units(cells: list[str]) -> bool:
    units = [cell.strip("()[]") for cell in cells if cell]
    if not any(parse_unit(unit) or unit in ("s", "ms", "-") for unit in units):
        return False
    return all(parse_unit(u) or time_unit(u) or u in ("", "-") or ":" in u for u in units)


def _data_pattern(cells: list[str]) -> tuple[bool, ...]:
    """Return which of a row's cells hold a number or a date."""
    return tuple(map(is_datum, cells))


def _is_data_row(cells: list[str], usual_pattern: tuple[bool, ...]) -> bool:
    """Whether a row has a number, or a mark for a missing one, wherever most rows have one."""
    if len(cells) <= usual_pattern.index(True):
        return False
    expected = (cell for cell, is_usual in zip(cells, usual_pattern, strict=False) if is_usual)
    return all(is_datum(cell) or cell.casefold() in MISSING for cell in expected)


def _first_data_row(rows: list[list[str]], usual_pattern: tuple[bool, ...]) -> int:
    """Return the position in `rows` of the first row of samples."""
    starts = (
        start
        for start in range(len(rows))
        if all(_is_data_row(row, usual_pattern) for row in rows[start : start + _MIN_DATA_ROWS])
    )
    first = next(starts, 0)
    # Rows between the headings and that run are samples with a bad cell, if they are few and
    # have the usual width. They are kept, so that the bad cell is reported.
    headings = next((i for i in reversed(range(first)) if not any(_data_pattern(rows[i]))), first)
    rows_between = first - headings - 1
    same_width = all(len(row) == len(usual_pattern) > 1 for row in rows[headings:first])
    return headings + 1 if 0 < rows_between <= _MIN_DATA_ROWS and same_width else first


def _columns(
    header: list[str], rows: list[list[str]], usual_pattern: tuple[bool, ...], delimiter: str
) -> list[Column]:
    """Name the columns from the last line of a header, or from its last two if one is of units."""
    width = max(map(len, rows))
    last_data_column = np.flatnonzero(usual_pattern)[-1]
    is_numbered = all(row[0].isdigit() for row in rows[:_ROWS_TO_FIND_NUMBERING])

    def headings(line: str) -> list[str]:
        """Return a line's cells, or none if they do not fit the columns, as a title's do not."""
        cells = [cell.strip("'") for cell in split_line(line.lstrip("#% "), delimiter)]
        if is_numbered and len(cells) == last_data_column:  # R gives its row names no heading
            cells.insert(0, "")
        too_few = len(cells) <= last_data_column
        too_many = any(cells[width:]) and delimiter in (" ", ONE_COLUMN)
        return [] if too_few or too_many else cells

    names = headings(header[-1]) if header else []
    units = []
    if len(header) > 1 and _is_row_of_units(names):
        units = names
        names = headings(header[-2]) or units
    padded = zip_longest(names, units, [""] * width, fillvalue="")
    return [Column(name, unit) for name, unit, _ in padded]


def find_layout(text: Utf8) -> Layout:
    """Work out a header that is no known maker's: titles, then names, then perhaps units."""
    delimiter = delimiter_of(text)
    head = _head(text)
    cells = {i: split_line(line, delimiter) for i, line in head.items()}
    filled = {i: row for i, row in cells.items() if any(row) or head[i] == QUOTED_NAN}
    line_numbers = list(filled)
    rows = list(filled.values())

    body_patterns = (_data_pattern(split_line(line, delimiter)) for line in _body_lines(text))
    patterns = list(filter(any, body_patterns)) or list(filter(any, map(_data_pattern, rows)))
    if not patterns:
        raise ECGError("no column of numbers was found; give one sample a row.")
    usual_pattern = Counter(patterns).most_common(1)[0][0]

    first = _first_data_row(rows, usual_pattern)
    header = [head[number] for number in line_numbers[:first]]
    columns = _columns(header, rows[first:], usual_pattern, delimiter)
    header_end = line_numbers[first - 1] + 1 if first else 0
    starts_with_gap = line_numbers[first] - header_end > MAX_SKIPPED_EMPTY_ROWS
    header_lines = header_end if starts_with_gap else line_numbers[first]
    return Layout(header_lines, columns, delimiter=delimiter)
