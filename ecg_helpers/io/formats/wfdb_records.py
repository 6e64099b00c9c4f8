"""WFDB records (``.hea`` with ``.dat`` or ``.mat``), and their annotations."""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Floats
from ...base.errors import ECGError
from ...recording import MIN_FS_HZ, check_size
from ..channel import COUNTS, MICROVOLTS, Channel, Contents, IsIntervals, one_at_a_time, parse_unit
from ..gaps import join

BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
NORMAL_SYMBOLS = list("NLRB")  # conducted from the sinus node
BEAT_SUFFIXES = (".atr", ".qrs", ".ecg", ".wqrs", ".sqrs", ".gqrs")
NOMINAL_UV = 5  # the size of a count that WFDB assumes in an uncalibrated record
# The bytes that a sample takes in each of WFDB's uncompressed formats.
_SAMPLE_BYTES = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 1.5}
_SAMPLE_BYTES |= {"310": 4 / 3, "311": 4 / 3}
_NULL = "~"  # the name of a segment that is a gap, or of a signal file that does not exist


def header_lines(header: Path) -> list[list[str]]:
    """Return the fields of each line: first the record's, then its signals' or segments'."""
    lines = header.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    return [line.split() for line in lines if line.strip() and not line.lstrip().startswith("#")]


def segment_headers(header: Path) -> list[Path]:
    """Return the headers of a record's segments, if it has any."""
    lines = header_lines(header)
    if not lines or "/" not in lines[0][0]:  # a record of segments is called "name/count"
        return []
    return [header.parent / f"{fields[0]}.hea" for fields in lines[1:] if fields[0] != _NULL]


def signal_files(header: Path) -> list[Path]:
    """Return the files that hold a record's samples, with its segments' headers."""
    segments = [path for path in segment_headers(header) if path.is_file()]
    names = [fields[0] for path in segments or [header] for fields in header_lines(path)[1:]]
    return segments + [header.parent / name for name in dict.fromkeys(names)]


def frame_bytes(header: Any, name: str) -> float:
    """Return the bytes that a signal file takes for one time step, or 0 if it is compressed."""
    signals = zip(header.file_name, header.fmt, header.samps_per_frame, strict=True)
    return sum(_SAMPLE_BYTES.get(fmt, 0) * (n or 1) for file, fmt, n in signals if file == name)


def _read_header(path: Path) -> Any:
    import wfdb

    if not path.is_file():
        raise ECGError(f"a WFDB header is missing; put {path.name} beside it.")
    check_size(MIN_FS_HZ, channels=int(header_lines(path)[0][1]))
    return wfdb.rdheader(str(path.with_suffix("")))


def _signal_names(header: Any) -> list[str]:
    return [name or str(i) for i, name in enumerate(header.sig_name or [])]


def _frame_count(path: Path, header: Any, index: int) -> int:
    """Return a signal's length in frames, from its header or else from the size of its file."""
    file = path.with_name(header.file_name[index])
    if file.name == _NULL:
        raise ECGError("it only lists the signals of a record's segments; give that record.")
    if not file.is_file():
        raise ECGError(f"its signal file is missing; put {file.name} beside it.")
    bytes_per_frame = frame_bytes(header, file.name)
    if not header.sig_len and not bytes_per_frame:
        raise ECGError(f"{file.name} is compressed, and the header has no length; add that to it.")
    held_bytes = file.stat().st_size - (header.byte_offset[index] or 0)
    claimed_bytes = int(bytes_per_frame * (header.sig_len or 1))
    if held_bytes < claimed_bytes:
        raise ECGError(
            f"{file.name} is truncated: the header claims {claimed_bytes:,} bytes, and it holds "
            f"{held_bytes:,}; copy or fetch it again."
        )
    return header.sig_len or int(held_bytes / bytes_per_frame)


