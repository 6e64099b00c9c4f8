"""Twelve-lead ECGs as rows of features, to test the lognormal waves as markers of disease."""

from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import ECGError
from ..base.files import PathLike
from ..cohort.fitting import complete_settings, fit_entry_leads
from ..cohort.running import run_all
from ..io.entry import Entry
from ..io.leads import INDEPENDENT_LEADS, by_usual_name
from ..io.manifest import list_entries, with_columns
from ..lognormal import NAMES
from ..pipeline import LeadsResult
from ..pipeline.leads.axes import AXIS_COLUMNS
from ..pipeline.leads.intervals import GLOBAL_COLUMNS
from ..pipeline.table import AMPLITUDE_COLUMNS

__all__ = ["COLUMNS", "measure_cohort"]

# Where the median beat is read, from the global QRS onset. The QRS complex needs finer steps.
_SAMPLE_TIMES_MS = [*range(-240, 0, 20), *range(0, 160, 8), *range(160, 501, 20)]
_AXIS_PARTS = [f"{part}_{axis}" for axis in AXIS_COLUMNS for part in ("cos", "sin")]


def _in_each_lead(names: Any) -> list[str]:
    return [f"{lead}_{name}" for lead in INDEPENDENT_LEADS for name in names]


COLUMNS = {
    "intervals": ["mean_hr_bpm", *GLOBAL_COLUMNS],
    "amplitudes": [*_AXIS_PARTS, *_in_each_lead(AMPLITUDE_COLUMNS)],
    "waves": _in_each_lead(NAMES),
    "median beat": _in_each_lead([f"uv_at_{time_ms}" for time_ms in _SAMPLE_TIMES_MS]),
}


def _features(ecg: LeadsResult) -> dict[str, Any]:
    summary = ecg.summary
    row = {"mean_hr_bpm": summary["mean_hr_bpm"], **summary["means"]}
    for axis in AXIS_COLUMNS:
        angle = np.radians(np.float64(row[axis]))
        row |= {f"cos_{axis}": np.cos(angle), f"sin_{axis}": np.sin(angle)}
    time_ms = np.add(_SAMPLE_TIMES_MS, summary["marks_ms"]["qrs_onset"])
    accepted = (name for name, own in ecg.results.items() if not own.summary["reason"])
    for lead, channel in by_usual_name(accepted).items():
        means = ecg.results[channel].summary["means"]
        own = {name: means[name] for name in NAMES}
        own |= {name: means[name] or 0 for name in AMPLITUDE_COLUMNS}  # an absent wave has no size
        beat_uv = np.interp(time_ms, ecg.typical_uv.index, ecg.typical_uv[channel])
        own |= {f"uv_at_{ms}": uv for ms, uv in zip(_SAMPLE_TIMES_MS, beat_uv, strict=True)}
        row |= {f"{lead}_{name}": value for name, value in own.items()}
    return row


def _measure(entry: Entry, jobs: int | None) -> dict[str, Any]:
    # No minimum SNR is set, so that a beat which the model fits badly still has parameters.
    ecg = fit_entry_leads(entry, jobs, complete_settings({"min_snr_db": -np.inf})[0])
    reason = ecg.summary["reason"]
    if not by_usual_name(ecg.results).keys() & set(INDEPENDENT_LEADS):
        reason = "it has none of the leads I, II and V1 to V6; give its channels those names."
    elif not ecg.summary["calibrated"]:
        reason = "its voltages are uncalibrated; give its unit in the manifest."
    if reason:
        raise ECGError(f"{entry.columns['file']}: {reason}")
    return _features(ecg)


def measure_entries(entries: list[Entry], jobs: int | None, progress: bool) -> pd.DataFrame:
    """Do the work of `measure_cohort`, on a cohort that is already listed."""
    found = dict(run_all(_measure, entries, jobs, progress=progress))
    outcomes = [found[i] for i in range(len(entries))]
    rows = [{} if isinstance(own, ECGError) else own for own in outcomes]
    names = [name for own in COLUMNS.values() for name in own]
    features = pd.DataFrame(rows, columns=names, dtype=float)
    reasons = pd.Series([str(own) if isinstance(own, ECGError) else "" for own in outcomes])
    table = with_columns(entries, pd.concat([reasons.rename("reason"), features], axis=1))
    return table.assign(subject=[entry.subject for entry in entries])


def measure_cohort(
    manifest: PathLike, *, jobs: int | None = None, progress: bool = True
) -> pd.DataFrame:
    """Measure each twelve-lead ECG of a cohort, in leads I, II and V1 to V6.

    Parameters
    ----------
    manifest : str or path
        As for `ecg_helpers.fit_cohort`. Without a ``subject``, each file is a person.
    jobs : int, optional
        Cores to use; by default, all.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        A row for each recording: the manifest's columns, a ``reason`` if it could not be measured,
        and the features. `COLUMNS` lists them by kind: ``intervals``, ``amplitudes`` with the axes,
        ``waves`` and ``median beat``. Those of a lead that is left out are NaN.
    """
    return measure_entries(list_entries(manifest=manifest), jobs, progress)
