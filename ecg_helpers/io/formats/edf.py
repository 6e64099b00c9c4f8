"""EDF, EDF+ and BDF (Kemp et al., 1992; Kemp and Olivan, 2003)."""

import re
from collections.abc import Sequence
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Floats
from ...base.errors import ECGError
from ...recording import MIN_FS_HZ, Span, check_size
from ..channel import COUNTS, NO_GAPS, Channel, Contents

_HEADER_BYTES = 256  # for the main header, and as many again for each signal
_BDF_FIRST_BYTE = b"\xff"
# Where the main header holds each field.
_CONTINUITY = slice(195, 197)  # the end of "EDF+C" or "EDF+D"
_RECORD_COUNT = slice(236, 244)  # -1 if the recorder never closed the file
_RECORD_SECONDS = slice(244, 252)
_SIGNAL_COUNT = slice(252, 256)
# The fields that describe each signal, in order, with their sizes in bytes.
_FIELDS = {"label": 16, "sensor": 80, "unit": 8, "low": 8, "high": 8, "digital_low": 8}
_FIELDS |= {"digital_high": 8, "filters": 80, "samples": 8}
# An annotation list has an onset, perhaps a duration, and texts that each end in byte 0x14.
_ANNOTATION_LIST = re.compile(rb"([-+][\d.,]+)(?:\x15([\d.,]*))?\x14([^\x00]*)")


def _text(raw: bytes) -> str:
    """Decode text as UTF-8, or else as Latin-1, which many recorders write."""
    try:
        return raw.decode("utf-8").strip(" \x00")
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip(" \x00")


def _number(raw: bytes) -> float:
    try:
        return float(_text(raw).replace(",", "."))
    except ValueError:
        return np.nan


def _count(raw: bytes, what: str, minimum: int = 0) -> int:
    number = _number(raw)
    if not number.is_integer() or number < minimum:
        raise ECGError(f"its header gives {_text(raw)!r} as the number of {what}; export it again.")
    return int(number)


def _read_header(path: Path) -> tuple[bytes, list[dict[str, bytes]]]:
    """Return the main header, and the fields of each signal."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if len(header) < _HEADER_BYTES or header[:1] not in (b"0", _BDF_FIRST_BYTE):
            raise ECGError("it does not start with an EDF or BDF header; export it again.")
        count = _count(header[_SIGNAL_COUNT], "signals")
        check_size(MIN_FS_HZ, channels=count)
        fields = {name: [file.read(size) for _ in range(count)] for name, size in _FIELDS.items()}
    if path.stat().st_size < _HEADER_BYTES * (count + 1):
        raise ECGError("it is truncated within its header; copy or export it again.")
    return header, [{name: cells[i] for name, cells in fields.items()} for i in range(count)]


def _digital_values(raw: NDArray[np.uint8], sample_bytes: int) -> Floats:
    """Read little-endian integers of two or three bytes."""
    if sample_bytes == 2:
        return np.ascontiguousarray(raw).view("<i2").astype(float).ravel()
    # As the top three bytes of an int32, a sample keeps its sign and is 256 times too large.
    padded = np.zeros((raw.size // 3, 4), np.uint8)
    padded[:, 1:] = raw.reshape(-1, 3)
    return padded.view("<i4").ravel() / 256


def _annotations(signals: list[NDArray[np.uint8]], records: int) -> tuple[Floats, tuple[Span, ...]]:
    """Return each data record's start time, and the annotations.

    A record's start time is the first onset in its part of the first annotation signal.
    """
    starts_s = np.full(records, np.nan)
    with_text = []
    for position, signal in enumerate(signals):
        raw = signal.tobytes()
        size = signal.shape[1]
        for record in range(records):
            lists = _ANNOTATION_LIST.findall(raw, record * size, (record + 1) * size)
            if lists and position == 0:
                starts_s[record] = _number(lists[0][0])
            with_text += [fields for fields in lists if fields[2].strip(b"\x14")]
    spans = []
    for onset, duration, texts in with_text:
        start_s = _number(onset) - float(np.nan_to_num(starts_s[0]))
        end_s = start_s + (_number(duration) if duration else 0)
        spans += [Span(start_s, end_s, _text(text)) for text in texts.split(b"\x14") if text]
    return starts_s, tuple(sorted(span for span in spans if np.isfinite(span.end_s)))


def _gaps(starts_s: Floats, fs_hz: float, record_samples: int, discontinuous: bool) -> Floats:
    """Find the records that start over a sample later than the one before them ended."""
    lost = np.diff(np.round((starts_s - starts_s[0]) * fs_hz)) - record_samples
    if (lost >= -1).all():
        first_samples = record_samples * np.arange(1, len(starts_s))
        return np.c_[first_samples, lost][lost > 1]
    if discontinuous:
        raise ECGError("its data records overlap in time, or lack their times; export it again.")
    return NO_GAPS  # a continuous file can be read without its records' times


def _calibrated(values: Floats, fs_hz: float, signal: dict[str, bytes]) -> Channel:
    """Scale a signal's integers, in place, to the physical range that its header gives."""
    limits = [signal[name] for name in ("low", "high", "digital_low", "digital_high")]
    low, high, digital_low, digital_high = map(_number, limits)
    name = _text(signal["label"])
    if not (0 < abs(high - low) < np.inf and 0 < abs(digital_high - digital_low) < np.inf):
        shown = "{!r} to {!r}, for {!r} to {!r}".format(*map(_text, limits))
        note = f"its range of {shown}, is unusable, so it is in counts."
        return Channel(values, fs_hz, COUNTS, name, notes=(note,))
    values -= digital_low
    values *= (high - low) / (digital_high - digital_low)
    values += low
    return Channel(values, fs_hz, _text(signal["unit"]) or None, name)


