"""Which format a file has, and what to say if it is not one that is read."""

from collections.abc import Callable
from pathlib import Path

from ...base.errors import ECGError
from ..channel import Contents
from ..text.decoding import EXPORT_ADVICE
from ..text.signals import open_bids
from .dicom import is_dicom, open_dicom
from .edf import open_edf
from .hospital import hospital_format, open_hospital
from .matlab import open_matlab
from .others import open_biopac, open_eeglab, open_mne, open_npy
from .wfdb_records import open_wfdb
from .xdf import open_xdf

Reader = Callable[[Path], Contents]
READERS: dict[str, Reader] = {
    ".edf": open_edf,
    ".bdf": open_edf,
    ".hea": open_wfdb,
    ".fif": open_mne,
    ".fif.gz": open_mne,
    ".vhdr": open_mne,
    ".set": open_eeglab,
    ".mat": open_matlab,
    ".xdf": open_xdf,
    ".acq": open_biopac,
    ".dcm": open_dicom,
    ".scp": open_hospital,
    ".npy": open_npy,
    "_physio.tsv.gz": open_bids,
}
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz", ".rr", ".ibi", ".hrm")
# Formats that may hold an ECG, and are not read. A search of a folder lists these.
UNREAD_RECORDINGS = {
    ".adicht": "a LabChart document",
    ".cnt": "a Neuroscan or ANT recording",
    ".eeg": "BrainVision data without its .vhdr header",
    ".fdt": "EEGLAB data without its .set file",
    ".fit": "a Garmin FIT file",
    ".gdf": "a GDF file",
    ".h5": "an HDF5 file",
    ".hdf5": "an HDF5 file",
    ".mwf": "an MFER file",
    ".mwi": "a MindWare file",
    ".npz": "a NumPy archive",
    ".nwb": "an NWB file",
    ".parquet": "a Parquet table",
    ".pkl": "a Python pickle",
    ".poly5": "a TMSi Poly5 file",
    ".smr": "a Spike2 file",
    ".smrx": "a Spike2 file",
    ".tdms": "a LabVIEW TDMS file",
    ".vital": "a VitalDB file",
    ".wav": "a WAV sound file",
    ".xdfz": "a compressed XDF file",
    ".xls": "an Excel workbook",
    ".xlsx": "an Excel workbook",
    ".xml": "XML of an unknown kind",
}
_OTHER_STARTS = {  # these are known by their first bytes, whatever their suffix
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
    b"PK\x03\x04": "a ZIP archive or an Excel workbook",
    b"\x89HDF": "an HDF5 file",
    b"<?xml": "XML of an unknown kind",
}


def reader_of(path: Path) -> Reader | None:
    """Return the reader of a file's format, or None for text and for formats that are not read."""
    if suffix := next((end for end in READERS if path.name.lower().endswith(end)), None):
        return READERS[suffix]
    if is_dicom(path):
        return open_dicom
    return open_hospital if hospital_format(path) else None


def refuse_unread_format(path: Path) -> None:
    """Name the format of a file that has no reader, unless it may be a table of text."""
    with path.open("rb") as file:
        start = file.read(8)
    by_start = next((name for sign, name in _OTHER_STARTS.items() if start.startswith(sign)), None)
    # JSON is known only by its suffix, because a table may have a line of JSON as its title.
    by_suffix = (UNREAD_RECORDINGS | {".json": "JSON"}).get(path.suffix.lower())
    if name := by_suffix or by_start:
        raise ECGError(f"it is {name}, which is not read; {EXPORT_ADVICE}")
