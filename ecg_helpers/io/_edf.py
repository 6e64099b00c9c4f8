"""EDF, EDF+ and BDF."""

import re
import warnings
from pathlib import Path

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ECGError
from ..recording import MIN_FS_HZ, Span, check_size
from ._channel import Channel, pick


def _check_header(path: Path) -> tuple[bool, list[str], list[int]]:
    """Hold the header's claims against the file; return BDF or not, labels and record bytes."""
    with path.open("rb") as file:
        fixed = file.read(256)
        if len(fixed) < 256 or fixed[:1] not in (b"0", b"\xff"):
            raise ECGError("it does not start with an EDF or BDF header; export it again.")
        records, count = int(fixed[236:244]), int(fixed[252:256])
        check_size(MIN_FS_HZ, channels=count)
        fields = file.read(256 * count)
    if len(fields) < 256 * count:
        raise ECGError("it is truncated within its header; copy or export it again.")
    is_bdf = fixed[:1] == b"\xff"
    labels = [fields[16 * i : 16 * i + 16].decode("latin-1").strip() for i in range(count)]
    sizes = [(2 + is_bdf) * int(fields[216 * count + 8 * i :][:8]) for i in range(count)]
    held = path.stat().st_size - 256 * (count + 1)
    if held < max(records, 1) * sum(sizes):  # -1 records: the recorder was never closed
        raise ECGError(
            f"it is truncated: its header claims {max(records, 1) * sum(sizes):,} bytes of data, "
            f"and it holds {held:,}; copy or export it again."
        )
    return is_bdf, labels, sizes


def _with_gaps(
    values: Floats, fs_hz: float, path: Path, labels: list[str], sizes: list[int], width: int
) -> Floats:
    """Put each record of a discontinuous EDF+ file at the time that is stamped on it."""
    records = values.reshape(-1, width)
    stamps = next(i for i, label in enumerate(labels) if label.endswith("DF Annotations"))
    raw = np.memmap(path, np.uint8, "r", 256 * (len(labels) + 1), (len(records), sum(sizes)))
    texts = raw[:, sum(sizes[:stamps]) :][:, :40]
    onsets = np.array([float(re.split(b"[\x14\x15]", text.tobytes())[0]) for text in texts])
    slots = np.round((onsets - onsets[0]) * fs_hz)
    check_size(fs_hz, slots.max() + width)
    if (np.diff(slots) < width - 1).any():
        raise ECGError("its data records overlap in time; export it again.")
    signal = np.full(int(slots[-1]) + width, np.nan)
    signal[slots.astype(np.int64)[:, None] + np.arange(width)] = records
    return signal


def read_edf(path: Path, channel: str | int | None) -> Channel:
    """Read one channel at its own rate, with the file's annotations."""
    import edfio

    is_bdf, labels, sizes = _check_header(path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        file = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
        index, notes = pick([signal.label.strip() for signal in file.signals], channel)
        signal = file.signals[index]
        fs_hz, width = signal.sampling_frequency, signal.samples_per_data_record
        check_size(fs_hz, width * file.num_data_records)
        values = signal.data
    notes += tuple(str(warning.message) for warning in caught if warning.category is UserWarning)
    if file.reserved.endswith("+D"):
        values = _with_gaps(values, fs_hz, path, labels, sizes, width)
    try:
        spans = tuple(Span(a.onset, a.onset + (a.duration or 0), a.text) for a in file.annotations)
    except ValueError:
        spans, notes = (), (*notes, "its annotations are malformed, and were left out.")
    unit = signal.physical_dimension.strip() or None
    return Channel(values, fs_hz, unit, signal.label.strip(), spans, notes)
