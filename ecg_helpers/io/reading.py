"""The one reader: any supported file or object, to a `Recording`."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import ECGError, ECGWarning
from ..recording import Recording, check_size
from .channel import (
    COUNTS,
    MICROVOLTS,
    Channel,
    IsIntervals,
    check_unit,
    intervals_hint,
    settle_unit,
)
from .formats.dicom import is_dicom, read_dicom
from .formats.edf import read_edf
from .formats.others import from_array, from_raw, read_biopac, read_mne, read_npy
from .formats.wfdb_records import BEAT_SUFFIXES, NOMINAL_UV, read_wfdb, signal_files
from .gaps import spread
from .text.decoding import decode
from .text.signals import bids_sidecars, read_bids, read_text

READERS = {
    ".edf": read_edf,
    ".bdf": read_edf,
    ".hea": read_wfdb,
    ".fif": read_mne,
    ".fif.gz": read_mne,
    ".vhdr": read_mne,
    ".acq": read_biopac,
    ".dcm": read_dicom,
    ".npy": read_npy,
    "_physio.tsv.gz": read_bids,
}
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz", ".rr", ".ibi")


def main_file(path: Path) -> Path:
    """Return the header, given a record's name or another of its files."""
    if not path.exists():
        header = Path(f"{path}.hea")
        return header if header.is_file() else path
    for suffixes, header_suffix in ((".dat .mat .xyz", ".hea"), (".eeg .vmrk .dat", ".vhdr")):
        if path.suffix.lower() in suffixes.split() and path.with_suffix(header_suffix).is_file():
            return path.with_suffix(header_suffix)
    return path


def files_of(path: Path) -> list[Path]:
    """Return every file that a recording is read from."""
    path, name = main_file(path), path.name.lower()
    others = []
    if path.suffix == ".hea":
        others = signal_files(path)
    elif path.suffix.lower() == ".vhdr":
        named = re.findall(r"(?m)^(?:Data|Marker)File=(.+)$", decode(path)[0])
        others = [path.parent / other.strip() for other in named]
    elif name.endswith("_physio.tsv.gz"):
        others = bids_sidecars(path)
    elif name.endswith(".fif"):
        others = sorted(p for p in path.parent.glob("*-*.fif") if p.name.startswith(path.stem))
    return [path, *(other for other in dict.fromkeys(others) if other.is_file())]


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading into an error that names the source."""
    try:
        yield
    except ECGError as error:
        cause = str(error).removeprefix(f"{source}: ")
        raise type(error)(f"{source}: {cause}") from error.__cause__
    except MemoryError:
        raise ECGError(f"{source}: it does not fit in this machine's memory; split it.") from None
    except Exception as error:  # each format's library has its own ways to fail on a bad file
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise ECGError(
            f"{source}: it cannot be read ({cause}); copy or export it again."
        ) from error


def existing(path: Path) -> Path:
    """Return the file to read, or say why there is none."""
    path = main_file(path)
    if path.is_dir():
        raise ECGError("it is a folder; give one file, or use fit_cohort.")
    if not path.is_file():
        raise ECGError("there is no such file; check the path.")
    if path.suffix.lower() in (".mat", ".eeg", ".npz", ".pkl", ".xls", ".xlsx"):
        raise ECGError(
            "this format is not read, or lacks its .hea or .vhdr header; export it as EDF or CSV."
        )
    return path


def reader_of(path: Path) -> Callable[[Path, str | int | None], Channel] | None:
    """Return the reader of a file's format, or None for text."""
    reader = next((READERS[end] for end in READERS if path.name.lower().endswith(end)), None)
    return reader or (read_dicom if is_dicom(path) else None)


def _read_file(path: Path, channel: str | int | None, fs_hz: float | None) -> Channel:
    path = existing(path)
    if path.suffix.lower() in BEAT_SUFFIXES and path.with_suffix(".hea").is_file():
        raise IsIntervals
    reader = reader_of(path)
    return reader(path, channel) if reader else read_text(path, channel, fs_hz)


