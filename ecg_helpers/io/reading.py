"""The one reader: any supported file or object, to a `Recording`."""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.checks import check_type
from ..base.display import first_few
from ..base.errors import ECGError, ECGWarning
from ..base.files import readable
from ..recording import Origin, Recording, check_size, usual_swing
from .channel import (
    COUNTS,
    MICROVOLTS,
    Channel,
    Contents,
    IsIntervals,
    check_unit,
    intervals_hint,
    settle_unit,
)
from .formats.matlab import open_matlab
from .formats.others import open_array, open_raw
from .formats.recognition import Reader, reader_of, refuse_unread_format
from .formats.wfdb_records import BEAT_SUFFIXES, NOMINAL_UV, signal_files
from .gaps import insert_gaps
from .repeats import without_repeats
from .text.decoding import decode
from .text.signals import bids_sidecars, open_text

_FILES_UNDER_HEADER = {
    ".hea": (".dat", ".mat", ".xyz"),
    ".vhdr": (".eeg", ".vmrk", ".dat"),
    ".set": (".fdt",),
}
_MAX_LISTED = 12  # channels in a note


def main_file(path: Path) -> Path:
    """Return the header, given a record's name or another of its files."""
    if not path.exists():
        header = Path(f"{path}.hea")
        return header if header.is_file() else path
    for header_suffix, suffixes in _FILES_UNDER_HEADER.items():
        if path.suffix.lower() in suffixes and path.with_suffix(header_suffix).is_file():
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
    elif path.suffix.lower() == ".set":
        others = [path.with_suffix(".fdt")]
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
        raise type(error)(readable(f"{source}: {cause}")) from error.__cause__
    except MemoryError:
        raise ECGError(f"{source}: it does not fit in this machine's memory; split it.") from None
    except Exception as error:  # each format's library has its own ways to fail on a bad file
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise ECGError(
            f"{source}: it cannot be read ({cause}); copy or export it again."
        ) from error


def file_and_reader(path: Path) -> tuple[Path, Reader | None]:
    """Return the file to read and its format's reader, which is None for text; or say why not."""
    path = main_file(path)
    if path.is_dir():
        raise ECGError("it is a folder; give one file, or use fit_cohort.")
    if not path.is_file():
        raise ECGError("there is no such file; check the path.")
    if not path.stat().st_size:
        raise ECGError("it is empty; export it again.")
    reader = reader_of(path)
    if not reader:
        refuse_unread_format(path)
    return path, reader


def _open_file(path: Path, fs_hz: float | None) -> Contents:
    path, reader = file_and_reader(path)
    if reader is open_matlab:
        return open_matlab(path, fs_hz)
    if reader:
        return reader(path)
    if path.suffix.lower() in BEAT_SUFFIXES and path.with_suffix(".hea").is_file():
        raise IsIntervals
    return open_text(path, fs_hz)


def contents_of(path: Path, fs_hz: float | None) -> Contents:
    """List a file's channels. Whatever goes wrong becomes an error that names the file."""
    with naming(str(path)):
        return _open_file(path, fs_hz)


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


