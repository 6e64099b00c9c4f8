"""A summary as a row of a table, for ``recordings.csv`` and ``leads.csv``."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from ..beats.labels.status import BEAT_TYPES, STATUSES
from .table import MEAN_COLUMNS

_FROM_SUMMARY = (
    *("fs_hz", "duration_s", "calibrated", "inverted", "n_beats", "n_ok"),
    *("mean_hr_bpm", "median_snr_db", "segment_snr_db"),
)
# `paced` is a status and a type, and is counted once. `n_ok` stands among the columns above.
_COUNTED = tuple(dict.fromkeys(name for name in (*STATUSES, *BEAT_TYPES) if name != "ok"))
_TEXT_COLUMNS = ("status", "reason", "notes", "folder", "lead")
_OTHER_TEXT_COLUMNS = ("too_few_beats", "leads_left_out", "axis_reason")


def result_columns(measures: Sequence[str] = MEAN_COLUMNS) -> list[str]:
    """List the columns of a table that holds these measures."""
    counts = [f"n_{name}" for name in _COUNTED]
    return [*_TEXT_COLUMNS, *_FROM_SUMMARY, *measures, "too_few_beats", "n_edits", *counts]


def _too_few_beats(summary: dict[str, Any]) -> str:
    """Name the means that were left empty, and say how many beats had each value."""
    counts = summary["too_few_beats"].items()
    n_beats = summary["n_ok"] or "the clean"  # a lead may be accepted without a well-fitted beat
    return "; ".join(f"{name} in {count} of {n_beats} beats" for name, count in counts)


def summary_row(summary: dict[str, Any]) -> dict[str, Any]:
    """Lay out the summary of a lead, or of several. Only an accepted one gives its means."""
    row = {"status": summary["status"], "reason": summary["reason"], "lead": summary["channel"]}
    row["notes"] = " ".join(summary["notes"])
    if summary["status"] == "failed":
        return row
    row |= {name: summary.get(name) for name in _FROM_SUMMARY}
    counts = summary["n_by_status"] | summary["n_by_type"]
    row |= {f"n_{name}": counts.get(name, 0) for name in _COUNTED}
    row["n_edits"] = len(summary["edits"])
    if "leads" in summary:
        left_out = ", ".join(own["channel"] for own in summary["leads"] if own["reason"])
        row |= {name: summary[name] for name in ("n_leads", "axis_reason")}
        row["leads_left_out"] = left_out
    if summary["reason"]:
        return row
    return row | summary["means"] | {"too_few_beats": _too_few_beats(summary)}


def summary_table(
    rows: Iterable[dict[str, Any]], measures: Sequence[str] = MEAN_COLUMNS
) -> pd.DataFrame:
    """Make a table of rows, whose columns have their types even if they are empty."""
    columns = result_columns(measures)
    numbers = [name for name in columns if name not in (*_TEXT_COLUMNS, *_OTHER_TEXT_COLUMNS)]
    kinds = {name: "Int64" if name.startswith("n_") else "float64" for name in numbers}
    kinds |= {"calibrated": "boolean", "inverted": "boolean"}
    return pd.DataFrame(rows, columns=columns).astype(kinds)
