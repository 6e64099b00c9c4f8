"""EDF, EDF+ and BDF (Kemp et al., 1992; Kemp and Olivan, 2003)."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Floats
from ...base.errors import ECGError
from ...recording import MIN_FS_HZ, Span, check_size
from ..channel import COUNTS, NO_GAPS, Channel, pick

# The header's fields for each signal, in order, with their bytes.
_FIELDS = {"label": 16, "sensor": 80, "unit": 8, "low": 8, "high": 8, "digital_low": 8}
_FIELDS |= {"digital_high": 8, "filters": 80, "samples": 8}
# An onset, perhaps a duration, and texts that each end in byte 20.
_LIST = re.compile(rb"([-+][\d.,]+)(?:\x15([\d.,]*))?\x14([^\x00]*)")


def _text(raw: bytes) -> str:
    """Decode as the standard asks, or else as many recorders write."""
    try:
        return raw.decode("utf-8").strip(" \x00")
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip(" \x00")


def _number(raw: bytes) -> float:
    try:
        return float(_text(raw).replace(",", "."))
    except ValueError:
        return np.nan


def _count(raw: bytes, what: str, least: int) -> int:
    if not ((number := _number(raw)).is_integer() and number >= least):
        raise ECGError(f"its header gives {_text(raw)!r} as the number of {what}; export it again.")
    return int(number)


def _read_header(path: Path) -> tuple[bytes, list[dict[str, bytes]]]:
    with path.open("rb") as file:
        fixed = file.read(256)
        if len(fixed) < 256 or fixed[:1] not in (b"0", b"\xff"):
            raise ECGError("it does not start with an EDF or BDF header; export it again.")
        count = _count(fixed[252:256], "signals", 0)
        check_size(MIN_FS_HZ, channels=count)
        fields = {name: [file.read(size) for _ in range(count)] for name, size in _FIELDS.items()}
    if path.stat().st_size < 256 * (count + 1):
        raise ECGError("it is truncated within its header; copy or export it again.")
    return fixed, [{name: cells[i] for name, cells in fields.items()} for i in range(count)]


def _digital(raw: NDArray[np.uint8], sample_bytes: int) -> Floats:
    """Read little-endian integers of two or three bytes."""
    if sample_bytes == 2:
        return np.ascontiguousarray(raw).view("<i2").astype(float).ravel()
    padded = np.zeros((raw.size // 3, 4), np.uint8)
    padded[:, 1:] = raw.reshape(-1, 3)
    return padded.view("<i4").ravel() / 256


def _annotations(signals: list[NDArray[np.uint8]], records: int) -> tuple[Floats, tuple[Span, ...]]:
    """Return each record's time, which opens the first annotation signal, and the annotations."""
    starts, found = np.full(records, np.nan), []
    for k, signal in enumerate(signals):
        raw, size = signal.tobytes(), signal.shape[1]
        for i in range(len(signal)):
            lists = _LIST.findall(raw, i * size, (i + 1) * size)
            if lists and not k:
                starts[i] = _number(lists[0][0])
            found += [own for own in lists if own[2].strip(b"\x14")]
    spans = []
    for onset, duration, texts in found:
        start_s = _number(onset) - float(np.nan_to_num(starts[0]))
        end_s = start_s + (_number(duration) if duration else 0)
        spans += [Span(start_s, end_s, _text(text)) for text in texts.split(b"\x14") if text]
    return starts, tuple(sorted(span for span in spans if np.isfinite(span.end_s)))


def _gaps(starts_s: Floats, fs_hz: float, width: int, discontinuous: bool) -> Floats:
    """Find where a record starts later than the last one ended."""
    lost = np.diff(np.round((starts_s - starts_s[0]) * fs_hz)) - width
    if (lost >= -1).all():
        return np.c_[width * np.arange(1, len(starts_s)), lost][lost > 1]
    if discontinuous:
        raise ECGError("its data records overlap in time, or lack their times; export it again.")
    return NO_GAPS  # a continuous file has no need of them


def read_edf(path: Path, channel: str | int | None) -> Channel:
    """Read one channel at its own rate, with the file's annotations. No other is loaded."""
    fixed, signals = _read_header(path)
    labels = [_text(signal["label"]) for signal in signals]
    marks = [i for i, label in enumerate(labels) if re.fullmatch(r"(?i)[EB]DF Annotations", label)]
    ordinary = [i for i in range(len(signals)) if i not in marks]
    among, notes = pick([labels[i] for i in ordinary], channel)
    index, sample_bytes = ordinary[among], 3 if fixed[:1] == b"\xff" else 2
    widths = [_count(signal["samples"], "samples in a record", 0) for signal in signals]
    edges, seconds = sample_bytes * np.cumsum([0, *widths]), _number(fixed[244:252])
    if not seconds > 0:
        raise ECGError(f"its header says that a record lasts {seconds:g} s; export it again.")
    fs_hz, offset = widths[index] / seconds, 256 * (len(signals) + 1)
    check_size(fs_hz)

    claimed = _count(fixed[236:244], "records", -1)  # -1 if the recorder was never closed
    held, records = path.stat().st_size - offset, (path.stat().st_size - offset) // edges[-1]
    if records < max(claimed, 1):
        raise ECGError(
            f"it is truncated: its header claims {max(claimed, 1) * edges[-1]:,} bytes of data, "
            f"and it holds {held:,}; copy or export it again."
        )
    check_size(fs_hz, widths[index] * records)
    if 0 <= claimed < records:
        notes += (f"its header claims {claimed:,} records, and all {records:,} in it were read.",)
    raw = np.memmap(path, np.uint8, "r", offset, (records, edges[-1]))
    values = _digital(raw[:, edges[index] : edges[index + 1]], sample_bytes)

    limits = [signals[index][name] for name in ("low", "high", "digital_low", "digital_high")]
    low, high, digital_low, digital_high = map(_number, limits)
    unit = _text(signals[index]["unit"]) or None
    if 0 < abs(high - low) < np.inf and 0 < abs(digital_high - digital_low) < np.inf:
        values -= digital_low
        values *= (high - low) / (digital_high - digital_low)
        values += low
    else:
        shown = "{!r} to {!r}, for {!r} to {!r}".format(*map(_text, limits))
        unit, notes = COUNTS, (*notes, f"its range of {shown}, is unusable, so it is in counts.")

    discontinuous = fixed[195:197].upper() == b"+D"
    starts_s, spans = _annotations([raw[:, edges[i] : edges[i + 1]] for i in marks], records)
    gaps = _gaps(starts_s, fs_hz, widths[index], discontinuous)
    return Channel(np.asarray(values), fs_hz, unit, labels[index], spans, notes, gaps)
