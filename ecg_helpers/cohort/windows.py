"""``hrv.csv``, ``twa.csv`` and ``twa_recordings.csv``: the windows of a cohort's recordings."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import ECGError
from ..beats.finding import Detection, Settings, checked_settings
from ..features import hrv_windows
from ..features.twa import leads
from ..features.twa import windows as twa_windows
from ..io.entry import Entry
from ..io.formats.wfdb_records import NORMAL_SYMBOLS, beat_annotations
from ..io.manifest import with_columns
from ..recording import Recording
from .naming import free_names
from .running import run_all, with_defaults
from .segments import detect_entry


def _hrv(
    entry: Entry, jobs: int | None, annotations: str | None = None, **settings: Any
) -> pd.DataFrame:
    whole = entry.read_whole_or_list(annotations)
    if isinstance(whole, Recording) and not annotations:
        detector = hrv_windows.own_detector(settings.get("detector", "network"))
        beats = detect_entry(entry, whole, checked_settings(detector), jobs).beats(jobs)
        table = hrv_windows.hrv_table(beats, jobs=jobs, **settings)
    else:
        if annotations and isinstance(whole, Recording):
            if entry.path is None:
                raise ECGError("the example has no annotations; leave out --annotations.")
            time_s, symbols = beat_annotations(entry.path, annotations)
            settings |= {"time_s": time_s, "normal": np.isin(symbols, NORMAL_SYMBOLS)}
        part = entry.own_part(whole)  # type: ignore[type-var]
        table = hrv_windows.hrv_table(part, edits=entry.edits, jobs=jobs, **settings)
    calibrated = whole.calibrated if isinstance(whole, Recording) else None
    return table.assign(calibrated=calibrated, notes=" ".join(table.attrs["notes"]))


def _twa(entry: Entry, jobs: int | None, **settings: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
    found: dict[str, Detection | ECGError] = {}
    for position, lead in enumerate(entry.read_whole(entry.wants_all_leads)):
        name = lead.channel or str(position)
        if name in found:
            name = f"{name} ({position})"
        try:
            found[name] = detect_entry(entry, lead, Settings(), jobs)
        except ECGError as error:
            found[name] = error
    return leads.measure_leads(found, jobs, **settings)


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
    chosen = with_defaults(hrv_windows.hrv_table, {}) | settings
    hrv_windows.check_hrv_settings(
        *(chosen[name] for name in ("window_s", "detector", "intervals", "bands"))
    )
    results = dict(run_all(partial(_hrv, **settings), entries, *running))
    found = [_rows(entry, results[i]) for i, entry in enumerate(entries)]
    return _stack(entries, found, [*hrv_windows.COLUMNS, "calibrated"])


def measure_twa(
    entries: list[Entry], settings: dict[str, Any], *running: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table of windows, and that of recordings. `running` is as for `run_all`."""
    settings = with_defaults(twa_windows.alternans, settings)
    twa_windows.check_twa_settings(**settings)
    results: dict[int, Any] = dict(run_all(partial(_twa, **settings), entries, *running))
    windows, recordings = [], []
    for i, entry in enumerate(entries):
        failed = isinstance(results[i], ECGError)
        windows.append(_rows(entry, results[i] if failed else results[i][0]))
        recordings.append(windows[-1] if failed else [results[i][1]])
    lead = ["lead"] * any(entry.wants_all_leads for entry in entries)
    return (
        _stack(entries, windows, [*lead, *twa_windows.COLUMNS]),
        _stack(entries, recordings, leads.COLUMNS),
    )