def _read_signals(path: Path, header: Any, positions: Sequence[int]) -> list[Channel]:
    import wfdb

    record_line, *signal_lines = header_lines(path)
    per_frame = [count or 1 for count in header.samps_per_frame]
    for index in positions:
        frames = _frame_count(path, header, index)
        check_size(header.fs * per_frame[index], frames * per_frame[index])
    options = {"channels": list(positions), "smooth_frames": False}
    if header.sig_len:
        record = wfdb.rdrecord(str(path.with_suffix("")), **options)
    else:  # wfdb takes the length only from a header, so it reads a copy whose header has one
        with TemporaryDirectory() as folder:
            for name in {header.file_name[index] for index in positions}:
                shutil.copy(path.with_name(name), folder)
            lines = [["copy", record_line[1], str(header.fs), str(frames)], *signal_lines]
            Path(folder, "copy.hea").write_text("\n".join(map(" ".join, lines)), encoding="utf-8")
            record = wfdb.rdrecord(f"{folder}/copy", **options)
    states_rate = len(record_line) > 2
    channels = []
    for column, index in enumerate(positions):
        # We parse "gain(baseline)/unit", because wfdb replaces a gain of 0 by 200 and drops a µ.
        fields = signal_lines[index]
        gain, _, unit = (fields[2] if len(fields) > 2 else "").partition("/")
        values = record.e_p_signal[column]
        if float(gain.split("(")[0] or 0) == 0:
            values, unit = np.round(values * record.adc_gain[column]), COUNTS
        fs_hz = header.fs * per_frame[index] if states_rate else None
        channels.append(Channel(values, fs_hz, unit or "mV", record.sig_name[column]))
    return channels


def _join_segments(path: Path, header: Any, segments: dict[str, Any], index: int) -> Channel:
    """Join one signal across a record's segments, given each segment's header by its name.

    A first segment of no length is a layout. It lists every signal, and the other segments may
    hold any of those, in any order. Without a layout, all segments hold the same signals.
    """
    first_segment = next(iter(segments.values()))
    has_layout = not header.seg_len[0]
    wanted = _signal_names(first_segment)[index]
    sources = []  # the path, header and signal's position of each segment that holds the signal
    gap_frames = [0]  # before each of those segments, and after the last
    for name, frames in zip(header.seg_name, header.seg_len, strict=True):
        is_gap = not frames or name == _NULL
        if is_gap or (has_layout and wanted not in _signal_names(segments[name])):
            gap_frames[-1] += frames
            continue
        position = _signal_names(segments[name]).index(wanted) if has_layout else index
        sources.append((path.with_name(f"{name}.hea"), segments[name], position))
        gap_frames.append(0)
    if not sources:
        raise ECGError(f"none of its segments holds {wanted}; choose another with --channel.")
    per_frame = first_segment.samps_per_frame[index] or 1
    check_size(header.fs * per_frame, sum(_frame_count(*source) for source in sources) * per_frame)

    parts = [_read_signals(file, segment, [position])[0] for file, segment, position in sources]
    notes: tuple[str, ...] = ()
    if len({part.unit == COUNTS for part in parts}) > 1:
        notes = ("some of its segments are uncalibrated, so all are in counts of unknown size.",)
        parts = [_in_counts(part) for part in parts]
    per_frame = (parts[0].fs_hz or header.fs) / header.fs
    whole = join(parts, [per_frame * frames for frames in gap_frames[:-1]])
    return whole._replace(notes=notes)


def _in_counts(part: Channel) -> Channel:
    """Convert a calibrated segment to counts of WFDB's nominal size."""
    scale = 1 if part.unit == COUNTS else MICROVOLTS[parse_unit(part.unit) or "mV"] / NOMINAL_UV
    return part._replace(values=part.values * scale, unit=COUNTS)


def open_wfdb(path: Path) -> Contents:
    """Open a record. Only the signal files of the channels that are read need to be there."""
    path = path.absolute()
    header = _read_header(path)
    if not header.n_sig:
        raise IsIntervals
    if hasattr(header, "seg_name"):
        names = [name for name in header.seg_name if name != _NULL]
        segments = {name: _read_header(path.with_name(f"{name}.hea")) for name in names}
        read = one_at_a_time(partial(_join_segments, path, header, segments))
        return Contents(_signal_names(segments[names[0]]), read)
    present = [i for i, name in enumerate(header.file_name) if path.with_name(name).is_file()]
    return Contents(_signal_names(header), partial(_read_signals, path, header), preferred=present)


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
        annotations = wfdb.rdann(str(record), extension)
    except (ValueError, IndexError, TypeError) as error:
        raise ECGError(f"{path}: .{extension} is not a WFDB annotation file ({error}).") from None
    fs_hz = annotations.fs or fs_hz
    if not fs_hz:
        raise ECGError(f"{path}: its rate is unknown; put {record.name}.hea beside it.")
    return annotations.sample / fs_hz, np.array(annotations.symbol), annotations.aux_note


def beat_annotations(
    path: Path, extension: str, fs_hz: float | None = None
) -> tuple[Floats, NDArray[np.str_]]:
    """Return the times and symbols of a record's annotated beats, in order and each once."""
    time_s, symbols, _ = read_annotations(path, extension.lstrip("."), fs_hz)
    is_beat = np.isin(symbols, BEAT_SYMBOLS)
    time_s, first = np.unique(time_s[is_beat], return_index=True)
    return time_s, symbols[is_beat][first]
