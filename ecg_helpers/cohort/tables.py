"""``recordings.csv``, ``leads.csv`` and ``means.csv``, from each recording's summary."""

from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import ECGError
from ..io.entry import Entry
from ..io.manifest import with_columns
from ..pipeline.leads.axes import AXIS_COLUMNS
from ..pipeline.leads.intervals import GLOBAL_COLUMNS
from ..pipeline.leads.result import leads_table
from ..pipeline.rows import result_columns, summary_row, summary_table
from ..pipeline.summary import MIN_SHARE_FOR_MEAN
from ..pipeline.table import MEAN_COLUMNS

_OF_ALL_LEADS = ("n_leads", "leads_left_out", *GLOBAL_COLUMNS, *AXIS_COLUMNS, "axis_reason")


def _measures(entries: list[Entry]) -> list[str]:
    """List the measures of whole ECGs, of single leads, or of both, as the entries ask."""
    asked = {entry.wants_all_leads for entry in entries}
    return [*_OF_ALL_LEADS * (True in asked), *MEAN_COLUMNS * (False in asked)]


def _row(entry: Entry, outcome: dict[str, Any] | ECGError, folder: str) -> dict[str, Any]:
    if isinstance(outcome, ECGError):
        return {"status": "failed", "reason": str(outcome), "notes": " ".join(entry.notes)}
    reason = outcome["reason"] and f"{entry.columns['file']}: {outcome['reason']}"
    return summary_row(outcome) | {"reason": reason, "folder": folder}


def results_table(entries: list[Entry], outcomes: list[Any], names: list[str]) -> pd.DataFrame:
    """Make a row of each entry, from its summary or its error."""
    rows = map(_row, entries, outcomes, names)
    return with_columns(entries, summary_table(rows, _measures(entries)))


def lead_results(entries: list[Entry], outcomes: list[Any], names: list[str]) -> pd.DataFrame:
    """Make a row of each entry's leads. An entry that failed gets one row."""
    owners, rows = [], []
    for owner, (entry, outcome, folder) in enumerate(zip(entries, outcomes, names, strict=True)):
        for lead in [outcome] if isinstance(outcome, ECGError) else outcome.get("leads", [outcome]):
            owners.append(owner)
            rows.append(_row(entry, lead, folder))
    return with_columns(entries, leads_table(rows), owners)


def recording_means(entries: list[Entry], table: pd.DataFrame) -> pd.DataFrame:
    """Average each recording's accepted segments, which count alike, as in the paper."""
    ok = table[table["status"] == "ok"]
    keys = [ok["file"], ok["lead"]]
    groups = ok.groupby(keys, sort=False, dropna=False)
    measures = _measures(entries)
    given = [name for name in table.columns if name not in (*result_columns(measures), "file")]
    shared = [n for n in given if n not in ("start_s", "end_s", "segment")]
    # A column of the manifest is kept for a recording whose segments agree on it.
    columns = groups[shared].first().where(groups[shared].nunique() <= 1)
    columns["n_segments"], columns["n_ok"] = groups.size(), groups["n_ok"].sum()
    columns["calibrated"] = groups["calibrated"].all()
    averaged = [
        name for name in (*GLOBAL_COLUMNS, *AXIS_COLUMNS, *MEAN_COLUMNS) if name in measures
    ]
    values = groups[["mean_hr_bpm", *averaged]]
    means = values.mean()
    for name in set(AXIS_COLUMNS) & set(averaged):  # the mean of 179° and -179° is 180°, not 0°
        directions = np.exp(1j * np.radians(ok[name])).groupby(keys, sort=False, dropna=False)
        means[name] = np.angle(directions.sum(), deg=True)
    means = means.where(values.count().ge(MIN_SHARE_FOR_MEAN * groups.size(), axis=0))
    return columns.join(means).join(groups["n_edits"].sum()).reset_index()
