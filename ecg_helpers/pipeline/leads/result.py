"""What `fit_leads` returns."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...base.display import as_text, counted
from ...base.errors import ECGError
from ...io.channel import channels_called
from ...io.leads import TWELVE_LEADS, by_usual_name, usual_name
from ..result import Result, Saveable
from ..rows import summary_row, summary_table
from .axes import AXIS_COLUMNS
from .intervals import GLOBAL_COLUMNS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LAYOUT_COLUMNS = 4
_SHOWN_MARGIN_MS = 80  # of a typical beat, before its first global mark and after its last
_LEAST_SHOWN_MS = (-200, 350)


@dataclass(frozen=True, eq=False, repr=False)
class LeadsResult(Saveable):
    """What `fit_leads` found in one ECG. `ecg_helpers.load` returns one from a folder.

    Index it by a lead's name, as in ``ecg["V1"]``, for that lead's `Result`.

    Attributes
    ----------
    beats : DataFrame
        A row for every beat, with its global marks and intervals, as in ``beats.csv``.
    summary : dict
        As in ``summary.json``. Its ``means`` hold the global intervals and the axes.
    results : dict of Result
        Each lead that could be fitted, by its name. A rejected lead is among them.
    typical_uv : DataFrame
        The median beat, with a column for each of those leads. Its index is the time from the
        beat, in ms, and 0 µV is the level of the PQ segment.
    """

    beats: pd.DataFrame
    summary: dict[str, Any]
    results: dict[str, Result]
    typical_uv: pd.DataFrame
    page: bytes = b""  # the report, if the result was loaded

    def __getitem__(self, lead: str) -> Result:
        names = [own["channel"] for own in self.summary["leads"]]
        if not (matches := channels_called(names, lead)):
            raise ECGError(f"there is no lead {lead!r}; choose one of: {', '.join(names)}.")
        if names[matches[0]] not in self.results:
            reason = self.summary["leads"][matches[0]]["reason"]
            raise ECGError(f"{self.summary['source']}: lead {lead} was not fitted: {reason}")
        return self.results[names[matches[0]]]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    @property
    def leads(self) -> pd.DataFrame:
        """A row for each lead, with its status and its means, as in ``leads.csv``."""
        return (
            leads_table(map(summary_row, self.summary["leads"]))
            .drop(columns="folder")
            .set_index("lead")
        )

    @property
    def beats_by_lead(self) -> pd.DataFrame:
        """A row for each fitted lead and beat, as in ``beats_by_lead.csv``."""
        tables = [own.beats for own in self.results.values()]
        table = pd.concat(tables, ignore_index=True)
        summaries = [own.summary for own in self.results.values()]
        leads = {
            "lead": np.repeat(list(self.results), len(self.beats)),
            "lead_status": np.repeat([own["status"] for own in summaries], len(self.beats)),
            "r_peak_s": table.pop("time_s"),
            "time_s": np.tile(self.beats["time_s"], len(tables)),
        }
        return pd.concat([pd.DataFrame(leads), table], axis=1)

    def plot(self) -> "Figure":
        """Draw the typical beat of every lead in the clinical layout, with the global marks.

        Returns
        -------
        matplotlib.figure.Figure
            A figure that a notebook shows, and that ``savefig`` writes.
        """
        from ...plots.leads import typical_leads

        return typical_leads(self)

    def _facts(self) -> list[tuple[str, str]]:
        return leads_facts(self.summary)


def leads_table(rows: Iterable[dict[str, Any]]) -> pd.DataFrame:
    """Make a table of the leads' rows, which also spells each standard lead in the usual way."""
    table = summary_table(rows)
    table.insert(0, "standard_lead", [usual_name(name) for name in table["lead"].fillna("")])
    return table


def leads_facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Return what a reader wants to know first, as labels and text."""

    def means(names: Iterable[str], unit: str) -> str:
        numbers = (as_text(summary["means"][name]) for name in names)
        return ", ".join(number + unit if number else "none" for number in numbers)

    return [
        ("Leads", f"{summary['n_leads']} of {len(summary['leads'])} used"),
        ("Signal", f"{summary['fs_hz']:.6g} Hz, {summary['duration_s']:,.1f} s"),
        ("Beats", counted(summary["n_by_status"])),
        ("Mean heart rate", as_text(summary["mean_hr_bpm"], 1, "bpm")),
        ("Global PR, QRS and QT", means(GLOBAL_COLUMNS[:3], " ms")),
        ("QTc, Bazett and Fridericia", means(GLOBAL_COLUMNS[3:], " ms")),
        ("P, QRS and T axes", means(AXIS_COLUMNS, "°")),
        *[("On the axes", summary["axis_reason"])] * bool(summary["axis_reason"]),
        ("Fitted with", "{prototype}, by {method}".format(**summary["settings"])),
        ("Edits applied", f"{len(summary['edits']) or 'none'}"),
    ]


def clinical_layout(summary: dict[str, Any]) -> list[list[dict[str, Any]]]:
    """Arrange the leads' summaries in rows, with the twelve leads where a printed ECG has them."""
    leads = {own["channel"]: own for own in summary["leads"]}
    channels = by_usual_name(leads)
    standard = [leads.pop(channels[name]) for name in TWELVE_LEADS if name in channels]
    rows, others = [], list(leads.values())
    if len(standard) == len(TWELVE_LEADS):
        rows = [standard[row::3] for row in range(3)]
    else:
        others = standard + others
    return rows + [others[i : i + _LAYOUT_COLUMNS] for i in range(0, len(others), _LAYOUT_COLUMNS)]


def shown_beats(result: LeadsResult) -> pd.DataFrame:
    """Cut the typical beats to the time around the global marks."""
    marks_ms = [ms for ms in result.summary["marks_ms"].values() if ms is not None]
    first_ms = min([_LEAST_SHOWN_MS[0], *(ms - _SHOWN_MARGIN_MS for ms in marks_ms)])
    last_ms = max([_LEAST_SHOWN_MS[1], *(ms + _SHOWN_MARGIN_MS for ms in marks_ms)])
    return result.typical_uv.loc[round(first_ms) : round(last_ms)]
