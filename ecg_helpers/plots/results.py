"""Figures of one recording: its trace, its fits and their trends."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._base.arrays import Floats
from ..beats import Beats
from ..lognormal import WAVES, WINDOW_TIME, Fits, waves, windows
from ..pipeline import Result
from ..recording import Recording
from .style import BLACK, BLUE, GREEN, GREY, NORMALISED_TIME, ORANGE, PINK, RED, panels

_MARKERS = {
    "ok": ("o", BLUE),
    "ectopic": ("^", RED),
    "paced": ("P", BLACK),
    "artefact": ("X", PINK),
    "pause": ("s", GREEN),
    "low_snr": ("v", ORANGE),
    "edge": ("D", GREY),
}
_STRIP_S = 10


def voltage_label(recording: Recording) -> str:
    """Name the vertical axis of a recording's plots."""
    return "Voltage (µV)" if recording.calibrated else "Uncalibrated counts"


def _shade(axes: Any, beats: Beats, start_s: float, end_s: float, per_unit: float = 1) -> None:
    spans = [s for s in beats.bad_spans if s.end_s > start_s and s.start_s < end_s]
    bars = [(s.start_s / per_unit, (s.end_s - s.start_s) / per_unit) for s in spans]
    if bars:
        transform = axes.get_xaxis_transform()
        axes.broken_barh(
            bars, (0, 1), transform=transform, color=ORANGE, alpha=0.3, label="skipped"
        )
    axes.set_xlim(start_s / per_unit, end_s / per_unit)


def _legend_above(axes: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=8, frameon=False, fontsize=9)


def _strip(axes: Any, beats: Beats, status: np.ndarray, start_s: float, seconds: float) -> None:
    first_s = beats.recording.start_s
    start_s = max(min(start_s, first_s + beats.recording.duration_s - seconds), first_s)
    piece = beats.recording.crop(start_s, start_s + seconds)
    axes.plot(piece.time_s, piece.signal_uv, color=BLACK, lw=0.7)
    shown = (beats.time_s >= start_s) & (beats.time_s < start_s + seconds)
    for name, (marker, colour) in _MARKERS.items():
        if len(at := beats.time_s[shown & (status == name)]):
            heights = np.interp(at, piece.time_s, piece.signal_uv)
            axes.plot(at, heights, marker, color=colour, ms=5, label=name)
    _shade(axes, beats, start_s, start_s + piece.duration_s)
    axes.set(xlabel="Time (s)", ylabel=voltage_label(piece))
    _legend_above(axes)


def _time_unit(recording: Recording) -> tuple[float, str]:
    hours, minutes = recording.duration_s > 3 * 3600, recording.duration_s > 600
    return (3600, "Time (h)") if hours else (60, "Time (min)") if minutes else (1, "Time (s)")


