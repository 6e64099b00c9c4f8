"""Find the table of samples in delimited text: where it starts, and what its columns are."""

import re
from collections import Counter
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np

from ...base.errors import ECGError
from ..channel import parse_unit
from .decoding import MISSING, NUMBER, split_line
from .timestamps import DATE, time_unit

ONE_COLUMN = "\x1f"  # a delimiter that no file holds
LONGEST_BLANK = 4  # more empty rows than this in a row are missing samples
_HEAD_LINES, _PROBES = 1200, 200
_MOST_LEADS, _LEAST_SAMPLES = 200, 256  # of a table that has a lead in each row


class Column(NamedTuple):
    """One column, as its header describes it."""

    name: str = ""
    unit: str = ""
    alias: str = ""  # another name by which it may be chosen
    read: bool = True  # False for what can be neither a signal nor a clock


class Layout(NamedTuple):
    """What a header says about the rows below it."""

    lines: int  # above the samples
    columns: list[Column]  # the last ones. Any that a maker leaves unnamed before them hold time.
    fs_hz: float | None = None
    delimiter: str | None = None  # if the rows alone would not tell
    lengths: tuple[int, ...] = ()  # each column's samples, where slower channels have fewer
    comment: str = ""  # the pattern that starts a comment at a row's end
    block: str = ""  # the text that starts another header, after a pause in the recording
    start_s: float | None = None  # when this block's time was 0, on any clock


def is_datum(cell: str) -> bool:
    """Whether a cell holds a number, a date or a time."""
    return bool(cell and (NUMBER.fullmatch(cell.lstrip("'")) or DATE.fullmatch(cell)))


def _head(text: str) -> dict[int, str]:
    """Return the first lines that are not empty, by their number."""
    lines, number, last = {}, 0, 0
    for found in islice(re.finditer(r"[^\n]+", text), _HEAD_LINES):
        number, last = number + text.count("\n", last, found.start()), found.start()
        lines[number] = found[0][:100_000]
    return lines


