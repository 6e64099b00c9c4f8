"""``hrv.csv``, ``twa.csv`` and ``twa_recordings.csv``: the windows of a cohort's recordings."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Bools, Floats
from ..base.checks import with_defaults
from ..base.errors import ECGError
from ..beats.finding import Settings, checked_settings
from ..features import hrv_windows
from ..features.twa import leads
from ..features.twa import windows as twa_windows
from ..io.entry import Entry
from ..io.formats.wfdb_records import NORMAL_SYMBOLS, beat_annotations
from ..io.leads import by_name
from ..io.manifest import with_columns
from ..recording import Recording
from .naming import free_names
from .running import Work, run_all
from .segments import detect_entry, detect_entry_leads


def annotated_beats(entry: Entry) -> tuple[Floats, Bools]:
    """Return the beats that ``--annotations`` names, and which of them are normal."""
    if entry.path is None:
        raise ECGError("the example has no annotations; leave out --annotations.")
    time_s, symbols = beat_annotations(entry.path, entry.options["annotations"])
    return time_s, np.isin(symbols, NORMAL_SYMBOLS)


def _hrv(entry: Entry, jobs: int | None, **settings: Any) -> pd.DataFrame:
    whole = entry.read_whole_or_list()
    if isinstance(whole, Recording) and not entry.options.get("annotations"):
        detector = hrv_windows.own_detector(settings.get("detector", "network"))
        detection = detect_entry(entry, whole, checked_settings(detector), jobs)
        beats = detection.beats(jobs, with_snr=False)
        table = hrv_windows.hrv_table(beats, jobs=jobs, **settings)
    else:
        if isinstance(whole, Recording):
            settings["time_s"], settings["normal"] = annotated_beats(entry)
        part = entry.own_part(whole)  # type: ignore[type-var]
        table = hrv_windows.hrv_table(part, edits=entry.edits, jobs=jobs, **settings)
    table.attrs["fs_hz"] = getattr(whole, "fs_hz", None)
    calibrated = getattr(whole, "calibrated", None)
    return table.assign(calibrated=calibrated, notes=" ".join(table.attrs["notes"]))


def _twa(entry: Entry, jobs: int | None, **settings: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
    wholes = by_name(entry.read_whole(entry.wants_all_leads))
    name, whole = next(iter(wholes.items()))
    if entry.wants_all_leads:
        found = detect_entry_leads(entry, wholes, Settings(), jobs)
    else:
        found = {name: detect_entry(entry, whole, Settings(), jobs)}
    windows, summary = leads.measure_leads(found, jobs, **settings)
    windows.attrs["fs_hz"] = whole.fs_hz
    return windows, summary


def failed_row(problem: ECGError | str, entry: Entry) -> pd.DataFrame:
    """Return the row that stands for a result which could not be had."""
    return pd.DataFrame(
        [{"status": "failed", "reason": str(problem), "notes": " ".join(entry.notes)}]
    )


def measure_each(
    work: Work[pd.DataFrame], entries: list[Entry], *running: Any
) -> list[pd.DataFrame]:
    """Return each entry's table, or its `failed_row`. `running` is as for `run_all`."""
    results = dict(run_all(work, entries, *running))
    return [
        failed_row(result, entries[i]) if isinstance(result, ECGError) else result
        for i, result in sorted(results.items())
    ]


def sampling_rates(tables: Iterable[pd.DataFrame]) -> list[float | None]:
    """List the rate of each entry that was measured, or None for a list of intervals."""
    return [table.attrs["fs_hz"] for table in tables if "fs_hz" in table.attrs]


def stack(
    entries: Sequence[Entry],
    tables: Sequence[pd.DataFrame],
    columns: list[str],
    names: Sequence[str] = (),
) -> pd.DataFrame:
    """Make one table of each entry's rows, after its name and its manifest's columns.

    The index gives each row's entry.
    """
    names = names or [name for name, *_ in free_names(entries)]
    owners = np.repeat(np.arange(len(entries)), [len(table) for table in tables])
    table = pd.concat(tables, ignore_index=True)
    notes = table["notes"].fillna("") if "notes" in table else ""
    table = table.reindex(columns=columns)
    table = table.astype({name: "Int64" for name in columns if name.startswith("n_")})
    table = table.assign(recording=np.take(names, owners), notes=notes)
    table = with_columns(entries, table, owners)
    table = table[["recording", *table.columns.drop("recording")]]
    table.attrs = {"fs_hz": sampling_rates(tables)}
    return table


def measure_hrv(entries: list[Entry], settings: dict[str, Any], *running: Any) -> pd.DataFrame:
    """Return the table of windows, as `stack` makes it. `running` is as for `run_all`."""
    chosen = with_defaults(hrv_windows.hrv_table, settings)
    hrv_windows.check_hrv_settings(
        *(chosen[name] for name in ("window_s", "detector", "intervals", "bands"))
    )
    tables = measure_each(partial(_hrv, **settings), entries, *running)
    return stack(entries, tables, [*hrv_windows.COLUMNS, "calibrated"])


def measure_twa(
    entries: list[Entry], settings: dict[str, Any], *running: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table of windows, and that of recordings. `running` is as for `run_all`."""
    settings = with_defaults(twa_windows.alternans, settings)
    twa_windows.check_twa_settings(**settings)
    results: dict[int, Any] = dict(run_all(partial(_twa, **settings), entries, *running))
    windows, recordings = [], []
    for i, result in sorted(results.items()):
        failed = isinstance(result, ECGError)
        windows.append(failed_row(result, entries[i]) if failed else result[0])
        recordings.append(failed_row(result, entries[i]) if failed else pd.DataFrame([result[1]]))
    lead = ["lead"] * any(entry.wants_all_leads for entry in entries)
    return (
        stack(entries, windows, [*lead, *twa_windows.COLUMNS]),
        stack(entries, recordings, leads.COLUMNS),
    )
