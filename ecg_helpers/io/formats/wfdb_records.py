"""WFDB records (``.hea`` with ``.dat`` or ``.mat``), and their annotations."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Floats
from ...base.errors import ECGError
from ...recording import MIN_FS_HZ, check_size
from ..channel import COUNTS, MICROVOLTS, Channel, IsIntervals, NthLead, parse_unit, pick
from ..gaps import join

BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
NORMAL_SYMBOLS = list("NLRB")  # conducted from the sinus node
BEAT_SUFFIXES = (".atr", ".qrs", ".ecg", ".wqrs", ".sqrs", ".gqrs")
NOMINAL_UV = 5  # what WFDB takes a count to be, where a record is uncalibrated
_BYTES = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 1.5}
_BYTES |= {"310": 4 / 3, "311": 4 / 3}
_NULL = "~"  # a segment that is a gap, or a signal that has no file


def header_lines(header: Path) -> list[list[str]]:
    """Return the fields of a header's record line, and of its signals or segments."""
    lines = header.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    return [line.split() for line in lines if line.strip() and not line.lstrip().startswith("#")]


def segment_headers(header: Path) -> list[Path]:
    """Return the headers of a record's segments, if it has any."""
    first, *others = header_lines(header) or [[""]]
    names = [fields[0] for fields in others if "/" in first[0] and fields[0] != _NULL]
    return [header.parent / f"{name}.hea" for name in names]


def signal_files(header: Path) -> list[Path]:
    """Return the files that hold a record's samples, with its segments' headers."""
    own = [path for path in segment_headers(header) if path.is_file()]
    names = [fields[0] for each in own or [header] for fields in header_lines(each)[1:]]
    return own + [header.parent / name for name in dict.fromkeys(names)]


def frame_bytes(header: Any, name: str) -> float:
    """Return how many bytes of a signal file one frame takes; 0 if it is compressed."""
    signals = zip(header.file_name, header.fmt, header.samps_per_frame, strict=True)
    return sum(_BYTES.get(fmt, 0) * (count or 1) for file, fmt, count in signals if file == name)


def _header(path: Path) -> Any:
    import wfdb

    if not path.is_file():
        raise ECGError(f"a WFDB header is missing; put {path.name} beside it.")
    check_size(MIN_FS_HZ, channels=int(header_lines(path)[0][1]))
    return wfdb.rdheader(str(path.with_suffix("")))


def _names(header: Any) -> list[str]:
    return [name or str(i) for i, name in enumerate(header.sig_name or [])]


def _frames(path: Path, header: Any, index: int) -> int:
    """Hold a header's length against its signal's file, which gives it where the header has 0."""
    file = path.with_name(header.file_name[index])
    if file.name == _NULL:
        raise ECGError("it only lists the signals of a record's segments; give that record.")
    if not file.is_file():
        raise ECGError(f"its signal file is missing; put {file.name} beside it.")
    size = frame_bytes(header, file.name)
    held = file.stat().st_size - (header.byte_offset[index] or 0)
    if not header.sig_len and not size:
        raise ECGError(f"{file.name} is compressed, and the header has no length; add that to it.")
    if held < (claimed := int(size * (header.sig_len or 1))):
        raise ECGError(
            f"{file.name} is truncated: the header claims {claimed:,} bytes, and it holds "
            f"{held:,}; copy or fetch it again."
        )
    return header.sig_len or int(held / size)


def _read_signal(path: Path, header: Any, index: int) -> Channel:
    import wfdb

    (first, *lines), per_frame = header_lines(path), header.samps_per_frame[index] or 1
    frames = _frames(path, header, index)
    check_size(header.fs * per_frame, frames * per_frame)
    if header.sig_len:
        data = wfdb.rdrecord(str(path.with_suffix("")), channels=[index], smooth_frames=False)
    else:  # the library must be told the length, and takes it only from a header
        with TemporaryDirectory() as folder:
            shutil.copy(path.with_name(header.file_name[index]), folder)
            rows = [["copy", first[1], str(header.fs), str(frames)], *lines]
            Path(folder, "copy.hea").write_text("\n".join(map(" ".join, rows)), encoding="utf-8")
            data = wfdb.rdrecord(f"{folder}/copy", channels=[index], smooth_frames=False)
    # The library hides a gain of 0 behind a default of 200, and drops a µ.
    gain, _, unit = "".join(lines[index][2:3]).partition("/")
    values = data.e_p_signal[0]
    if not float(gain.split("(")[0] or 0):
        values, unit = np.round(values * data.adc_gain[0]), COUNTS
    fs_hz = header.fs * per_frame if len(first) > 2 else None
    return Channel(values, fs_hz, unit or "mV", data.sig_name[0])


