"""Accept or reject a recording, and sum its beats up."""

from collections import Counter
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Bools, Floats
from ..base.display import as_text, counted, time_by_label
from ..base.version import __version__
from ..beats import Beats
from ..beats.labels.status import BEAT_TYPES
from ..beats.quality.verdict import refusal
from ..beats.result import within_segment
from ..lognormal import NAMES
from ..recording import Span
from .table import MEAN_COLUMNS, numbers_in
from .wave_shapes import denormalise_by_side

FORMAT_VERSION = 2  # which added `signal`, `typical_rr_s`, and fits.npz beside the summary
MIN_SHARE_FOR_MEAN = 0.5  # a mean of fewer of the beats would not describe the recording
PACED = (
    "its beats are paced by a device, and the model describes only natural beats; "
    "use another recording."
)
POORLY_FITTED = "no beat is both normal and well fitted; check the lead and the prototype."
MAX_T_DISPLACEMENT = 0.05  # as a share of the time from R to T; about 13 ms in an adult


def _rejection(beats: Beats, table: pd.DataFrame, settings: dict[str, Any]) -> str:
    """Apply the rules for a whole segment; return the reason, or nothing."""
    if reason := refusal(beats, needs="shape", min_snr_db=settings["min_segment_snr_db"]):
        return reason
    if len(table) < settings["min_beats"]:
        return (
            f"{len(table)} beats were found, and {settings['min_beats']} are needed; "
            "give a longer segment, or lower --min-beats."
        )
    status = table["status"].to_numpy()
    if (status == "paced").mean() > 0.5 and not (status == "ok").any():
        return PACED
    if not (status == "ok").any():
        return POORLY_FITTED
    return ""


@cache
def _versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "sleepecg")
    return {"ecg-helpers": __version__} | {name: version(name) for name in libraries}


def _plain(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


def column_means(
    table: pd.DataFrame, names: tuple[str, ...], rows: Bools
) -> tuple[dict[str, float | None], dict[str, int]]:
    """Return the means of some columns, and the counts of those that have too few values."""
    values = numbers_in(table, names)[rows]
    counts = np.count_nonzero(~np.isnan(values), axis=0).tolist()
    totals = np.nansum(values, axis=0).tolist()
    means: dict[str, float | None] = dict.fromkeys(names)
    too_few = {}
    for name, count, total in zip(names, counts, totals, strict=True):
        if count >= max(MIN_SHARE_FOR_MEAN * len(values), 1):
            means[name] = total / count
        elif count:
            too_few[name] = count
    return means, too_few


def beat_counts(table: pd.DataFrame) -> dict[str, Any]:
    """Count a table's beats: all of them, the ``ok`` ones, and those of each status and type."""
    statuses, types = (Counter(table[name].tolist()) for name in ("status", "beat_type"))
    return {
        "n_beats": len(table),
        "n_ok": statuses["ok"],
        "n_by_status": dict(statuses.most_common()),
        "n_by_type": {name: types[name] for name in BEAT_TYPES},
    }


def summarise(
    beats: Beats,
    table: pd.DataFrame,
    sum_uv: Floats,
    settings: dict[str, Any],
    signal: dict[str, Any],
) -> dict[str, Any]:
    """Make ``summary.json``. `sum_uv` is the sum of the usable beats' windows."""
    recording = within_segment(beats, beats.recording)
    reason = _rejection(beats, table, settings)
    ok = table["status"].to_numpy() == "ok"
    n_ok = int(ok.sum())
    means, too_few_beats = column_means(table, MEAN_COLUMNS, ok)
    return {
        "format_version": FORMAT_VERSION,
        "source": recording.source,
        "status": "rejected" if reason else "ok",
        "reason": reason,
        "channel": recording.channel,
        "fs_hz": recording.fs_hz,
        "start_s": float(recording.start_s),
        "duration_s": recording.duration_s,
        "calibrated": recording.calibrated,
        "inverted": beats.inverted,
        "hum_hz": list(beats.hum_hz),
        **beat_counts(table),
        "mean_hr_bpm": beats.mean_hr_bpm,
        "median_snr_db": _plain(np.median(table["snr_db"].to_numpy()[ok])) if n_ok else None,
        "segment_snr_db": beats.segment_snr_db,
        "notes": list(recording.notes),
        "settings": settings,
        "versions": dict(_versions()),
        "means": means,
        "too_few_beats": too_few_beats,
        "mean_beat_uv": (sum_uv / n_ok).round(3).tolist() if n_ok else None,
        "bad_spans": [span._asdict() for span in beats.bad_spans],
        "edits": [{"time_s": e.time_s, "action": e.action, "end_s": e.end_s} for e in beats.edits],
        "signal": signal,
    }


def with_corrected_means(summary: dict[str, Any], params: Floats, rr_s: Floats) -> dict[str, Any]:
    """Correct the 24 mean parameters, with a note, if the plain means would not redraw the beat.

    The paper converts a fit to seconds by the mean of the beat's two RR intervals. That misplaces
    the waves when the two differ, but such errors usually average out. In bigeminy they do not,
    because every normal beat has a long interval before it and a short one after it.

    `params` and `rr_s` belong to the ``ok`` beats, and the parameters are in normalised time.
    """
    t_displacements = rr_s.mean(axis=1) / rr_s[:, 1] - 1
    if not len(params) or abs(t_displacements.mean()) <= MAX_T_DISPLACEMENT:
        return summary
    corrected = denormalise_by_side(params, rr_s).mean(axis=0)
    means = summary["means"] | dict(zip(NAMES, corrected.ravel().tolist(), strict=True))
    note = (
        "the ok beats tend not to lie midway between their neighbours, as happens when early "
        "beats are frequent. Plain averages of the 24 parameters in beats.csv would then put the "
        "waves at the wrong times, so the reported means are corrected for this."
    )
    return summary | {"means": means, "notes": [*summary["notes"], note]}


def summary_facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Return what a reader wants to know first, as labels and text. It serves every format."""
    lead = [summary["channel"], f"{summary['fs_hz']:.6g} Hz", f"{summary['duration_s']:,.1f} s"]
    if summary["inverted"]:
        lead.append("turned over")
    if not summary["calibrated"]:
        lead.append("uncalibrated")
    intervals_ms = (summary["means"][name] for name in ("pr_ms", "qrs_ms", "qt_ms"))
    return [
        ("Lead", ", ".join(filter(None, lead))),
        ("Beats", counted(summary["n_by_status"])),
        ("Mean heart rate", as_text(summary["mean_hr_bpm"], 1, "bpm")),
        ("Median SNR of the fits", as_text(summary["median_snr_db"], 1, "dB") or "no ok beat"),
        ("Segment SNR", as_text(summary["segment_snr_db"], 1, "dB") or "too few steady beats"),
        ("Mean PR, QRS and QT", ", ".join(as_text(ms, 0, "ms") or "none" for ms in intervals_ms)),
        ("Skipped", time_by_label(Span(**span) for span in summary["bad_spans"])),
        ("Mains notch", ", ".join(f"{hz:g} Hz" for hz in summary["hum_hz"]) or "none"),
        ("Fitted with", "{prototype}, by {method}".format(**summary["settings"])),
        ("Edits applied", f"{len(summary.get('edits', ())) or 'none'}"),
    ]