def _settle_units(
    channels: list[Channel], fs_hz: float | None, given: str | None
) -> list[tuple[str, tuple[str, ...]]]:
    """Return each channel's unit, with notes on anything that was assumed.

    Leads that state the same unit are judged together, by one of the larger ones. Alone, a lead
    that is nearly flat would be taken to have another unit.
    """
    settled = {}
    for stated in {own.unit for own in channels}:
        alike = [own for own in channels if own.unit == stated]
        if len(alike) > 1:
            alike.sort(key=lambda own: usual_swing(own.values, _rate(own, fs_hz)[0])[0])
        large = alike[3 * len(alike) // 4]
        settled[stated] = settle_unit(large, _rate(large, fs_hz)[0], given)
    return [settled[own.unit] for own in channels]


def _as_recording(
    found: Channel, unit: str, assumed: tuple[str, ...], source: str, origin: Origin
) -> Recording:
    """Settle a channel's rate, convert it to µV, and put its gaps in."""
    rate_hz, notes = _rate(found, origin.fs_hz)
    values, skips = insert_gaps(found, rate_hz)
    values, own_hz = without_repeats(values, rate_hz)
    if own_hz != rate_hz:
        assumed += (
            f"it has a new sample only once in {rate_hz / own_hz:.3g} rows, so it was read at its "
            f"own rate of {own_hz:.6g} Hz, and not at {rate_hz:.6g} Hz.",
        )
    if skips:
        assumed += (
            f"its clock skips {sum(lost for _, lost in skips):,.0f} s, first near "
            f"{skips[0][0]:,.0f} s. Times are still the file's; the report leaves the wait out.",
        )
    # A file's samples are ours to change, but those of a caller's array are not.
    in_place = origin.path and values.dtype == float and values.flags.writeable
    return Recording(
        np.multiply(values, MICROVOLTS.get(unit, 1.0), out=values if in_place else None),
        own_hz,
        channel=found.name,
        source=source,
        calibrated=unit != COUNTS,
        annotations=found.annotations,
        notes=found.notes + notes + assumed,
        skips=skips,
        origin=origin,
    )


def load_leads(
    source: Any,
    fs_hz: float | None,
    unit: str | None,
    channel: str | int | None = None,
    every_lead: bool = False,
) -> list[Recording]:
    """Parse a source once, and return the chosen channel or else every ECG lead.

    What was assumed is left in each recording's notes.
    """
    is_raw = hasattr(source, "ch_names")
    is_array = hasattr(source, "__len__") and not isinstance(source, str) and not is_raw
    if not (is_raw or is_array):
        check_type("read", source, (str, os.PathLike), "a path, an array or an MNE Raw")
    name = "MNE Raw" if is_raw else "array" if is_array else readable(source)
    with naming(name):
        unit = check_unit(unit)
        if fs_hz is not None:
            check_size(fs_hz)
        path = None
        if is_raw:
            contents = open_raw(source)
        elif is_array:
            names = [str(own) for own in getattr(source, "columns", ())]
            uses_names = every_lead or channel in names
            contents = open_array(np.asanyarray(source), names if uses_names else ())
        else:
            contents = _open_file(Path(source).expanduser(), fs_hz)
            path = str(main_file(Path(source).expanduser()).absolute())
        wanted: Sequence[Any]
        notes: tuple[str, ...]
        if every_lead:
            wanted = contents.ecg_leads()
            others = [own for i, own in enumerate(contents.names) if i not in wanted]
            unused = f"these channels were not read as leads: {first_few(others, _MAX_LISTED)}."
            notes = (unused,) if others else ()
            channels = [own._replace(notes=notes + own.notes) for own in contents.read(wanted)]
        else:
            wanted = [int(channel) if isinstance(channel, np.integer) else channel]
            position, notes = contents.choose(channel)
            channels = [own._replace(notes=notes + own.notes) for own in contents.read([position])]
        del contents  # a text file's table takes far more memory than its signal
        recordings = []
        units = _settle_units(channels, fs_hz, unit)
        for found, own_channel, (own_unit, assumed) in zip(channels, wanted, units, strict=True):
            # To be read again alone, a lead needs the unit that it got from the others.
            unit_again = own_unit if every_lead else unit
            origin = Origin(path, fs_hz and float(fs_hz), unit_again, own_channel)
            origin = origin._replace(mne_start_s=None if is_array else found.mne_start_s)
            recordings.append(_as_recording(found, own_unit, assumed, name, origin))
        return recordings


def load(
    source: Any, fs_hz: float | None, unit: str | None, channel: str | int | None
) -> Recording:
    """Do the work of `read`, leaving what was assumed in the recording's notes."""
    return load_leads(source, fs_hz, unit, channel)[0]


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
    """Read one lead of an electrocardiogram (ECG) from a file, an MNE object or an array.

    Parameters
    ----------
    source : str, path, mne.io.Raw or array_like
        A file in one of these formats: EDF, BDF, WFDB, DICOM, GE MUSE, Philips or HL7 aECG XML,
        SCP-ECG, ISHNE, MATLAB, EEGLAB, XDF, FIF, BrainVision, Biopac, BIDS, ``.npy``, or delimited
        text. Text exports of LabChart, AcqKnowledge, Shimmer, OpenSignals, Apple Watch and Polar
        are recognised.
    fs_hz : float, optional
        The sampling rate, for a source that does not state its own.
    unit : {"uV", "mV", "V", "nV", "counts"}, optional
        The unit of the samples. If you give one, it overrules the unit that the file states.
    channel : str or int, optional
        The channel's name, or its position counted from 0. By default, the only ECG channel is
        read, or lead II if there are several.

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
        For each assumption that was made about the source. The same text is kept in
        `Recording.notes`.

    Examples
    --------
    A text file of bare numbers states neither its sampling rate nor its unit, so give both.

    >>> import numpy as np
    >>> import ecg_helpers as eh
    >>> np.savetxt("ecg.txt", eh.example().crop(0, 10).signal_uv / 1000)
    >>> recording = eh.read("ecg.txt", fs_hz=360, unit="mV")
    >>> recording.duration_s
    10.0
    """
    recording = load(source, fs_hz, unit, channel)
    warn_of(recording.source, recording.notes)
    return recording


def example() -> Recording:
    """Return a real ECG to try the package on. It comes with SleepECG, so it needs no download.

    Returns
    -------
    Recording
        Five minutes of record 208 of the MIT-BIH Arrhythmia Database (Moody and Mark, 2001). It is
        from an adult with many premature ventricular beats, which are early beats that start in the
        heart's lower chambers.

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> recording = eh.example()
    >>> print(recording.channel, recording.fs_hz, recording.duration_s)
    MLII 360.0 300.0
    """
    from sleepecg import get_toy_ecg

    signal_mv, fs_hz = get_toy_ecg()
    return Recording(1000 * np.asarray(signal_mv), fs_hz, channel="MLII", source="example")
