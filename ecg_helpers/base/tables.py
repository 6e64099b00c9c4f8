"""Write tables as CSV in which text stays text."""

import math
import re
from itertools import groupby

import numpy as np
import orjson
import pandas as pd

from .arrays import Bools, Floats, Ints
from .files import readable

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_POWERS = np.array([float(10**k) for k in range(23)])
_ROWS = 1024


def _text(value: object) -> str:
    text = "" if pd.isna(value) else readable(str(value))
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = f"'{text}"  # or a spreadsheet would run it
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[",;\t\r\n]', text) else text


def _rounded(values: Floats, digits: Ints) -> Floats:
    size = np.where(np.isnan(values) | (values == 0), 1, np.abs(values))
    places = digits - 1 - np.floor(np.log10(size)).astype(np.int64)
    # These powers of ten are exact, so the result is the float that prints shortest.
    up, down = _POWERS.take(places, mode="clip"), _POWERS.take(-places, mode="clip")
    return np.rint(values * up / down) * down / up


def _digits(name: object) -> int:
    return 10 if str(name).endswith("_s") else 7


def _are_plain(values: Floats) -> Bools:
    """Flag the columns whose numbers `_POWERS` can round, and JSON can hold."""
    size = np.abs(values)
    extreme = (size > 1e15) | ((size < 1e-12) & (size > 0))
    return np.asarray(~extreme.any(axis=0))


def _numbers(values: Floats, digits: Ints) -> list[bytes]:
    """Return the cells of each row, joined. orjson prints floats many times faster than Python."""
    json = orjson.dumps(_rounded(values, digits), option=orjson.OPT_SERIALIZE_NUMPY)
    text = np.frombuffer(json, np.uint8).copy()
    # The letters of null are deleted below. So is the ".0" of a whole number, once it is "nn".
    ends_cell = (text[2:] == ord(",")) | (text[2:] == ord("]"))
    points = np.flatnonzero((text[:-2] == ord(".")) & (text[1:-1] == ord("0")) & ends_cell)
    text[points] = text[points + 1] = ord("n")
    rows = text.tobytes().translate(None, b"nul[").split(b"]")[:-2]
    return [rows[0], *(row[1:] for row in rows[1:])]  # without the comma between two rows


def _cells(column: pd.Series) -> list[bytes]:
    if column.dtype == np.float64:
        form = b"%%.%dg" % _digits(column.name)
        return [b"" if math.isnan(value) else form % value for value in column.tolist()]
    codes, kinds = pd.factorize(column.to_numpy(object), use_na_sentinel=False)
    return np.array([_text(kind).encode() for kind in kinds], dtype=object)[codes].tolist()


def _lines(rows: pd.DataFrame, is_float: Bools, digits: Ints) -> bytes:
    """Lay out some rows. Neighbouring columns of plain numbers are printed together, for speed."""
    numbers = np.zeros(rows.shape)
    numbers[:, is_float] = rows.iloc[:, is_float].to_numpy()
    is_plain = is_float & _are_plain(numbers)
    parts = []
    for plain, run in groupby(range(len(is_plain)), lambda place: is_plain[place]):
        places = list(run)
        if plain:
            parts.append(_numbers(numbers.take(places, axis=1), digits[places]))
        else:
            parts += [_cells(rows.iloc[:, place]) for place in places]
    return b"\n".join([*map(b",".join, zip(*parts, strict=True)), b""])


def csv_pieces(table: pd.DataFrame) -> list[bytes]:
    """Lay a table out as UTF-8, with 7 significant digits, and times to 10."""
    names = table.columns.tolist()
    is_float = np.array([dtype == np.float64 for dtype in table.dtypes], dtype=bool)
    digits = np.array([_digits(name) for name in names])
    header = ",".join(map(_text, names)) + "\n"
    blocks = (table.iloc[first : first + _ROWS] for first in range(0, len(table), _ROWS))
    return [header.encode(), *(_lines(rows, is_float, digits) for rows in blocks)]


def to_csv(table: pd.DataFrame) -> str:
    """Return `csv_pieces` as one text."""
    return b"".join(csv_pieces(table)).decode()
