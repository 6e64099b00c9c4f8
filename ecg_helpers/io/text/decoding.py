"""Text as people and spreadsheets save it: encodings, line ends and cells."""

import codecs
import csv
import gzip
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from ...base.errors import ECGError

# A whole file is held as UTF-8, because a str takes 4 bytes a character if one character needs
# them. Its parts are passed as views, which copy nothing.
Utf8 = bytes | memoryview

MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "-inf"}
MISSING |= {"-nan", "<na>", "1.#qnan", "-1.#qnan", "-1.#ind"}  # as C and pandas print NaN
QUOTED_NAN = '""'  # how pandas writes a missing value that is alone in its row
NUMBER = re.compile(r"[-+−]?(\d[\d.,'\u00a0\u202f ]*|[.,]\d+)([eE][-+]?\d+)?")
ONE_COLUMN = "\x1f"  # a delimiter that no file holds
BLOCK_BYTES = 65_536  # read and decoded at a time
_MAX_TEXT_BYTES = 4_000_000_000  # after unzipping, since a small .gz could fill the memory
_BYTES_TO_FIND_ENCODING = 400
_BYTES_TO_FIND_BINARY = 4096
EXPORT_ADVICE = (
    "export it as one of these: EDF, BDF, WFDB, DICOM, GE MUSE XML, Philips XML, HL7 aECG, "
    "SCP-ECG, ISHNE, MATLAB, EEGLAB, XDF, FIF, BrainVision, Biopac, BIDS, .npy, CSV or other text."
)
_NOT_TEXT = f"it is not text, nor a format that is read; {EXPORT_ADVICE}"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # first, because it starts with the mark of UTF-16
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(start: bytes) -> str:
    """Tell a file's encoding from its first bytes."""
    start = start[:_BYTES_TO_FIND_ENCODING]
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if start.count(0) > len(start) / 4:  # in UTF-16, one byte of each ASCII character is 0
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"


def check_text_size(size: int) -> None:
    """Refuse more bytes of text than the limit."""
    if size > _MAX_TEXT_BYTES:
        raise ECGError(f"its text exceeds the limit of {_MAX_TEXT_BYTES:,} bytes; split it.")


def _read_blocks(path: Path, max_bytes: int | None) -> Iterator[bytes]:
    """Yield a file's bytes, unzipped. A binary or oversized file is refused before it is loaded."""
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if zipped else path.open("rb") as file:
        start = file.read(_BYTES_TO_FIND_BINARY)
        if "\0" in start.decode(_encoding(start), errors="replace").rstrip("\0"):
            raise ECGError(_NOT_TEXT)
        if max_bytes is not None:
            file.seek(0)
            yield file.read(max_bytes)
            return
        size = 0 if zipped else path.stat().st_size
        while zipped and size <= _MAX_TEXT_BYTES and (block := file.read(BLOCK_BYTES)):
            size += len(block)
        check_text_size(size)
        file.seek(0)
        while block := file.read(BLOCK_BYTES):
            yield block


def _to_utf8(blocks: Iterable[bytes], encoding: str, errors: str = "strict") -> bytes:
    """Convert text a block at a time. Drop byte-order marks, and end every line with LF."""
    converted = io.BytesIO()
    held_returns = 0  # the CRs at the end of a block belong to any LF that starts the next
    for block in codecs.iterdecode(blocks, encoding, errors):
        block = block.replace("\ufeff", "")
        text = block.rstrip("\r")
        ending_returns = len(block) - len(text)
        if text:
            text = "\r" * held_returns + text
            held_returns = 0
        held_returns += ending_returns
        if "\r\r" in text:
            text = re.sub(r"\r+\n", "\n", text)
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        converted.write(text.encode())
    converted.write(b"\n" * held_returns)
    return converted.getvalue()


def read_utf8(path: Path, max_bytes: int | None = None) -> tuple[bytes, bool]:
    """Return a file's text, or its start, as UTF-8, and whether its encoding was a guess."""
    blocks = _read_blocks(path, max_bytes)
    first = next(blocks, b"")
    try:
        text = _to_utf8(chain([first], blocks), _encoding(first))
        guessed = False
    except UnicodeDecodeError:
        text = _to_utf8(_read_blocks(path, max_bytes), "cp1252", errors="replace")
        guessed = True
    text = text.rstrip(b"\x00\x1a")  # padding, and the end-of-file mark of DOS
    if b"\x00" in text:
        raise ECGError(_NOT_TEXT)
    if not without_trailing_space(text):
        raise ECGError("it is empty; export it again.")
    return text, guessed


def decode(path: Path, max_bytes: int | None = None) -> tuple[str, bool]:
    """Do as `read_utf8` does, but return a str. This is for small files."""
    text, guessed = read_utf8(path, max_bytes)
    return text.decode(), guessed


def as_str(text: Utf8) -> str:
    """Decode a part of a text, without any character that was cut at either end."""
    return str(text, "utf-8", errors="ignore")


def without_trailing_space(text: Utf8) -> Utf8:
    """Do as `str.rstrip` does, without copying the text."""
    view = memoryview(text)
    while True:
        tail = as_str(view[-1000:])
        space = tail[len(tail.rstrip()) :]
        if not space:
            return view
        view = view[: -len(space.encode())]


def split_line(line: str, delimiter: str) -> list[str]:
    """Split one line into trimmed cells. A space stands for any run of blanks."""
    if delimiter == " ":
        line = " ".join(line.split())
    if not line:
        return []
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]
