"""One recording or segment of a cohort, and how its row says to read it."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ..base.choices import RR_UNITS
from ..base.errors import ECGError
from ..base.files import readable
from ..base.memo import Memo
from ..recording import Recording
from .channel import IsIntervals, IsSignal
from .edit_rounds import Edit
from .events import Event
from .formats.wfdb_records import signal_files
from .leads import by_name, with_limb_leads
from .reading import example, load_leads, naming
from .rr import load_rr
from .rr_list import RRList

_Data = TypeVar("_Data", Recording, RRList)
_Value = TypeVar("_Value")
MAX_UNNOTED_OVERRUN_S = 1  # past the file's end; a segment's end is often rounded up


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
    events: tuple[Event, ...] = ()  # from a table, in place of the file's annotations
    memo: Memo = field(default_factory=Memo, compare=False, repr=False)  # one for the whole cohort

    def get(self, name: str) -> Any:
        """Return a cell of its row, or else the option of that name."""
        value = self.columns.get(name)
        return self.options.get(name) if value in (None, "") else value

    @property
    def subject(self) -> str:
        """Whose it is. Where nobody is named, each file is a person."""
        return self.columns.get("subject") or self.columns["file"]

    @property
    def identity(self) -> tuple[str, Path]:
        """Its name and its resolved path, by which edits and events find it."""
        return self.columns["file"], (self.path or Path("example")).resolve()

    @property
    def is_segment(self) -> bool:
        """Whether it is a part of its file."""
        return self.get("start_s") is not None or self.get("end_s") is not None

    @property
    def wants_all_leads(self) -> bool:
        """Whether its channel is ``all``."""
        return str(self.get("channel")).casefold() == "all"

    @property
    def _own_rr_unit(self) -> str | None:
        unit = self.columns.get("unit")
        return self.columns.get("rr_unit") or (unit if unit in RR_UNITS else None)

    def shared(self, step: str, arguments: Any, compute: Callable[[], _Value]) -> _Value:
        """Compute something of its file once, for all the file's segments that come in a row."""
        if not self.is_segment:
            return compute()
        how_read = [self.get(name) for name in ("file", "fs", "unit", "channel")]
        return self.memo.get(step, (self.path, how_read, arguments), compute)

    def _read_file(self, step: str, load: Callable[..., _Value], *arguments: Any) -> _Value:
        """Call a reader. Its errors name the file as the user did."""
        if self.problem:
            raise ECGError(self.problem)
        try:
            return self.shared(step, arguments, partial(load, self.path, *arguments))
        except ECGError as error:
            message = str(error).replace(readable(str(self.path)), self.columns["file"], 1)
            raise type(error)(message) from None

    def notes_on(self, whole: Recording | RRList) -> tuple[str, ...]:
        """Return what is to be said of this entry, beyond the notes of its file."""
        if (self.get("end_s") or 0) <= whole.duration_s + MAX_UNNOTED_OVERRUN_S:
            return self.notes
        overrun = f"the recording ends at {whole.duration_s:g} s, before its segment does."
        return (*self.notes, overrun)

    def own_part(self, whole: _Data) -> _Data:
        """Return its part of the whole file, with its notes."""
        part = whole.crop(self.get("start_s"), self.get("end_s")) if self.is_segment else whole
        return replace(part, notes=whole.notes + self.notes_on(whole))

    def read_whole(self, every_lead: bool = False) -> list[Recording]:
        """Read its channel, or else every ECG lead, from the file's start to its end."""
        if self.path is None:
            return [example()]
        if self._own_rr_unit and not self.problem:
            with naming(self.columns["file"]):
                raise IsIntervals
        how = self.get("fs"), self.get("unit"), self.get("channel"), every_lead
        leads = self._read_file("signal", load_leads, *how)
        return [replace(lead, source=self.columns["file"]) for lead in leads]

    def read_whole_leads(self) -> dict[str, Recording]:
        """Read every ECG lead by its name, with those that can be derived."""
        return with_limb_leads(by_name(self.read_whole(every_lead=True)))

    def read(self) -> Recording:
        """Read its signal, cropped to its segment."""
        return self.own_part(self.read_whole()[0])

    def read_whole_or_list(self) -> Recording | RRList:
        """Read the whole of its signal, or else of its list of beats."""
        unit = self._own_rr_unit or self.options.get("rr_unit")
        beat_times = None if self._own_rr_unit else self.options.get("beat_times")
        annotations = self.options.get("annotations")

        def read_list() -> RRList:
            how = unit, self.get("channel"), annotations, self.get("fs"), beat_times
            return replace(self._read_file("list", load_rr, *how), source=self.columns["file"])

        has_own_rate = self.columns.get("fs")  # which marks its row as a signal
        if self.path and self.path.suffix == ".hea" and self.path.is_file():
            if annotations and not any(path.is_file() for path in signal_files(self.path)):
                return read_list()
        elif self.path and (beat_times or self._own_rr_unit or (unit and not has_own_rate)):
            with suppress(IsSignal):
                return read_list()
        try:
            return self.read_whole()[0]
        except IsIntervals:
            return read_list()


def input_files(entries: Iterable[Entry]) -> set[Path]:
    """Return, resolved, the files that entries name, and those that name them."""
    paths = {path for entry in entries for path in (entry.path, entry.manifest) if path}
    return {path.resolve() for path in paths}
