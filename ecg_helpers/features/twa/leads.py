"""T-wave alternans in a whole recording: every lead and window, and one test of them all."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ...base.errors import ECGError
from ...beats import Beats
from ...beats.finding import Detection
from ...io.leads import pooled_notes
from .spectral import spectral
from .st_t import window
from .windows import check_measurable, measure_windows

COLUMNS = ["lead", "twa_uv", "p_value", "k_score", "start_s", "end_s", "hr_bpm"]
COLUMNS += ["n_leads", "n_windows", "status", "reason"]
LEVEL = 0.05
_LONG_BEATS = 256


def _long_windows(beats: Beats) -> Iterable[dict[str, Any]]:
    """Yield the spectral method's findings, in windows that overlap by half or more."""
    length = min(_LONG_BEATS, len(beats.time_s))
    spare = len(beats.time_s) - length
    for first in np.linspace(0, spare, math.ceil(2 * spare / length) + 1).astype(int):
        row, segments, numbers = window(beats, slice(first, first + length), length // 2)
        yield row | (spectral(segments, numbers) if row["status"] == "ok" else {})


def _summary(tried: pd.DataFrame, source: str) -> dict[str, Any]:
    """Correct by Bonferroni, and report the largest alternans that is significant after that."""
    ok = tried[tried["status"] == "ok"]
    if ok.empty:
        return {
            "status": "failed",
            "reason": f"{source}: no window is usable. {tried['reason'][0]}",
        }
    corrected = np.minimum(ok["spectral_p_value"] * len(ok), 1)
    sure = ok["spectral_uv"][corrected < LEVEL]
    chosen = ok.loc[sure.idxmax() if len(sure) else ok["spectral_p_value"].idxmin()]
    counts = {"n_leads": ok["lead"].nunique(), "n_windows": len(ok)}
    return dict(chosen) | counts | {"twa_uv": chosen["spectral_uv"], "p_value": corrected.min()}


def measure_leads(
    leads: dict[str, Detection | ECGError], jobs: int | None, surrogates: int, seed: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return each lead's windows, as `alternans` gives them, and the recording's one row."""
    tables, tried, refused, notes_by_lead = [], [], {}, {}
    for name, detection in leads.items():
        try:
            if isinstance(detection, ECGError):
                raise detection
            beats = detection.beats(jobs, with_snr=False)
            check_measurable(beats)
        except ECGError as error:
            refused[name] = error
            continue
        tables.append(measure_windows(beats, surrogates, seed, jobs).assign(lead=name))
        tried += [row | {"lead": name} for row in _long_windows(beats)]
        notes_by_lead[name] = beats.recording.notes
    if not tables:
        raise next(iter(refused.values()))
    notes = pooled_notes(notes_by_lead)
    if refused:
        names = ", ".join(refused)
        notes.append(f"these leads are left out, as too noisy, short or uncalibrated: {names}.")
    said = {"notes": " ".join(notes)}
    summary = _summary(pd.DataFrame(tried), beats.recording.source)
    return pd.concat(tables).assign(**said), summary | said
