"""WFDB records (``.hea`` with ``.dat`` or ``.mat``), and their annotations."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats
from .._base.errors import ECGError
from ..recording import MIN_FS_HZ, check_size
from ._channel import COUNTS, Channel, pick

BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
_BYTES = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 1.5}
_BYTES |= {"310": 4 / 3, "311": 4 / 3}


def header_lines(header: Path) -> list[list[str]]:
    """Return the fields of a header's record line and signal lines."""
    lines = header.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    return [line.split() for line in lines if line.strip() and not line.lstrip().startswith("#")]


def frame_bytes(header: Any, name: str) -> float:
    """Return how many bytes of a signal file one frame takes; 0 if it is compressed."""
    signals = zip(header.file_name, header.fmt, header.samps_per_frame, strict=True)
    return sum(_BYTES.get(fmt, 0) * (count or 1) for file, fmt, count in signals if file == name)


def read_wfdb(path: Path, channel: str | int | None) -> Channel:
    """Read one channel. Only the file that holds it needs to be there."""
    import wfdb

    path = path.absolute().with_suffix(".hea")
    if not path.is_file():
        raise ECGError(f"its WFDB header is missing; put {path.name} beside it.")
    record, lines = str(path.with_suffix("")), header_lines(path)
    check_size(MIN_FS_HZ, channels=int(lines[0][1]))
    header = wfdb.rdheader(record, rd_segments=True)
    index, notes = pick([name or str(i) for i, name in enumerate(header.sig_name or [])], channel)
    check_size(header.fs, header.sig_len or 0)
    calibrated = True
    if isinstance(header, wfdb.Record):
        file = path.with_name(header.file_name[index])
        if not file.is_file():
            raise ECGError(f"its signal file is missing; put {file.name} beside it.")
        claimed = int(frame_bytes(header, file.name) * (header.sig_len or 0))
        if (held := file.stat().st_size - (header.byte_offset[index] or 0)) < claimed:
            raise ECGError(
                f"{file.name} is truncated: the header claims {claimed:,} bytes, and it holds "
                f"{held:,}; copy or fetch it again."
            )
        gain = "".join(lines[index + 1][2:3]).split("/")[0].split("(")[0]
        calibrated = float(gain or 0) != 0  # the library hides this behind a default of 200
    data = wfdb.rdrecord(record, channels=[index], smooth_frames=False)
    fs_hz = data.fs * data.samps_per_frame[0] if len(lines[0]) > 2 else None
    unit = data.units[0] if calibrated else COUNTS
    if isinstance(header, wfdb.Record) and calibrated and "/" in lines[index + 1][2]:
        unit = lines[index + 1][2].split("/")[1]  # the library drops a µ
    return Channel(data.e_p_signal[0], fs_hz, unit, data.sig_name[0], notes=notes)


def read_annotations(path: Path, extension: str) -> tuple[Floats, NDArray[np.str_], list[str]]:
    """Return the times, symbols and auxiliary notes in a record's annotation file."""
    import wfdb

    record = path.absolute().with_suffix("") if path.suffix else path.absolute()
    if not Path(f"{record}.{extension}").is_file():
        raise ECGError(
            f"{path}: it has no annotation file {record.name}.{extension}; put that beside it, "
            "or leave out --annotations to use the detector."
        )
    try:
        marks = wfdb.rdann(str(record), extension)
        return marks.sample / marks.fs, np.array(marks.symbol), marks.aux_note
    except (ValueError, IndexError, TypeError) as error:
        raise ECGError(f"{path}: .{extension} is not a WFDB annotation file ({error}).") from None
