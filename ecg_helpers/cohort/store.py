"""Each recording's folder of results: whose it is, and whether it is up to date."""

import hashlib
import warnings
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

from ..base.display import first_few
from ..base.errors import ECGError, ECGWarning
from ..base.files import write_pieces
from ..base.outputs import OUTDATED, may_write
from ..base.version import __version__
from ..io.entry import Entry
from ..io.reading import files_of
from ..pipeline.storage import (
    FILES,
    Files,
    drops_edits,
    is_whole,
    read_summary,
    set_result_aside,
    tables_digest,
    write_files,
    write_summary,
)
from ..report import with_labels
from .naming import READ_WITH, free_names

_SHOWN = 5


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _plain(entry: Entry, names: Sequence[str]) -> list[Any]:
    return [float(v) if isinstance(v, int) else v for v in map(entry.get, names)]


def _asked(entry: Entry) -> list[Any]:
    """Return what, besides its file and the run's settings, an entry's results depend on."""
    return [entry.problem, _plain(entry, READ_WITH), [edit.change for edit in entry.edits]]


def _origin(entry: Entry, digests: dict[Path, str]) -> dict[str, Any]:
    """Say which data an entry is. `digests` remembers files that segments share."""
    digest = None
    with suppress(OSError, ValueError):  # reading it will say what is wrong
        files = files_of(entry.path) if entry.path else []
        digests |= {path: _file_digest(path) for path in files if path not in digests}
        digest = _digest([digests[path] for path in files])
    path = str(entry.path.resolve()) if entry.path else None
    return {"path": path, "sha256": digest, "part": _plain(entry, READ_WITH[2:])}


class Store:
    """An output folder, in which each entry of a run has a folder of its own."""

    def __init__(self, out: Path, entries: Sequence[Entry], settings: str, inputs: set[Path]):
        self.out, self._entries, self._inputs, digests = out, entries, inputs, dict[Path, str]()
        self._origins = [_origin(entry, digests) for entry in entries]
        self._marks = [
            _digest([__version__, settings, *_asked(entry), own["sha256"]])
            for entry, own in zip(entries, self._origins, strict=True)
        ]
        found = {folder.name: read_summary(folder) for folder in sorted(out.iterdir())}
        self._earlier = {name: own for name, own in found.items() if own and name != OUTDATED}
        self._paths = {own["path"] for own in self._origins}
        self.names = self._choose_names()
        self._retire_others()

    def _may_take(self, name: str, index: int) -> bool:
        """Whether a folder is free, or holds only results of the same file."""
        folder, own = self.out / name, self._origins[index]
        if folder.is_file() or not all(may_write(folder / f, self._inputs) for f in FILES):
            return False
        if not (summary := self._earlier.get(name) or read_summary(folder)):
            return True
        if not (other := summary.get("input")):  # 0.1.0 recorded only the name that it was given
            return summary["source"] == self._entries[index].columns["file"]
        moved = other["sha256"] == own["sha256"] and other["path"] not in self._paths
        return other["path"] == own["path"] or moved

    def _choose_names(self) -> list[str]:
        """Keep each entry's earlier folder, and give the others the plainest name that is free."""
        owners = {n: own["input"] for n, own in self._earlier.items() if "input" in own}
        by_owner = {repr([own["path"], own["part"]]): name for name, own in owners.items()}
        kept = [by_owner.pop(repr([own["path"], own["part"]]), "") for own in self._origins]
        names = [name if name and self._may_take(name, i) else "" for i, name in enumerate(kept)]
        taken = {name.casefold() for name in names}
        for i, options in enumerate(free_names(self._entries)):
            numbered = (f"{options[-1]}_{number}" for number in count(2))
            free = (n for n in chain(options, numbered) if n.casefold() not in taken)
            names[i] = names[i] or next(name for name in free if self._may_take(name, i))
            taken.add(names[i].casefold())
        return names

    def _retire_others(self) -> None:
        """Move results whose file was renamed or deleted to where none will mistake them."""
        digests, names = {own["sha256"] for own in self._origins}, set(self.names)
        retired, left = list[str](), list[str]()
        for name, summary in self._earlier.items():
            if name in names or (self.out / name / FILES[0]).resolve() in self._inputs:
                continue
            other = summary.get("input", {"path": summary["source"], "sha256": ""})
            path = Path(other["path"] or self.out)
            # A folder that is missing too may only be a drive that is not mounted.
            missed = other["sha256"] in digests or ("input" in summary and path.parent.is_dir())
            if missed and not path.exists():
                set_result_aside(self.out / name, self.out / OUTDATED / name)
                with suppress(OSError):
                    (self.out / name).rmdir()
                retired.append(name)
            else:
                left.append(name)
        for found, what in (
            (retired, f"moved to {OUTDATED}/ the results of files that were renamed or deleted"),
            (left, "kept earlier results that are not in this run's tables"),
        ):
            if found:
                note = f"{self.out}: {what}: {first_few(found, _SHOWN)}."
                warnings.warn(note, ECGWarning, stacklevel=5)

    def _labels(self, index: int) -> dict[str, str]:
        """Return what an entry's report is headed with. These can change without a new fit."""
        columns = self._entries[index].columns
        given = {name: str(columns.get(name) or "") for name in ("file", "subject", "segment")}
        return given | {"folder": self.names[index]}

    def finished(self, index: int) -> dict[str, Any] | None:
        """Return an entry's summary, if its results are whole and up to date."""
        folder, own = self.out / self.names[index], self._origins[index]
        summary = self._earlier.get(folder.name, {})
        whole = is_whole(folder, summary)
        if not (whole and own["sha256"] and summary.get("fingerprint") == self._marks[index]):
            return None
        labels = self._labels(index)
        if summary.get("labels") != labels:
            page = folder / "report.html"
            write_pieces(page, with_labels([page.read_bytes()], labels))
        if summary["input"] != own or summary.get("labels") != labels:
            write_summary(folder, summary | {"input": own, "labels": labels})
        return summary

    def save(self, index: int, result: Files | ECGError) -> None:
        """Write a result.

        An earlier one is replaced only if it is of the same data, this release made it, all of its
        edits are given again, and nobody has changed its table.
        """
        folder, own = self.out / self.names[index], self._origins[index]
        earlier, beats = self._earlier.get(folder.name, {}), folder / "beats.csv"
        same = earlier.get("input", {}) | {"path": own["path"]} == own and beats.is_file()
        is_dropping = drops_edits(folder, earlier, self._entries[index].edits)
        if (
            isinstance(result, ECGError)
            or is_dropping
            or not same
            or earlier["versions"]["ecg-helpers"] != __version__
            or earlier["beats_sha256"] != tables_digest(folder)
        ):
            set_result_aside(folder, folder / OUTDATED)
        if not isinstance(result, ECGError):
            labels = self._labels(index)
            marks = {"fingerprint": self._marks[index], "input": own, "labels": labels}
            page = {"report.html": with_labels(result.contents["report.html"], labels)}
            write_files(folder, Files(result.summary | marks, result.contents | page))
