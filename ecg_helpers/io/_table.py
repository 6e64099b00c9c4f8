"""Text as people and spreadsheets save it: encodings, delimiters and numbers."""

import codecs
import csv
import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd

from .._base.arrays import Floats
from .._base.errors import ECGError

MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "-inf")
NUMBER = re.compile(r"[-+−]?(\d[\d.,'\u00a0\u202f ]*|[.,]\d+)([eE][-+]?\d+)?")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(path: Path) -> tuple[str, bool]:
    """Return a file's text with plain newlines, and whether its code page was a guess."""
    raw = path.read_bytes()
    if raw[:2] == b"\x1f\x8b":
        raw = gzip.decompress(raw)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:400].count(0) > len(raw[:400]) / 4:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text, guessed = raw.decode(encoding), False
    except UnicodeDecodeError:
        text, guessed = raw.decode("cp1252", errors="replace"), True
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in text:
        raise ECGError("it is not text, nor a format that is read; export it as EDF or CSV.")
    if not text.strip():
        raise ECGError("it is empty; export it again.")
    return (re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text), guessed


def split_line(line: str, delimiter: str) -> list[str]:
    """Split one line into trimmed cells. A space stands for any run of blanks."""
    line = " ".join(line.split()) if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def to_numbers(cells: pd.Series) -> Floats:
    """Read a column with a decimal point or comma; what is not a number becomes NaN."""
    cells = cells.str.strip().str.replace("−", "-")
    cells = cells.str.replace(r"(?<=\d)['\u00a0\u202f ](?=\d{3})|^'", "", regex=True)
    sample = cells.dropna().iloc[:: len(cells) // 5000 + 1]
    # A mark is decimal unless it could be grouping thousands.
    grouped = sample.str.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
    last_mark = sample.str.extract(r"([.,])\d*(?:[eE][-+]?\d+)?$", expand=False)
    decimal = set(last_mark[~grouped].dropna())
    if not decimal and grouped.any():
        if sample.str.fullmatch(r"[-+]?\d{3}").any():
            decimal = {".", ","} - set(last_mark.dropna())  # 987 beside 1,234
        else:
            decimal = set(last_mark.dropna())
    if len(decimal) > 1:
        raise ECGError("its numbers mix decimal points and commas; save it with one or the other.")
    mark, grouping = (",", r"\.") if decimal == {","} else (".", ",")
    plain = cells.str.replace(rf"(?<=\d){grouping}(?=\d{{3}}(\D|$))", "", regex=True)
    return pd.to_numeric(plain.str.replace(mark, "."), errors="coerce").to_numpy(
        float, na_value=np.nan
    )