def _middle_s(result: Result) -> float:
    usable = result.detected.time_s[result.beats["status"] == "ok"]
    times = usable if len(usable) else result.detected.time_s
    return float(times[len(times) // 2]) - _STRIP_S / 2


def _fit(axes: Any, window_uv: Floats, fit: Fits, with_waves: bool) -> None:
    axes.plot(WINDOW_TIME, window_uv, color=GREY, lw=2.5, label="beat")
    if with_waves:
        for name, wave in zip(WAVES, waves(fit.params[0]), strict=True):
            shown = np.where(np.abs(wave) > 0.003 * np.abs(wave).max(), wave, np.nan)
            (line,) = axes.plot(WINDOW_TIME, shown, lw=1.2, label=name)
            axes.fill_between(WINDOW_TIME, shown, color=line.get_color(), alpha=0.15, lw=0)
    axes.plot(WINDOW_TIME, fit.curves()[0], color=BLACK, lw=1, ls="--", label="fit")


def beat_waves(window_uv: Floats, fit: Fits, *, title: str = "", axes: Any = None) -> Figure:
    """Draw one beat, its fit and the six waves.

    Parameters
    ----------
    window_uv : ndarray, shape (250,)
        The beat, as `ecg_helpers.lognormal.windows` gives it.
    fit : Fits
        Its fit, such as ``fits[i]``.
    title : str
        The figure's title.
    axes : Axes, optional
        Where to draw; by default, in a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    axes = axes or panels(title=title, height=3.6)[1]
    _fit(axes, window_uv, fit, with_waves=True)
    axes.set(xlabel=NORMALISED_TIME, ylabel="Voltage (µV)")
    axes.legend(ncols=4, frameon=False, title=f"SNR {fit.snr_db[0]:.1f} dB", loc="upper right")
    return axes.figure


def trace(
    beats: Beats, start_s: float = 0, seconds: float = _STRIP_S, *, title: str = ""
) -> Figure:
    """Draw a stretch of the clean signal, with each beat's status and what was skipped.

    Parameters
    ----------
    beats : Beats
        What `ecg_helpers.beats.find_beats` found.
    start_s, seconds : float
        The stretch.
    title : str
        The figure's title.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    figure, axes = panels(title=title, height=2.6)
    _strip(axes, beats, beats.status, start_s, seconds)
    return figure


def typical_beat(result: Result, axes: Any = None) -> Figure:
    """Draw a result's typical beat."""
    figure = beat_waves(result.typical_uv, result.typical_fit, axes=axes)
    figure.axes[-1].set_ylabel(voltage_label(result.detected.recording))
    return figure


def overview(result: Result) -> Figure:
    """Draw a strip of the trace over the typical beat."""
    figure, (top, bottom) = panels(2, title=result.summary["source"], height_ratios=[2, 3])
    _strip(top, result.detected, result.beats["status"].to_numpy(), _middle_s(result), _STRIP_S)
    typical_beat(result, bottom)
    return figure


def whole_trace(result: Result) -> Figure:
    """Draw the whole recording's range, a strip from its middle, and one at its worst beat."""
    beats, status = result.detected, result.beats["status"].to_numpy()
    recording = beats.recording
    if recording.duration_s <= 1.5 * _STRIP_S:
        figure, axes = panels(height=2.4)
        _strip(axes, beats, status, recording.start_s, recording.duration_s)
        return figure
    figure, (whole, middle, worst) = panels(3, height=2.0)
    per_unit, label = _time_unit(recording)
    starts = np.arange(0, len(recording.signal_uv), len(recording.signal_uv) // 1500 + 1)
    low, high = (side.reduceat(recording.signal_uv, starts) for side in (np.fmin, np.fmax))
    time = (recording.start_s + starts / recording.fs_hz) / per_unit
    whole.fill_between(time, low, high, color=BLACK, lw=0.4)
    _shade(whole, beats, recording.start_s, recording.start_s + recording.duration_s, per_unit)
    whole.set(xlabel=label, ylabel=voltage_label(recording))
    _legend_above(whole)
    _strip(middle, beats, status, _middle_s(result), _STRIP_S)
    worst_s = beats.time_s[result.beats["snr_db"].fillna(np.inf).argmin()]
    _strip(worst, beats, status, worst_s - _STRIP_S / 2, _STRIP_S)
    for axes, name in ((whole, "All of it"), (middle, "The middle"), (worst, "The worst fit")):
        axes.set_title(name, loc="left", fontsize=10)
    return figure


def fit_quality(result: Result) -> Figure:
    """Draw the best, median and worst fit among normal beats, and the histogram of SNR."""
    rows = np.flatnonzero(result.detected.status != "edge")
    normal = result.detected.status[rows] == "ok"
    pool = np.flatnonzero(normal if normal.any() else ~normal)
    ranked = pool[np.argsort(-result.fits.snr_db[pool])]
    figure, axes = panels(2, 2, height=2.4)
    picks = {"Best": ranked[0], "Median": ranked[len(ranked) // 2], "Worst": ranked[-1]}
    for panel, (name, i) in zip(axes.flat, picks.items(), strict=False):
        window = windows(result.detected.epochs(rows[[i]]))[0]
        _fit(panel, window, result.fits[i], with_waves=False)
        at_s, snr_db = result.detected.time_s[rows[i]], result.fits.snr_db[i]
        panel.set_title(f"{name}: {snr_db:.1f} dB, at {at_s:.1f} s", fontsize=10)
        panel.set(xlabel=NORMALISED_TIME, ylabel=voltage_label(result.detected.recording))
    axes[0, 0].legend(frameon=False)
    snr_db, panel = np.nan_to_num(result.fits.snr_db), axes[1, 1]
    edges = np.histogram_bin_edges(snr_db, 40)
    for which, name, colour in ((normal, "normal", BLUE), (~normal, "other", RED)):
        counts = np.histogram(snr_db[which], edges)[0]
        panel.stairs(counts, edges, color=colour, fill=name == "normal", label=name)
    panel.axvline(result.summary["settings"]["min_snr_db"], color=BLACK, ls=":", label="limit")
    panel.set(xlabel="SNR (dB)", ylabel="Beats")
    panel.legend(frameon=False)
    return figure


def trends(result: Result) -> Figure:
    """Draw the usable beats' measures over time, as medians of a few beats if there are many."""
    recording = result.detected.recording
    per_unit, label = _time_unit(recording)
    unit = "µV" if recording.calibrated else "counts"
    names = {
        "hr_bpm": "Heart rate (bpm)",
        "snr_db": "SNR (dB)",
        "r_amplitude_uv": f"R ({unit})",
        "t_amplitude_uv": f"T ({unit})",
        "pr_ms": "PR (ms)",
        "qt_ms": "QT (ms)",
    }
    ok = result.beats.assign(time_s=result.detected.time_s)[result.beats["status"] == "ok"]
    ok = ok.assign(hr_bpm=60 / ok["rr_before_s"])[["time_s", *names]]
    ok = ok.groupby(np.arange(len(ok)) // (len(ok) // 1500 + 1)).median()
    figure, axes = panels(3, 2, height=1.6, sharex=True)
    for panel, (column, name) in zip(axes.flat, names.items(), strict=True):
        panel.plot(ok["time_s"] / per_unit, ok[column], ".", ms=2.5 if len(ok) > 100 else 6)
        panel.set_ylabel(name)
    for panel in axes[-1]:
        panel.set_xlabel(label)
    return figure