def _inner_lines(text: str) -> list[str]:
    """Return lines that are surely below any header: from its head's end, and from all over."""
    head = list(_head(text).values())
    lines = head[len(head) // 2 : -3 if len(head) > 8 else None]
    if len(head) == _HEAD_LINES:
        places = np.linspace(len(text) // 2, len(text), _PROBES, endpoint=False).astype(int)
        lines += [line for at in places for line in text[at : at + 5000].split("\n", 2)[1:-1]]
    return [line.strip(" ") for line in lines if line.strip()]


def _decimal_commas(lines: list[str], header: str) -> bool:
    """Whether lines such as ``-0,098`` hold one number each, not two."""
    if not all(re.fullmatch(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?", line) for line in lines):
        return False
    if any(re.search(r"^[-−]0,|,0\d|^[^,]*$", line) for line in lines):
        return True
    wholes = np.array([abs(int(line.split(",")[0].replace("−", ""))) for line in lines])
    counting = (np.diff(wholes) >= 0).all() and wholes.any()
    return "," not in header and not counting and bool(header or not wholes.any())


def find_delimiter(text: str) -> str:
    """Return what parts the cells. A space stands for any run of blanks."""
    bare = [re.sub(r'"[^"]*"', "0", line) for line in _inner_lines(text)]
    bare = [DATE.sub(lambda found: "0" * bool(found[0]), x) if ":" in x else x for x in bare]
    for delimiter in "\t;|":
        if sum(delimiter in line for line in bare) > len(bare) / 2:
            return delimiter
    if sum(bool(re.search(r"\d,\d+ +[-+]?\d|\d +[-+]?\d+,\d", x)) for x in bare) > len(bare) / 2:
        return " "
    if any("," in line for line in bare):
        words = [x for x in _head(text).values() if re.search(r"[^\W\d_eE]", x)]
        words = [x for x in words if x.casefold() not in MISSING]
        numbers = [x for x in bare if x[-1] in "0123456789,"]
        return ONE_COLUMN if _decimal_commas(numbers, words[-1] if words else "") else ","
    return " " if sum(" " in line for line in bare) > len(bare) / 2 else ONE_COLUMN


def upright(text: str) -> str:
    """Turn a table that has a lead in each row, so that it has one in each column."""
    lines = list(islice(re.finditer(r"[^\n]+", text), _MOST_LEADS + 1))
    if len(lines) > _MOST_LEADS or len(lines[-1][0]) < 2 * _LEAST_SAMPLES:
        return text
    delimiter = next((d for d in "\t;|, " if lines[-1][0].count(d) >= _LEAST_SAMPLES), None)
    if delimiter is None:
        return text
    rows = [split_line(line[0].rstrip(delimiter), delimiter) for line in lines]
    titles = [line[0] for line, row in zip(lines, rows, strict=True) if len(row) < _LEAST_SAMPLES]
    turned = zip_longest(*(row for row in rows if len(row) >= _LEAST_SAMPLES), fillvalue="")
    return "\n".join([*titles, *("\t".join(cells) + "\t" for cells in turned)])


def _is_units(cells: list[str]) -> bool:
    bare = [cell.strip("()[]") for cell in cells if cell]
    known = (parse_unit(c) or time_unit(c) or c in "-" or ":" in c for c in bare)
    return any(parse_unit(c) or c in ("s", "ms", "-") for c in bare) and all(known)


def find_layout(text: str) -> Layout:
    """Work out a header that is no known maker's: titles, then names, then perhaps units."""
    delimiter, head = find_delimiter(text), _head(text)
    rows = {i: row for i, line in head.items() if any(row := split_line(line, delimiter))}
    shapes = {i: tuple(map(is_datum, row)) for i, row in rows.items()}
    inner = [tuple(map(is_datum, split_line(line, delimiter))) for line in _inner_lines(text)]
    inner = list(filter(any, inner)) or list(filter(any, shapes.values()))
    if not inner:
        raise ECGError("no column of numbers was found; give one sample a row.")
    usual = Counter(inner).most_common(1)[0][0]
    first, last = np.flatnonzero(usual)[[0, -1]]

    def is_data(i: int) -> bool:
        cells = zip(rows[i], shapes[i], usual, strict=False)
        fits = all(datum or not due or cell.casefold() in MISSING for cell, datum, due in cells)
        return fits and len(rows[i]) > first and (any(shapes[i]) or rows[i][0] != "-")

    filled = list(rows)
    data = list(map(is_data, filled))
    k = next((k for k in range(len(filled)) if all(data[k : k + 5])), 0)
    # A first row with one bad cell is data under the real header, and will be reported as such.
    top = next((j for j in reversed(range(k)) if not any(shapes[filled[j]])), k)
    if 0 < k - top - 1 <= 5 and all(len(rows[i]) == len(usual) > 1 for i in filled[top:k]):
        k = top + 1
    above, width = filled[:k], max(len(rows[i]) for i in filled[k:])
    numbered = all(rows[i][0].isdigit() for i in filled[k : k + 50])

    def labels(i: int) -> list[str]:
        cells = [cell.strip("'") for cell in split_line(head[i].lstrip("#% "), delimiter)]
        if numbered and len(cells) == last:  # R gives its row names no heading
            cells.insert(0, "")
        unfit = len(cells) <= last or (any(cells[width:]) and delimiter in (" ", ONE_COLUMN))
        return [] if unfit else cells

    names, units = labels(above[-1]) if above else [], []
    if len(above) > 1 and _is_units(names):
        units, names = names, labels(above[-2]) or names
    cells = zip_longest(names, units, [""] * width, fillvalue="")
    end = above[-1] + 1 if above else 0
    start = end if filled[k] - end > LONGEST_BLANK else filled[k]
    return Layout(start, [Column(name, unit) for name, unit, _ in cells], delimiter=delimiter)
