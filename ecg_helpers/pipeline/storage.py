"""Write a result as a folder.

``beats.csv`` and ``summary.json`` hold the tables, and ``report.html`` the page. ``fits.npz`` holds
the rest as plain arrays, with no pickles. The signal is not stored if it came from a file. A result
of several leads also has ``beats_by_lead.csv``, and its ``fits.npz`` holds every lead's arrays.
"""

import hashlib
import io
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import ECGError
from ..base.files import PathLike, write_pieces, write_text
from ..base.outputs import OUTDATED, check_writable, is_output, set_aside
from ..base.tables import csv_pieces
from ..base.threads import in_threads
from ..beats import Beats
from ..io.edit_rounds import Edit
from ..io.edits import note_dropped
from ..lognormal import Fits
from ..lognormal.prototype import to_toml
from ..recording import Recording
from .leads.result import LeadsResult
from .result import Result
from .source import Arrays, beat_arrays, read_again, restore_beats, stored_edits, stored_signal
from .summary import FORMAT_VERSION

# The summary is written last and removed first, so a folder that has one is whole.
FILES = ("beats.csv", "beats_by_lead.csv", "report.html", "fits.npz", "summary.json")
_TABLES = FILES[:2]  # only a result of several leads has the second
PageMaker = Callable[[Any, int | None], list[bytes]]
SAME_IN_EVERY_LEAD = ("ecg_helpers_result", "prototype")


class Files(NamedTuple):
    """A result, laid out for writing."""

    summary: dict[str, Any]
    contents: dict[str, list[bytes]]  # of the other files, by name, in pieces


@dataclass(frozen=True, eq=False, repr=False)
class LoadedResult(Result):
    """A result from a folder. It reads its signal only when `detected` is first used."""

    folder: Path = Path()
    arrays: Arrays = field(default_factory=dict)  # empty if an earlier release wrote the folder
    page: bytes = b""
    source: Recording | PathLike | None = None

    def __post_init__(self) -> None:
        if vars(self)["detected"] is None:
            del vars(self)["detected"]  # which leaves it to the property

    @cached_property  # type: ignore[misc]
    def detected(self) -> Beats:
        """The clean signal and its R peaks."""
        if not self.arrays:
            raise ECGError(
                f"{self.folder}: release {self.summary['versions']['ecg-helpers']} stored only "
                "the tables and the report, and this needs more; fit the recording again."
            )
        if "signal_uv" in self.arrays:
            raw = stored_signal(self.arrays, self.summary)
        else:
            raw = read_again(self.folder, self.summary, self.source)
        return restore_beats(self.arrays, self.summary, raw)


def _fit_arrays(fits: Fits, prefix: str) -> Arrays:
    return {prefix + item.name: getattr(fits, item.name) for item in fields(Fits)}


def _arrays(result: Result, with_prototype: bool = True) -> Arrays:
    """Return what one lead needs beyond its tables."""
    if isinstance(result, LoadedResult):
        return result.arrays
    # The first name also tells `is_output` that the file is ours.
    arrays = {"ecg_helpers_result": np.array(FORMAT_VERSION), "typical_uv": result.typical_uv}
    arrays |= _fit_arrays(result.fits, "fits_") | _fit_arrays(result.typical_fit, "typical_")
    arrays |= beat_arrays(result.detected, with_signal=not result.summary["signal"]["path"])
    if result.prototype and with_prototype:
        arrays["prototype"] = np.frombuffer(to_toml(result.prototype).encode(), np.uint8)
    return arrays


def _joined_arrays(result: LeadsResult) -> Arrays:
    """Join the leads' arrays end to end, since an archive's time grows with its members."""
    by_lead = [_arrays(own, with_prototype=not i) for i, own in enumerate(result.results.values())]
    joined = {name: by_lead[0][name] for name in SAME_IN_EVERY_LEAD}
    names = sorted({name for own in by_lead for name in own} - set(joined))
    joined |= {
        name: np.concatenate([own[name] for own in by_lead if name in own]) for name in names
    }
    joined["joined_names"] = np.array(names)
    lengths = [[len(own[name]) if name in own else -1 for own in by_lead] for name in names]
    return joined | {"joined_lengths": np.array(lengths), "leads_uv": result.typical_uv.to_numpy()}


