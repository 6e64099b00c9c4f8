"""Accept or reject a recording, and sum its beats up."""

from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.version import __version__
from ..beats import Beats
from ..beats.quality.verdict import refusal
from ..io.edits import Edit
from ..recording import Span
from .table import MEAN_COLUMNS

FORMAT_VERSION = 1


def _rejection(beats: Beats, table: pd.DataFrame, settings: dict[str, Any]) -> str:
    """Apply the rules for a whole segment; return the reason, or nothing."""
    if reason := refusal(beats, settings["min_segment_snr_db"]):
        return reason
    if len(table) < settings["min_beats"]:
        return (
            f"{len(table)} beats were found, and {settings['min_beats']} are needed; "
            "give a longer segment, or lower --min-beats."
        )
    if (table["status"] == "paced").mean() > 0.5 and not (table["status"] == "ok").any():
        return "its beats are paced, and the model is of the heart's own; use another recording."
    if not (table["status"] == "ok").any():
        return "no beat is both normal and well fitted; check the lead and the prototype."
    return ""


@cache
def _versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "sleepecg")
    return {"ecg-helpers": __version__} | {name: version(name) for name in libraries}


def _plain(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


def summarise(
    beats: Beats,
    table: pd.DataFrame,
    sum_uv: Floats,
    settings: dict[str, Any],
    edits: Sequence[Edit],
) -> dict[str, Any]:
    """Make ``summary.json``. `sum_uv` is the sum of the usable beats' windows."""
    recording, ok = beats.recording, table.loc[table["status"] == "ok", ["snr_db", *MEAN_COLUMNS]]
    reason = _rejection(beats, table, settings)
    mean_uv = sum_uv / max(len(ok), 1)
    return {
        "format_version": FORMAT_VERSION,
        "source": recording.source,
        "status": "rejected" if reason else "ok",
        "reason": reason,
        "channel": recording.channel,
        "fs_hz": recording.fs_hz,
        "start_s": float(recording.file_time(recording.start_s)),
        "duration_s": recording.duration_s,
        "calibrated": recording.calibrated,
        "inverted": beats.inverted,
        "hum_hz": list(beats.hum_hz),
        "n_beats": len(table),
        "n_ok": len(ok),
        "n_by_status": {str(k): int(n) for k, n in table["status"].value_counts().items()},
        "mean_hr_bpm": beats.mean_hr_bpm,
        "median_snr_db": _plain(ok["snr_db"].median()),
        "segment_snr_db": beats.segment_snr_db,
        "notes": list(recording.notes),
        "settings": settings,
        "versions": dict(_versions()),
        "means": {name: _plain(mean) for name, mean in ok[list(MEAN_COLUMNS)].mean().items()},
        "mean_beat_uv": mean_uv.round(3).tolist() if len(ok) else None,
        "bad_spans": [
            Span._make([*recording.file_time(span[:2]).tolist(), span.label])._asdict()
            for span in beats.bad_spans
        ],
        "edits": [{"time_s": e.time_s, "action": e.action, "end_s": e.end_s} for e in edits],
    }
