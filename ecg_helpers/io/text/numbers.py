"""Numbers that pandas leaves as text: those with decimal commas, or with thousands grouped."""

import re
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from ...base.arrays import Floats
from ...base.errors import ECGError

_MAX_SAMPLED_CELLS = 5000  # these are spread over the column, and decide its decimal mark
_SEPARATOR = "\0"  # between cells; no text that is read holds this character
_MARK_BESIDE_DIGIT = re.compile(r"\d[.,]|[.,]\d")
_SPACE_IN_THOUSANDS = re.compile(r"['\u00a0\u202f ](?<=\d.)(?=\d{3})")  # 1 234 or 1'234
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:\.\d{3})+|(?:,\d{3})+)")
_LAST_MARK = re.compile(r"([.,])\d*(?:[eE][-+]?\d+)?$")
_OTHER_MARK = {".": ",", ",": "."}


class _Cells:
    """A column of text that can be gone through several times, and takes little memory.

    The cells of each chunk are cleaned, joined into one string, and compressed.
    """

    def __init__(self, column: Iterable[pd.Series]):
        self.count = 0
        self._compressed = []
        for cells in filter(len, column):
            self.count += len(cells)
            self._compressed.append(zlib.compress(_clean_and_join(cells).encode(), level=1))

    def joined_chunks(self) -> Iterator[str]:
        return (zlib.decompress(chunk).decode() for chunk in self._compressed)

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(chunk.split(_SEPARATOR) for chunk in self.joined_chunks())


def _clean_and_join(cells: pd.Series) -> str:
    """Drop what spreadsheets put around and within numbers, except for points and commas."""
    texts = cells.to_numpy(object, na_value="")
    joined = _SEPARATOR.join([text.rstrip(",;").removeprefix("'") for text in texts])
    return _SPACE_IN_THOUSANDS.sub("", joined.replace("−", "-"))


def _parse(column: _Cells, decimal_mark: str) -> Floats:
    grouping_mark = re.escape(_OTHER_MARK[decimal_mark])
    in_thousands = re.compile(rf"{grouping_mark}(?<=\d.)(?=\d{{3}}(?!\d))")
    numbers = np.empty(column.count)
    row = 0
    for chunk in column.joined_chunks():
        plain = in_thousands.sub("", chunk).replace(decimal_mark, ".")
        cells = pd.Series([cell or None for cell in plain.split(_SEPARATOR)], dtype="string")
        parsed = pd.to_numeric(cells, errors="coerce")
        numbers[row : row + len(cells)] = parsed.to_numpy(float, na_value=np.nan)
        row += len(cells)
    return numbers


def _groups_thousands(column: _Cells, mark: str) -> bool:
    """Whether 1.234 means 1234. It does if the unmarked numbers beside it are nearer to that."""
    marked = np.fromiter((mark in cell for cell in column), bool)
    sizes = _parse(column, mark)
    np.abs(sizes, out=sizes)
    if np.isnan(sizes[marked]).any():  # as in 1.234.567
        return True
    beside_marked = ~marked & np.isfinite(sizes) & (np.roll(marked, 1) | np.roll(marked, -1))
    if not beside_marked.any():
        return False
    halfway = 1000**0.5 * np.median(sizes[marked])  # between the two readings, on a log scale
    return bool(np.median(sizes[beside_marked]) > halfway)


def _decimal_mark(column: _Cells) -> str:
    """Return the point or the comma. A mark is decimal unless it could be grouping thousands."""
    marked_count = sum(1 for _ in filter(_MARK_BESIDE_DIGIT.search, column))
    stride = marked_count // _MAX_SAMPLED_CELLS + 1
    sample = list(islice(filter(_MARK_BESIDE_DIGIT.search, column), 0, None, stride))
    unambiguous = [cell for cell in sample if not _MAY_BE_THOUSANDS.fullmatch(cell)]
    marks = _last_marks(unambiguous) or _last_marks(sample)
    if len(marks) > 1:
        raise ECGError("its numbers mix decimal points and commas; save it with one or the other.")
    mark = marks.pop() if marks else "."
    if sample and not unambiguous and _groups_thousands(column, mark):
        return _OTHER_MARK[mark]
    return mark


def _last_marks(cells: list[str]) -> set[str]:
    return {found[1] for cell in cells if (found := _LAST_MARK.search(cell))}


def to_numbers(column: Iterable[pd.Series]) -> Floats:
    """Read a column of trimmed text, given in chunks. What is not a number becomes NaN."""
    cells = _Cells(column)
    return _parse(cells, _decimal_mark(cells))