def _rate(found: Channel, given_hz: float | None) -> tuple[float, tuple[str, ...]]:
    rate_hz = found.fs_hz or given_hz
    if rate_hz is None:
        raise ECGError(
            "it does not state its sampling rate; give --fs (fs_hz in Python)."
            + intervals_hint(found.values)
        )
    check_size(rate_hz)
    if given_hz and abs(given_hz / rate_hz - 1) > 1e-6:
        return rate_hz, (
            f"it states {rate_hz:.7g} Hz, which was used in place of {given_hz:g} Hz.",
        )
    return rate_hz, ()


def load(
    source: Any, fs_hz: float | None, unit: str | None, channel: str | int | None
) -> Recording:
    """Do the work of `read`, leaving what was assumed in the recording's notes."""
    is_raw, is_array = hasattr(source, "ch_names"), hasattr(source, "__len__")
    is_array &= not isinstance(source, str) and not is_raw
    name = "MNE Raw" if is_raw else "array" if is_array else str(source)
    with naming(name):
        unit = check_unit(unit)
        if fs_hz is not None:
            check_size(fs_hz)
        if is_raw:
            found = from_raw(source, channel)
        elif is_array:
            found = from_array(np.asanyarray(source), channel)
        else:
            found = _read_file(Path(source).expanduser(), channel, fs_hz)
        rate_hz, notes = _rate(found, fs_hz)
        unit, assumed = settle_unit(found, rate_hz, unit)
        values, skips = spread(found, rate_hz)
        if skips:
            assumed += (
                f"its clock skips {sum(lost for _, lost in skips):,.0f} s, first near "
                f"{skips[0][0]:,.0f} s. Tables keep the file's times; figures leave the wait out.",
            )
        gain = MICROVOLTS.get(unit, 1.0)
        ours = not (is_raw or is_array) and values.dtype == float and values.flags.writeable
        return Recording(
            np.multiply(values, gain, out=values if ours else None),
            rate_hz,
            channel=found.name,
            source=name,
            calibrated=unit != COUNTS,
            annotations=found.annotations,
            notes=found.notes + notes + assumed,
            skips=skips,
        )


def load_nominal(path: Path, channel: str | int | None) -> Recording:
    """Load a record whose counts, if it is uncalibrated, get WFDB's nominal size in µV."""
    found = load(path, None, None, channel)
    return found if found.calibrated else replace(found, signal_uv=NOMINAL_UV * found.signal_uv)


def warn_of(source: str, notes: tuple[str, ...]) -> None:
    """Warn the caller of a public reader of each thing that was assumed."""
    for note in notes:
        warnings.warn(f"{source}: {note}", ECGWarning, stacklevel=3)


def read(
    source: Any,
    *,
    fs_hz: float | None = None,
    unit: str | None = None,
    channel: str | int | None = None,
) -> Recording:
    """Read one lead of ECG.

    Parameters
    ----------
    source : str, path, mne.io.Raw or array_like
        EDF, BDF, WFDB, DICOM, FIF, BrainVision, Biopac, BIDS, ``.npy``, or any delimited text,
        with LabChart, AcqKnowledge, Shimmer, OpenSignals, Apple Watch and Polar exports.
    fs_hz : float, optional
        The sampling rate, for a source that does not state its own.
    unit : {"uV", "mV", "V", "nV", "counts"}, optional
        The samples' unit. It overrules the file's.
    channel : str or int, optional
        A name, or a position from 0. By default, the one ECG channel, or else lead II.

    Returns
    -------
    Recording
        The lead in µV, with NaN in its gaps.

    Raises
    ------
    ECGError
        If the source is missing, damaged or ambiguous.

    Warns
    -----
    ECGWarning
        For each thing that was assumed. The same text is kept in `Recording.notes`.
    """
    recording = load(source, fs_hz, unit, channel)
    warn_of(recording.source, recording.notes)
    return recording


def example() -> Recording:
    """Return the real ECG that SleepECG ships.

    Returns
    -------
    Recording
        Five minutes of MIT-BIH Arrhythmia record 208 (Moody and Mark, 2001): an adult with
        many premature ventricular beats.
    """
    from sleepecg import get_toy_ecg

    signal_mv, fs_hz = get_toy_ecg()
    return Recording(1000 * np.asarray(signal_mv), fs_hz, channel="MLII", source="example")
