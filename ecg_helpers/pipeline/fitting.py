"""Find a recording's beats, fit them, and sum them up."""

import warnings
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from .._base.arrays import Floats, Ints, even_slices
from .._base.errors import ECGError, ECGWarning
from .._base.files import PathLike
from .._base.threads import in_threads
from .._base.version import __version__
from ..beats import Beats, find_beats
from ..beats._samples import median
from ..beats.epochs import centred
from ..beats.marks import delineate
from ..beats.quality import LEAST_SEGMENT_SNR_DB, refusal, steady
from ..beats.result import inner_rows
from ..io.edits import Edit, Edits, edits_of
from ..lognormal import Fits, Policy, Prototype, load_prototype, waves, windows
from ..lognormal.fitting import STRETCH_BEATS, Fitter
from ..lognormal.model import WINDOW
from ..lognormal.solver.anchors import Plan
from ..recording import Recording, Span
from .result import Result
from .table import MEAN_COLUMNS, beat_table

FORMAT_VERSION = 1


class _Stretch(NamedTuple):
    fits: Fits
    typical_uv: Floats
    typical_fit: Fits
    sum_uv: Floats  # of the usable beats' windows
    steady_beats: int


def _rescaled(fits: Fits, factor: float) -> Fits:
    scale = np.array([1, 1, 1, factor])
    return replace(
        fits,
        params=fits.params * scale,
        standard_errors=fits.standard_errors * scale,
        baseline=fits.baseline * factor,
        residual_uv=fits.residual_uv * factor,
    )


def _fit_stretch(
    beats: Beats, rows: Ints, fitter: Fitter, plan: Plan | None, min_snr_db: float
) -> _Stretch:
    epochs, rr_s = centred(beats.epochs(rows)), beats.rr_s[rows]
    shown = np.ascontiguousarray(epochs[:, WINDOW])
    ok = beats.status[rows] == "ok"
    stretch, usual = steady(rr_s, ok)
    models = np.flatnonzero(usual if usual.sum() >= 5 else ok if ok.any() else ~ok)
    typical = median(shown[models], axis=0)

    gain = 1.0
    if not beats.recording.calibrated:  # fit counts at the prototype's own size
        gain = np.ptp(waves(fitter.prototype.start).sum(axis=0)) / np.ptp(typical)
    fitted = fitter.fit(gain * shown, gain * typical, stretch, plan and plan.with_typical(models))
    fits, typical_fit = (_rescaled(each, 1 / gain) for each in fitted)
    return _Stretch(
        fits,
        typical,
        typical_fit,
        shown[ok & ((fits.snr_db >= min_snr_db) | (beats.edited[rows] == "ok"))].sum(axis=0),
        int(usual.sum()),
    )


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


def _summarise(
    beats: Beats,
    table: pd.DataFrame,
    parts: list[_Stretch],
    settings: dict[str, Any],
    edits: list[Edit],
) -> dict[str, Any]:
    recording, ok = beats.recording, table[table["status"] == "ok"]
    reason = _rejection(beats, table, settings)
    mean_uv = np.sum([part.sum_uv for part in parts], axis=0) / max(len(ok), 1)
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


def fit(
    recording: Recording,
    prototype: Prototype | PathLike = "general",
    method: str = "solver",
    *,
    policy: Policy | PathLike | None = None,
    detector: str = "sleepecg",
    polarity: str = "auto",
    highpass_hz: float = 0.5,
    min_beats: int = 4,
    min_snr_db: float = 5.0,
    min_segment_snr_db: float = LEAST_SEGMENT_SNR_DB,
    edits: Edits = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Result:
    """Find a recording's beats, and fit six lognormal waves to each.

    Parameters
    ----------
    recording : Recording
        One raw lead.
    prototype, method, policy
        As for `ecg_helpers.lognormal.fit_beats`.
    detector, polarity, highpass_hz, edits
        As for `ecg_helpers.beats.find_beats`.
    min_beats : int
        A recording with fewer beats is rejected. The paper's minimum is 20.
    min_snr_db : float
        A normal beat that is fitted worse gets the status ``low_snr``.
    min_segment_snr_db : float
        A recording whose steady, normal beats agree less with their mean is rejected.
    jobs : int, optional
        Threads to use; by default, one a core. The result does not depend on it.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Result
        The table of beats and a summary. A rejected recording keeps its table.

    Raises
    ------
    ECGError
        If the recording holds no heartbeat, or an edit meets no beat.
    """
    if not isinstance(recording, Recording):
        raise ECGError(
            f"fit was given {type(recording).__name__}; give it read(path), "
            "or Recording(signal_uv, fs_hz)."
        )
    fitter = Fitter(load_prototype(prototype), method, policy)
    detection: dict[str, Any] = dict(detector=detector, polarity=polarity, highpass_hz=highpass_hz)
    for note in fitter.notes:
        warnings.warn(note, ECGWarning, stacklevel=2)
    edits = edits_of(edits, recording.source)
    beats = find_beats(
        replace(recording, notes=recording.notes + fitter.notes),
        edits=edits,
        jobs=jobs,
        **detection,
    )
    rows = inner_rows(beats)
    if not len(rows):
        raise ECGError(f"{recording.source}: no beat has two neighbours; give a longer recording.")

    rr_s, parts = beats.rr_s[rows], []
    marks = delineate(beats.recording, beats.time_s[rows], rr_s, jobs)
    marks.p_chance[beats.ventricular[rows]] = 0  # no P that stands before such a beat is its own
    plan = fitter.plan(marks, rr_s, lambda some: windows(beats.epochs(rows[some])))

    def fit_part(part: slice) -> _Stretch:
        return _fit_stretch(beats, rows[part], fitter, plan and plan.take(part), min_snr_db)

    with tqdm(total=len(rows), unit="beat", disable=not progress) as bar:
        for part in in_threads(fit_part, even_slices(len(rows), STRETCH_BEATS), jobs):
            parts.append(part)
            bar.update(len(part.fits))
    fits = fitter.finish([part.fits for part in parts], marks, rr_s)
    table = beat_table(beats, rows, fits, marks, min_snr_db)

    settings = {"prototype": fitter.prototype.name, "method": method, **detection}
    settings |= {"min_beats": int(min_beats), "min_snr_db": float(min_snr_db)}
    settings |= {"min_segment_snr_db": float(min_segment_snr_db)}
    best = max(parts, key=lambda part: part.steady_beats)
    summary = _summarise(beats, table, parts, settings, edits)
    return Result(table, summary, beats, fits, best.typical_uv, best.typical_fit)
