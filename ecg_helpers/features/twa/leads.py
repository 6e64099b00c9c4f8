"""T-wave alternans in a whole recording: every lead and window, and one test of them all."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...base.errors import ECGError
from ...beats import Beats
from ...io.edits import Edit
from ...recording import Recording, nearest_sample
from .spectral import spectral
from .st_t import window
from .windows import detect_twice, measure_windows

COLUMNS = ["lead", "twa_uv", "p_value", "k_score", "start_s", "end_s", "hr_bpm"]
COLUMNS += ["n_leads", "n_windows", "status", "reason"]
LEVEL = 0.05
_LONG_BEATS = 256
_SAME_BEAT_S, _ST_T_S = 0.1, (0, 0.2, 0.4)


def _clarity(beats: Beats) -> tuple[float, float]:
    return round(float(np.mean(beats.status == "ok")), 2), beats.segment_snr_db or 0


def _seen_in(own: Beats, clearest: Beats) -> Beats:
    """Give a lead the clearest lead's beats, less those that its own noise or gaps spoil."""
    time_s, lead = clearest.time_s, own.recording
    noisy_s = own.time_s[own.status == "artefact"]
    first, last = np.searchsorted(noisy_s, [time_s - _SAME_BEAT_S, time_s + _SAME_BEAT_S])
    samples = nearest_sample(lead, np.add.outer(time_s, _ST_T_S))
    spoiled = (last > first) | np.isnan(lead.signal_uv.take(samples, mode="clip")).any(axis=1)
    status = np.where(spoiled & (clearest.status == "ok"), "artefact", clearest.status)
    return replace(clearest, recording=lead, status=status, changes=own.changes)


def _long_windows(recording: Recording, beats: Beats) -> Iterable[dict[str, Any]]:
    """Yield the spectral method's findings, in windows that overlap by half or more."""
    length = min(_LONG_BEATS, len(beats.time_s))
    spare = len(beats.time_s) - length
    for first in np.linspace(0, spare, math.ceil(2 * spare / length) + 1).astype(int):
        row, segments, numbers = window(recording, beats, slice(first, first + length), length // 2)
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
    leads: dict[str, Recording],
    edits: Sequence[Edit],
    jobs: int | None,
    surrogates: int,
    seed: int,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return each lead's windows, as `alternans` gives them, and the recording's one row."""
    found, refused = {}, {}
    for name, lead in leads.items():
        try:
            found[name] = detect_twice(lead, jobs, edits)
        except ECGError as error:
            refused[name] = error
    if not found:
        raise next(iter(refused.values()))
    clearest = max((beats for beats, _ in found.values()), key=_clarity)
    notes = list(clearest.recording.notes)
    if refused:
        names = ", ".join(refused)
        notes.append(f"these leads are left out, as too noisy, short or uncalibrated: {names}.")
    tables, tried = [], []
    for name, (own, second_s) in found.items():
        lead, beats = leads[name], own if own is clearest else _seen_in(own, clearest)
        table = measure_windows(lead, beats, second_s, surrogates, seed, jobs, edits)
        tables.append(table.assign(lead=name))
        for row in _long_windows(lead, beats):
            start_s, end_s = lead.file_time([row["start_s"], row["end_s"]])
            tried.append(row | {"lead": name, "start_s": start_s, "end_s": end_s})
    said = {"notes": " ".join(notes)}
    summary = _summary(pd.DataFrame(tried), clearest.recording.source)
    return pd.concat(tables).assign(**said), summary | said
