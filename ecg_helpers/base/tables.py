"""Write tables as CSV in which text stays text."""

import math
import re
from itertools import groupby
from typing import Any

import numpy as np
import orjson
import pandas as pd
from numpy.typing import NDArray

from .arrays import Floats, Ints

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_POWERS = np.array([float(10**k) for k in range(23)])
_ROWS = 1024


def _text(value: object) -> str:
    text = "" if pd.isna(value) else str(value)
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


def _are_plain(values: NDArray[Any]) -> bool:
    """Whether these are floats that `_POWERS` can round, and JSON can hold."""
    if values.dtype != np.float64:
        return False
    return not (((size := np.abs(values)) > 1e15) | ((size < 1e-12) & (size > 0))).any()


def _numbers(values: Floats, digits: Ints) -> list[bytes]:
    """Return the cells of each row, joined. orjson prints floats many times faster than Python."""
    text = orjson.dumps(_rounded(values, digits), option=orjson.OPT_SERIALIZE_NUMPY)
    text = text.translate(None, b"nul[")  # null is the only word in it
    return text.replace(b".0,", b",").replace(b".0]", b"]")[:-2].split(b"],")


def _cells(name: object, values: NDArray[Any]) -> list[bytes]:
    if values.dtype == np.float64:
        form = b"%%.%dg" % _digits(name)
        return [b"" if math.isnan(value) else form % value for value in values.tolist()]
    codes, kinds = pd.factorize(values, use_na_sentinel=False)
    return np.array([_text(kind).encode() for kind in kinds], dtype=object)[codes].tolist()


def csv_pieces(table: pd.DataFrame) -> list[bytes]:
    """Lay a table out as UTF-8, with 7 significant digits, and times to 10."""
    columns = [(n, c.to_numpy(None if c.dtype == np.float64 else object)) for n, c in table.items()]
    pieces = [(",".join(map(_text, table.columns)) + "\n").encode()]
    for first in range(0, len(table), _ROWS):
        block, parts = [(name, all_[first : first + _ROWS]) for name, all_ in columns], []
        for plain, run in groupby(block, lambda column: _are_plain(column[1])):
            names, values = zip(*run, strict=True)
            if plain:
                parts.append(_numbers(np.column_stack(values), np.array([*map(_digits, names)])))
            else:
                parts += map(_cells, names, values)
        pieces.append(b"\n".join([*map(b",".join, zip(*parts, strict=True)), b""]))
    return pieces


def to_csv(table: pd.DataFrame) -> str:
    """Return `csv_pieces` as one text."""
    return b"".join(csv_pieces(table)).decode()