def _map_records(path: Path, claimed: int, offset: int, record_bytes: int) -> NDArray[np.uint8]:
    """Map the file's data records, a row for each, without loading them."""
    claimed_bytes = max(claimed, 1) * record_bytes
    held_bytes = path.stat().st_size - offset
    if held_bytes < claimed_bytes:
        raise ECGError(
            f"it is truncated: its header claims {claimed_bytes:,} bytes of data, "
            f"and it holds {held_bytes:,}; copy or export it again."
        )
    return np.memmap(path, np.uint8, "r", offset, (held_bytes // record_bytes, record_bytes))


def open_edf(path: Path) -> Contents:
    """Open an EDF or BDF file. Each channel keeps its own rate, and only those read are loaded."""
    header, signals = _read_header(path)
    labels = [_text(signal["label"]) for signal in signals]
    is_annotation = [re.fullmatch(r"(?i)[EB]DF Annotations", label) for label in labels]
    ordinary = [i for i in range(len(signals)) if not is_annotation[i]]
    sample_bytes = 3 if header[:1] == _BDF_FIRST_BYTE else 2
    record_samples = [_count(signal["samples"], "samples in a record") for signal in signals]
    byte_edges = sample_bytes * np.cumsum([0, *record_samples])  # of each signal in a record
    record_s = _number(header[_RECORD_SECONDS])
    discontinuous = header[_CONTINUITY].upper() == b"+D"

    def read(positions: Sequence[int]) -> list[Channel]:
        if not record_s > 0:
            raise ECGError(f"its header says that a record lasts {record_s:g} s; export it again.")
        chosen = [ordinary[position] for position in positions]
        for index in chosen:
            check_size(record_samples[index] / record_s)
        claimed = _count(header[_RECORD_COUNT], "records", minimum=-1)
        records = _map_records(path, claimed, _HEADER_BYTES * (len(signals) + 1), byte_edges[-1])
        held = len(records)
        notes: tuple[str, ...] = ()
        if 0 <= claimed < held:
            notes = (f"its header claims {claimed:,} records, and all {held:,} in it were read.",)
        signal_bytes = np.split(np.asarray(records), byte_edges[1:-1], axis=1)
        starts_s, spans = _annotations(list(compress(signal_bytes, is_annotation)), held)
        channels = []
        for index in chosen:
            fs_hz = record_samples[index] / record_s
            check_size(fs_hz, record_samples[index] * held)
            values = _digital_values(signal_bytes[index], sample_bytes)
            found = _calibrated(values, fs_hz, signals[index])
            gaps = _gaps(starts_s, fs_hz, record_samples[index], discontinuous)
            channels.append(found._replace(annotations=spans, notes=notes + found.notes, gaps=gaps))
        return channels

    return Contents([labels[i] for i in ordinary], read)
