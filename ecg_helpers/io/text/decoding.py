"""Text as people and spreadsheets save it: encodings, delimiters and numbers."""

import codecs
import csv
import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd

from ...base.arrays import Floats
from ...base.errors import ECGError

MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "-inf")
NUMBER = re.compile(r"[-+−]?(\d[\d.,'\u00a0\u202f ]*|[.,]\d+)([eE][-+]?\d+)?")
_MOST_BYTES, _CHUNK = 4_000_000_000, 1 << 24
_NOT_TEXT = "it is not text, nor a format that is read; export it as EDF or CSV."
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(start: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return encoding


def _read_bytes(path: Path, most: int) -> bytes:
    """Read a file, which may be gzipped, once its size is known to be within the limit."""
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if zipped else path.open("rb") as file:
        start, size = file.read(4096), 0 if zipped else path.stat().st_size
        if "\0" in start.decode(_encoding(start[:400]), errors="replace").rstrip("\0"):
            raise ECGError(_NOT_TEXT)
        while most < 0 and zipped and size <= _MOST_BYTES and (chunk := file.read(_CHUNK)):
            size += len(chunk)
        if most < 0 and size > _MOST_BYTES:
            raise ECGError(f"its text exceeds the limit of {_MOST_BYTES:,} bytes; split it.")
        file.seek(0)
        return file.read(most)


def decode(path: Path, most: int = -1) -> tuple[str, bool]:
    """Return a file's text, or its start, and whether its code page was a guess."""
    raw = _read_bytes(path, most)
    encoding = _encoding(raw[:400])
    try:
        text, guessed = raw.decode(encoding), False
    except UnicodeDecodeError:
        text, guessed = raw.decode("cp1252", errors="replace"), True
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in text:
        raise ECGError(_NOT_TEXT)
    if not text.strip():
        raise ECGError("it is empty; export it again.")
    return (re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text), guessed


def split_line(line: str, delimiter: str) -> list[str]:
    """Split one line into trimmed cells. A space stands for any run of blanks."""
    line = " ".join(line.split()) if delimiter == " " else line
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)] if line else []
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _parse(cells: pd.Series, mark: str) -> Floats:
    grouping = r"\." if mark == "," else ","
    plain = cells.str.replace(rf"(?<=\d){grouping}(?=\d{{3}}(\D|$))", "", regex=True)
    numbers = pd.to_numeric(plain.str.replace(mark, "."), errors="coerce")
    return numbers.to_numpy(float, na_value=np.nan)


def _groups_thousands(cells: pd.Series, mark: str) -> bool:
    """Whether 1.234 means 1,234: it does where the unmarked numbers beside it are nearer that."""
    marked = cells.str.contains(mark, regex=False).to_numpy(bool, na_value=False)
    sizes = np.abs(_parse(cells, mark))
    if np.isnan(sizes[marked]).any():  # as in 1.234.567
        return True
    beside = ~marked & np.isfinite(sizes) & (np.roll(marked, 1) | np.roll(marked, -1))
    return bool(beside.any() and np.median(sizes[beside]) > 1000**0.5 * np.median(sizes[marked]))


def to_numbers(cells: pd.Series) -> Floats:
    """Read a column with a decimal point or comma; what is not a number becomes NaN."""
    cells = cells.str.strip().str.rstrip(",;").str.replace("−", "-")
    cells = cells.str.replace(r"(?<=\d)['\u00a0\u202f ](?=\d{3})|^'", "", regex=True)
    sample = cells[cells.str.contains(r"\d[.,]|[.,]\d", na=False)]
    sample = sample.iloc[:: len(sample) // 5000 + 1]
    # A mark is decimal unless it could be grouping thousands.
    grouped = sample.str.fullmatch(r"[-+]?[1-9]\d{0,2}(?:(?:\.\d{3})+|(?:,\d{3})+)")
    last_mark = sample.str.extract(r"([.,])\d*(?:[eE][-+]?\d+)?$", expand=False)
    decimal = set(last_mark[~grouped].dropna()) or set(last_mark.dropna())
    if len(decimal) > 1:
        raise ECGError("its numbers mix decimal points and commas; save it with one or the other.")
    mark = "".join(decimal) or "."
    if len(sample) and grouped.all() and _groups_thousands(cells, mark):
        mark = "," if mark == "." else "."
    return _parse(cells, mark)
