"""Know this package's own files by what they hold, so that no other is written over."""

import re
import warnings
from collections.abc import Collection, Iterable
from itertools import count
from pathlib import Path

from .errors import ECGError, ECGWarning
from .files import readable, write_pieces

OUTDATED = "outdated"
METHODS_MARK = "<!-- Written by ecg-helpers. Check it before you use it in a paper. -->"
FIGURE_MARK = {"Software": "ecg-helpers"}  # the metadata of a command's figure
_ENDS = 65_536  # bytes, at the start and at the end
_SIGNS = {  # each has held since its file was first written
    ".csv": (
        rb"\A[^\n]*(?:time_s,status,snr_db,rr_before_s,rr_after_s,P_mu,"
        rb"|time_s,status,n_leads,rr_before_s,rr_after_s,p_onset_s,"
        rb"|status,reason,notes,folder,lead,fs_hz,|n_segments,n_ok,calibrated,mean_hr_bpm,"
        rb"|start_s,end_s,status,reason,n_beats,n_intervals,mean_nn_ms,"
        rb"|start_s,end_s,(?=[^\n]*twa_uv,p_value,)[^\n]*n_phase_flips"
        rb"|,lead,twa_uv,p_value,k_score,start_s,end_s,hr_bpm,n_leads,"
        rb"|status,reason,n_accepted,n_skipped,n_with_rsa,mean_nn_ms,"
        rb"|time_s,action,end_s,file,channel,applied_by\r?\n"
        rb"|label,onset_s,time_s,heart_period_ms,change_ms,|label,time_s,change_ms,se_ms,n_events)"
    ),
    ".md": rb"\A<!-- Written by ecg-helpers\.",
    ".png": rb"tEXtSoftware\x00ecg-helpers",
    ".npz": rb"\APK(?s:.{28})ecg_helpers_result\.npy",
    ".html": rb"<footer>ecg-helpers \S+ This is research software",
    ".json": rb'\A\{\s+"format_version": (?s:.*)"(?:versions": \{\s*"ecg-helpers"|parameters": \{)',
}


def is_output(path: Path) -> bool:
    """Whether a file is one that this package wrote."""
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


def spare_place(path: Path, inputs: Collection[Path] = ()) -> Path:
    """Return where to write a side product, which must not stop a run if its name is taken."""
    if may_write(path, inputs):
        return path
    names = (f"{path.stem}_{number}{path.suffix}" for number in count(2))
    spare = next(place for place in map(path.with_name, names) if may_write(place, inputs))
    note = f"{path} is an input or a file of your own, so {spare.name} is written in its place."
    warnings.warn(note, ECGWarning, stacklevel=4)
    return spare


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


def write_table(path: Path, contents: str | bytes) -> None:
    """Write a table, or another file of a whole run. An earlier one that differs is kept."""
    check_writable([path])
    data = readable(contents).encode() if isinstance(contents, str) else contents
    if path.is_file() and path.read_bytes() != data:
        set_aside([path], path.parent / OUTDATED)
    write_pieces(path, [data])
