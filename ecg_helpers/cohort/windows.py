"""``hrv.csv`` and ``twa.csv``: the windows of every recording in a cohort."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import ECGError
from ..features import _alternans, _windows
from ..io._wfdb import NORMAL_SYMBOLS, beat_annotations
from ..io.entry import Entry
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


def _twa(entry: Entry, jobs: int | None, **settings: Any) -> pd.DataFrame:
    table = _alternans.alternans(entry.read(), edits=entry.edits, jobs=jobs, **settings)
    return table.assign(notes=" ".join(table.attrs["notes"]))


def measure_entries(
    kind: str,
    entries: list[Entry],
    settings: dict[str, Any],
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Stack each entry's windows. One with no usable window also gets a ``failed`` row."""
    work: Callable[..., pd.DataFrame]
    if kind == "hrv":
        work, columns = _hrv, [*_windows.COLUMNS, "calibrated", "notes"]
        chosen = with_defaults(_windows.hrv_table, {}) | settings
        _windows.check_hrv_settings(
            *(chosen[name] for name in ("window_s", "detector", "intervals", "bands"))
        )
    else:
        work, columns = _twa, [*_alternans.COLUMNS, "notes"]
        _alternans.check_twa_settings(**with_defaults(_alternans.alternans, settings))
    results = dict(run_all(partial(work, **settings), entries, jobs, scheduler, progress))

    rows, owners = [], []
    for i, (name, *_) in enumerate(free_names(entries)):
        result = results[i]
        found = [] if isinstance(result, ECGError) else result.to_dict("records")
        if not any(row["status"] == "ok" for row in found):
            file = entries[i].columns["file"]
            reason = f"{file}: no window is usable. {found[0]['reason']}" if found else str(result)
            found.append({"status": "failed", "reason": reason, "notes": ""})
        rows += [{"recording": name} | row for row in found]
        owners += [entries[i]] * len(found)
    table = pd.DataFrame(rows, columns=["recording", *columns])
    table = table.astype({name: "Int64" for name in columns if name.startswith("n_")})
    table = with_columns(owners, table)
    return table[["recording", *table.columns.drop("recording")]]
