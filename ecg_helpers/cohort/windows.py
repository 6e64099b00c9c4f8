"""``hrv.csv``, ``twa.csv`` and ``twa_recordings.csv``: the windows of a cohort's recordings."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import ECGError
from ..features import hrv_windows as _windows
from ..features.twa import leads as _leads
from ..features.twa import windows as _alternans
from ..io.entry import Entry
from ..io.formats.wfdb_records import NORMAL_SYMBOLS, beat_annotations
from ..io.manifest import with_columns
from ..recording import Recording
from .naming import free_names
from .running import run_all, with_defaults


def _hrv(
    entry: Entry, jobs: int | None, annotations: str | None = None, **settings: Any
) -> pd.DataFrame:
    data = entry.read_either(annotations)
    if annotations and isinstance(data, Recording):
        if entry.path is None:
            raise ECGError("the example has no annotations; leave out --annotations.")
        time_s, symbols = beat_annotations(entry.path, annotations)
        settings |= {"time_s": time_s, "normal": np.isin(symbols, NORMAL_SYMBOLS)}
    table = _windows.hrv_table(data, edits=entry.edits, jobs=jobs, **settings)
    calibrated = data.calibrated if isinstance(data, Recording) else None
    return table.assign(calibrated=calibrated, notes=" ".join(table.attrs["notes"]))


def _twa(entry: Entry, jobs: int | None, **settings: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
    return _leads.measure_leads(entry.read_leads(), entry.edits, jobs, **settings)


def _stack(entries: list[Entry], found: list[list[dict]], columns: list[str]) -> pd.DataFrame:
    """Make one table of each entry's rows, after its name and its manifest's columns."""
    names = [name for name, *_ in free_names(entries)]
    rows = [
        {"recording": names[i], "notes": ""} | row for i, own in enumerate(found) for row in own
    ]
    table = pd.DataFrame(rows, columns=["recording", *columns, "notes"])
    table = table.astype({name: "Int64" for name in columns if name.startswith("n_")})
    table = with_columns([entries[i] for i, own in enumerate(found) for _ in own], table)
    return table[["recording", *table.columns.drop("recording")]]


def _rows(entry: Entry, result: pd.DataFrame | ECGError) -> list[dict]:
    """List an entry's windows. One with no usable window also gets a ``failed`` row."""
    if isinstance(result, ECGError):
        return [{"status": "failed", "reason": str(result)}]
    rows = result.to_dict("records")
    if not any(row["status"] == "ok" for row in rows):
        reason = f"{entry.columns['file']}: no window is usable. {rows[0]['reason']}"
        rows.append({"status": "failed", "reason": reason})
    return rows


def measure_hrv(entries: list[Entry], settings: dict[str, Any], *running: Any) -> pd.DataFrame:
    """Return the table of windows. `running` is as for `run_all`."""
    chosen = with_defaults(_windows.hrv_table, {}) | settings
    _windows.check_hrv_settings(
        *(chosen[name] for name in ("window_s", "detector", "intervals", "bands"))
    )
    results = dict(run_all(partial(_hrv, **settings), entries, *running))
    found = [_rows(entry, results[i]) for i, entry in enumerate(entries)]
    return _stack(entries, found, [*_windows.COLUMNS, "calibrated"])


def measure_twa(
    entries: list[Entry], settings: dict[str, Any], *running: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table of windows, and that of recordings. `running` is as for `run_all`."""
    settings = with_defaults(_alternans.alternans, settings)
    _alternans.check_twa_settings(**settings)
    results: dict[int, Any] = dict(run_all(partial(_twa, **settings), entries, *running))
    windows, recordings = [], []
    for i, entry in enumerate(entries):
        failed = isinstance(results[i], ECGError)
        windows.append(_rows(entry, results[i] if failed else results[i][0]))
        recordings.append(windows[-1] if failed else [results[i][1]])
    lead = ["lead"] * any(entry.wants_all_leads for entry in entries)
    return (
        _stack(entries, windows, [*lead, *_alternans.COLUMNS]),
        _stack(entries, recordings, _leads.COLUMNS),
    )
