"""Know this package's own files by what they hold, so that no other is written over."""

import re
from collections.abc import Collection, Iterable
from itertools import count
from pathlib import Path

from .errors import ECGError
from .files import write_text

OUTDATED = "outdated"
_ENDS = 65_536  # bytes, at the start and at the end
_SIGNS = {  # each has held since its file was first written
    ".csv": (
        rb"\A[^\n]*(?:time_s,status,snr_db,rr_before_s,rr_after_s,P_mu,"
        rb"|status,reason,notes,folder,lead,fs_hz,|n_segments,n_ok,calibrated,mean_hr_bpm,"
        rb"|start_s,end_s,status,reason,n_beats,n_intervals,mean_nn_ms,"
        rb"|start_s,end_s,(?=[^\n]*twa_uv,p_value,)[^\n]*n_phase_flips"
        rb"|,lead,twa_uv,p_value,k_score,start_s,end_s,hr_bpm,n_leads,)"
    ),
    ".npz": rb"\APK(?s:.{28})ecg_helpers_result\.npy",
    ".html": rb"<footer>ecg-helpers \S+ This is research software",
    ".json": rb'\A\{\s+"format_version": (?s:.*)"(?:versions": \{\s*"ecg-helpers"|parameters": \{)',
}


def is_output(path: Path) -> bool:
    """Whether a file is a table, a page, a summary or the fits that this package wrote."""
    if path.suffix not in _SIGNS or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _ENDS, 0) if path.suffix == ".html" else 0)
            return bool(re.search(_SIGNS[path.suffix], file.read(_ENDS)))
    except OSError:
        return False


def may_write(path: Path, inputs: Collection[Path] = ()) -> bool:
    """Whether a place is free, or holds an output that is not among the resolved `inputs`."""
    return not path.exists() or (is_output(path) and path.resolve() not in inputs)


def check_writable(paths: Iterable[Path], inputs: Collection[Path] = ()) -> None:
    """Refuse, before any work, to write over an input or somebody else's file."""
    for path in paths:
        if not may_write(path, inputs):
            cause = "it is an input" if path.resolve() in inputs else "ecg-helpers did not make it"
            raise ECGError(
                f"{path}: the results would replace this, and {cause}; "
                "choose another output folder, or rename it."
            )


def set_aside(paths: Iterable[Path], into: Path) -> None:
    """Move outputs into a folder, with a number in their names if it has such already."""
    if not (ours := [path for path in paths if is_output(path)]):
        return
    into.mkdir(parents=True, exist_ok=True)
    for number in count(1):
        places = [into / f"{p.stem}{f'.{number}' * (number > 1)}{p.suffix}" for p in ours]
        if not any(place.exists() for place in places):
            break
    for path, place in zip(ours, places, strict=True):
        path.replace(place)


def write_table(path: Path, text: str) -> None:
    """Write a cohort's table. An earlier one that differs is kept."""
    check_writable([path])
    if path.is_file() and path.read_bytes() != text.encode():
        set_aside([path], path.parent / OUTDATED)
    write_text(path, text)
