"""``recordings.csv`` and ``means.csv``, from each recording's summary."""

from typing import Any

import pandas as pd

from ..base.errors import ECGError
from ..beats.labels.status import BEAT_TYPES, STATUSES
from ..io.entry import Entry
from ..io.manifest import with_columns
from ..pipeline.summary import MIN_SHARE_FOR_MEAN
from ..pipeline.table import MEAN_COLUMNS

_FROM_SUMMARY = (
    *("fs_hz", "duration_s", "calibrated", "inverted", "n_beats", "n_ok"),
    *("mean_hr_bpm", "median_snr_db", "segment_snr_db"),
)
# `paced` is a status and a type, and is counted once. `n_ok` stands among the columns above.
_COUNTED = tuple(dict.fromkeys(name for name in (*STATUSES, *BEAT_TYPES) if name != "ok"))
_COUNT_COLUMNS = tuple(f"n_{name}" for name in _COUNTED)
RESULT_COLUMNS = (
    *("status", "reason", "notes", "folder", "lead"),
    *(*_FROM_SUMMARY, *MEAN_COLUMNS, "too_few_beats", "n_edits", *_COUNT_COLUMNS),
)


def _too_few_beats(summary: dict[str, Any]) -> str:
    """Name the means that were left empty, and say how many beats had each value."""
    counts = summary["too_few_beats"].items()
    return "; ".join(f"{name} in {count} of {summary['n_ok']} beats" for name, count in counts)


def _row(entry: Entry, outcome: dict[str, Any] | ECGError, folder: str) -> dict[str, Any]:
    if isinstance(outcome, ECGError):
        return {"status": "failed", "reason": str(outcome), "notes": " ".join(entry.notes)}
    reason = outcome["reason"] and f"{entry.columns['file']}: {outcome['reason']}"
    row = {"status": outcome["status"], "reason": reason, "notes": " ".join(outcome["notes"])}
    row |= {"folder": folder, "lead": outcome["channel"], "n_edits": len(outcome["edits"])}
    row |= {name: outcome[name] for name in _FROM_SUMMARY}
    counts = outcome["n_by_status"] | outcome["n_by_type"]
    row |= {f"n_{name}": counts.get(name, 0) for name in _COUNTED}
    if reason:
        return row
    return row | outcome["means"] | {"too_few_beats": _too_few_beats(outcome)}


def results_table(entries: list[Entry], outcomes: list[Any], names: list[str]) -> pd.DataFrame:
    """Make a row of each entry, from its summary or its error."""
    rows = pd.DataFrame(map(_row, entries, outcomes, names), columns=RESULT_COLUMNS)
    kinds = dict.fromkeys(("fs_hz", "duration_s", *_FROM_SUMMARY[6:], *MEAN_COLUMNS), "float64")
    kinds |= dict.fromkeys(("n_beats", "n_ok", "n_edits", *_COUNT_COLUMNS), "Int64")
    kinds |= {"calibrated": "boolean", "inverted": "boolean"}
    return with_columns(entries, rows.astype(kinds))


def recording_means(table: pd.DataFrame) -> pd.DataFrame:
    """Average each recording's accepted segments, which count alike, as in the paper."""
    ok = table[table["status"] == "ok"]
    groups = ok.groupby(["file", "lead"], sort=False, dropna=False)
    given = [name for name in table.columns if name not in (*RESULT_COLUMNS, "file")]
    shared = [n for n in given if n not in ("start_s", "end_s", "segment")]
    # A column of the manifest is kept for a recording whose segments agree on it.
    columns = groups[shared].first().where(groups[shared].nunique() <= 1)
    columns["n_segments"], columns["n_ok"] = groups.size(), groups["n_ok"].sum()
    columns["calibrated"] = groups["calibrated"].all()
    values = groups[["mean_hr_bpm", *MEAN_COLUMNS]]
    means = values.mean().where(values.count().ge(MIN_SHARE_FOR_MEAN * groups.size(), axis=0))
    return columns.join(means).join(groups["n_edits"].sum()).reset_index()