def _read_segments(path: Path, header: Any, channel: str | int | None) -> Channel:
    """Join a record's segments. A first one of no length lists the signals that others may have."""
    names = {name: path.with_name(f"{name}.hea") for name in header.seg_name if name != _NULL}
    headers = {name: _header(own) for name, own in names.items()}
    layout = next(iter(headers.values()))
    index, notes = pick(_names(layout), channel)
    wanted, per_frame = _names(layout)[index], layout.samps_per_frame[index] or 1
    held = []  # each segment with the signal, its place there, and the frames before it without
    passed = 0
    for name, frames in zip(header.seg_name, header.seg_len, strict=True):
        if frames and name != _NULL and (header.seg_len[0] or wanted in _names(headers[name])):
            own = index if header.seg_len[0] else _names(headers[name]).index(wanted)
            held.append((name, own, passed))
            passed = 0
        else:
            passed += frames
    if not held:
        raise ECGError(f"none of its segments holds {wanted}; choose another with --channel.")
    frames = sum(_frames(names[name], headers[name], own) for name, own, _ in held)
    check_size(header.fs * per_frame, frames * per_frame)
    parts = [_read_signal(names[name], headers[name], own) for name, own, _ in held]
    if len({part.unit == COUNTS for part in parts}) > 1:
        notes += ("some of its segments are uncalibrated, so all are in counts of unknown size.",)
        parts = [_in_counts(part) for part in parts]
    per_frame = (parts[0].fs_hz or header.fs) / header.fs
    whole = join(parts, [per_frame * frames for *_, frames in held])
    return whole._replace(notes=notes)


def _in_counts(part: Channel) -> Channel:
    nominal = 1 if part.unit == COUNTS else MICROVOLTS[parse_unit(part.unit) or "mV"] / NOMINAL_UV
    return part._replace(values=part.values * nominal, unit=COUNTS)


def read_wfdb(path: Path, channel: str | int | None) -> Channel:
    """Read one channel. Only the file that holds it needs to be there."""
    path = path.absolute()
    header = _header(path)
    if not header.n_sig:
        raise IsIntervals
    if hasattr(header, "seg_name"):
        return _read_segments(path, header, channel)
    among = [i for i, name in enumerate(header.file_name) if path.with_name(name).is_file()]
    if not (channel is None or isinstance(channel, NthLead)) or not among:
        among = list(range(header.n_sig))
    index, notes = pick([_names(header)[i] for i in among], channel)
    return _read_signal(path, header, among[index])._replace(notes=notes)


def read_annotations(
    path: Path, extension: str, fs_hz: float | None = None
) -> tuple[Floats, NDArray[np.str_], list[str]]:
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
    except (ValueError, IndexError, TypeError) as error:
        raise ECGError(f"{path}: .{extension} is not a WFDB annotation file ({error}).") from None
    if not (marks.fs or fs_hz):
        raise ECGError(f"{path}: its rate is unknown; put {record.name}.hea beside it.")
    return marks.sample / (marks.fs or fs_hz), np.array(marks.symbol), marks.aux_note


def beat_annotations(
    path: Path, extension: str, fs_hz: float | None = None
) -> tuple[Floats, NDArray[np.str_]]:
    """Return the times and symbols of a record's annotated beats, in order and each once."""
    time_s, symbols, _ = read_annotations(path, extension.lstrip("."), fs_hz)
    is_beat = np.isin(symbols, BEAT_SYMBOLS)
    time_s, first = np.unique(time_s[is_beat], return_index=True)
    return time_s, symbols[is_beat][first]
