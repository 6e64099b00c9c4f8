"""One recording or segment of a cohort, and how its row says to read it."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, TypeVar

from ..base.choices import RR_UNITS
from ..base.errors import ECGError
from ..recording import Recording, own_time
from .channel import IsIntervals, IsSignal, NoMoreLeads, NthLead
from .edits import Edit
from .formats.wfdb_records import signal_files
from .reading import example, load, naming
from .rr import RRList, load_rr

_Data = TypeVar("_Data", Recording, RRList)


@dataclass(frozen=True)
class Entry:
    """One recording or segment of a cohort, not yet read."""

    path: Path | None  # None stands for the example
    columns: dict[str, Any]  # its row of the manifest, with at least `file`
    problem: str = ""  # why that row cannot be used
    notes: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)  # fs, unit and so on, for all rows
    manifest: Path | None = None
    edits: tuple[Edit, ...] = ()

    def get(self, name: str) -> Any:
        """Return a cell of its row, or else the option of that name."""
        value = self.columns.get(name)
        return self.options.get(name) if value in (None, "") else value

    @property
    def subject(self) -> str:
        """Whose it is. Where nobody is named, each file is a person."""
        return self.columns.get("subject") or self.columns["file"]

    @property
    def _own_rr_unit(self) -> str | None:
        unit = self.columns.get("unit")
        return self.columns.get("rr_unit") or (unit if unit in RR_UNITS else None)

    def _segment(self, read: Callable[[], _Data]) -> _Data:
        if self.problem:
            raise ECGError(self.problem)
        source = self.columns["file"]
        try:
            whole = read()
        except ECGError as error:
            raise type(error)(str(error).replace(str(self.path), source, 1)) from None
        whole = replace(whole, source=source, notes=self.notes + whole.notes)
        start_s, end_s = self.get("start_s"), self.get("end_s")
        if (start_s, end_s) == (None, None):
            return whole
        if isinstance(whole, Recording):
            start_s, end_s = (s and float(own_time(whole, s)) for s in (start_s, end_s))
        segment: Any = whole.crop(start_s, end_s)
        if (end_s or 0) > whole.duration_s + 1:
            last_s = self.get("end_s") - end_s + whole.duration_s
            note = f"the recording ends at {last_s:g} s, before its segment does."
            return replace(segment, notes=(*segment.notes, note))
        return segment

    def read(self) -> Recording:
        """Read its signal, cropped to its segment."""
        if self._own_rr_unit and not self.problem:
            with naming(self.columns["file"]):
                raise IsIntervals
        how = self.get("fs"), self.get("unit"), self.get("channel")
        return self._segment(lambda: load(self.path, *how) if self.path else example())

    @property
    def wants_all_leads(self) -> bool:
        """Whether its channel is ``all``."""
        return str(self.get("channel")).casefold() == "all"

    def _on_lead(self, position: int) -> "Entry":
        return replace(self, columns=self.columns | {"channel": NthLead(position)})

    def read_leads(self) -> dict[str, Recording]:
        """Read its lead, or every lead, by name."""
        if not (self.wants_all_leads and self.path):
            lead = self.read()
            return {lead.channel or "0": lead}
        leads: dict[str, Recording] = {}
        with suppress(NoMoreLeads):
            while True:
                lead = self._on_lead(len(leads)).read()
                name = lead.channel or str(len(leads))
                leads[f"{name} ({len(leads)})" if name in leads else name] = lead
        return leads

    def read_either(self, annotations: str | None = None) -> Recording | RRList:
        """Read its signal, or else its list of intervals."""
        unit = self._own_rr_unit or self.options.get("rr_unit")
        how = unit, self.get("channel"), annotations, self.get("fs")

        def read_list() -> RRList:
            return self._segment(lambda: load_rr(self.path, *how))

        if self.path and self.path.suffix == ".hea" and self.path.is_file():
            if annotations and not any(path.is_file() for path in signal_files(self.path)):
                return read_list()
        elif self.path and unit and (self._own_rr_unit or not self.columns.get("fs")):
            with suppress(IsSignal):
                return read_list()
        try:
            return self.read()
        except IsIntervals:
            return read_list()

    def segments(self, pattern: str) -> list["Entry"]:
        """Make an entry of each matching annotation. One with no duration runs to the next."""
        try:
            recording = (self._on_lead(0) if self.wants_all_leads else self).read()
        except IsIntervals:
            problem = f"{self.columns['file']}: a list of intervals has no labels; drop --segments."
            return [replace(self, problem=problem)]
        except ECGError:
            return [self]  # which fails again in its turn
        limits_s = recording.start_s, recording.start_s + recording.duration_s
        spans, (first_s, last_s) = recording.annotations, recording.file_time(limits_s).tolist()
        found = []
        for start, end, label in spans:
            later = (span.start_s for span in spans if span.start_s > start)
            if fnmatchcase(label.casefold(), pattern.casefold()):
                end = min(end if end > start else min(later, default=last_s), last_s)
                if (start := max(start, first_s)) < end:
                    segment = {"segment": label, "start_s": start, "end_s": end}
                    found.append(replace(self, columns=self.columns | segment))
        labels = ", ".join(sorted({span.label for span in spans})[:20]) or "none"
        problem = f"no annotation matches {pattern!r}; its labels are: {labels}."
        return found or [replace(self, problem=f"{recording.source}: {problem}")]


def input_files(entries: Iterable[Entry]) -> set[Path]:
    """Return, resolved, the files that entries name, and those that name them."""
    paths = {path for entry in entries for path in (entry.path, entry.manifest) if path}
    return {path.resolve() for path in paths}