def _npz_pieces(result: Result | LeadsResult) -> list[bytes]:
    arrays = _joined_arrays(result) if isinstance(result, LeadsResult) else _arrays(result)
    if not arrays:
        return []
    np.savez(buffer := io.BytesIO(), **arrays)  # type: ignore[arg-type]
    return [buffer.getvalue()]


def as_files(result: Result | LeadsResult, make_page: PageMaker, jobs: int | None) -> Files:
    """Lay a result out as the contents of its folder. `report` supplies `make_page`."""
    tasks: list[Callable[[], list[bytes]]] = [
        partial(csv_pieces, result.beats),
        lambda: csv_pieces(result.beats_by_lead) if isinstance(result, LeadsResult) else [],
        partial(make_page, result, jobs),
        partial(_npz_pieces, result),
    ]
    made = zip(FILES, in_threads(lambda task: task(), tasks, jobs), strict=False)
    contents = {name: pieces for name, pieces in made if pieces}
    digest = hashlib.sha256()
    for name in _TABLES:
        for piece in contents.get(name, ()):
            digest.update(piece)
    return Files(result.summary | {"beats_sha256": digest.hexdigest()}, contents)


def is_whole(folder: Path, summary: dict[str, Any]) -> bool:
    """Whether a folder has all the files of its result."""
    unneeded = () if "leads" in summary else _TABLES[1:]
    return all((folder / name).is_file() for name in FILES if name not in unneeded)


def tables_digest(folder: Path) -> str:
    """Return the SHA-256 of a result's tables of beats, one after the other."""
    digest = hashlib.sha256()
    for path in (folder / name for name in _TABLES if (folder / name).is_file()):
        with path.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return digest.hexdigest()


def read_summary(folder: Path) -> dict[str, Any]:
    """Return the summary of the result in a folder, which is empty if there is none."""
    with suppress(OSError, ValueError):
        if is_output(folder / "summary.json"):
            return json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    return {}


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Write ``summary.json``, with one key on each line."""
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in summary.items())
    write_text(folder / "summary.json", "{\n" + ",\n".join(lines) + "\n}\n")


def write_files(folder: Path, files: Files) -> None:
    """Write a result, so that a run killed at any point leaves nothing that looks finished."""
    (folder / "summary.json").unlink(missing_ok=True)
    for name, pieces in files.contents.items():
        write_pieces(folder / name, pieces)
    write_summary(folder, files.summary)


def set_result_aside(folder: Path, into: Path) -> None:
    """Move whatever a folder holds of a result."""
    set_aside([folder / name for name in reversed(FILES)], into)


def drops_edits(folder: Path, earlier: dict[str, Any], edits: Iterable[Edit]) -> bool:
    """Whether an earlier result has edits that are not among the new ones. If so, say it."""
    kept = {edit.change for edit in edits}
    dropped = [edit for edit in stored_edits(earlier) if edit.change not in kept]
    note_dropped(folder, dropped)
    return bool(dropped)


def save(result: Any, folder: Path, make_page: PageMaker) -> None:
    """Do the work of `Result.save`."""
    if folder.is_file():
        raise ECGError(f"{folder}: it is a file, and a result is a folder; choose another name.")
    check_writable([folder / name for name in FILES])
    files = as_files(result, make_page, jobs=None)
    is_dropping = drops_edits(folder, read_summary(folder), stored_edits(result.summary))
    if is_dropping or tables_digest(folder) != files.summary["beats_sha256"]:
        set_result_aside(folder, folder / OUTDATED)
    write_files(folder, files)
