"""Figures of one recording: its trace and its fits."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..base.arrays import Floats
from ..beats import Beats
from ..lognormal import WAVES, WINDOW_TIME, Fits, waves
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


def _shade(axes: Any, beats: Beats, start_s: float, end_s: float) -> None:
    spans = [s for s in beats.bad_spans if s.end_s > start_s and s.start_s < end_s]
    bars = [(s.start_s, s.end_s - s.start_s) for s in spans]
    if bars:
        transform = axes.get_xaxis_transform()
        axes.broken_barh(
            bars, (0, 1), transform=transform, color=ORANGE, alpha=0.3, label="skipped"
        )
    axes.set_xlim(start_s, end_s)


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


def _middle_s(result: Result) -> float:
    usable = result.detected.time_s[result.beats["status"] == "ok"]
    times = usable if len(usable) else result.detected.time_s
    return float(times[len(times) // 2]) - _STRIP_S / 2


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
    axes.plot(WINDOW_TIME, window_uv, color=GREY, lw=2.5, label="beat")
    for name, wave in zip(WAVES, waves(fit.params[0]), strict=True):
        shown = np.where(np.abs(wave) > 0.003 * np.abs(wave).max(), wave, np.nan)
        (line,) = axes.plot(WINDOW_TIME, shown, lw=1.2, label=name)
        axes.fill_between(WINDOW_TIME, shown, color=line.get_color(), alpha=0.15, lw=0)
    axes.plot(WINDOW_TIME, fit.curves()[0], color=BLACK, lw=1, ls="--", label="fit")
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


def overview(result: Result) -> Figure:
    """Draw a strip of the trace over the typical beat."""
    figure, (top, bottom) = panels(2, title=result.summary["source"], height_ratios=[2, 3])
    _strip(top, result.detected, result.beats["status"].to_numpy(), _middle_s(result), _STRIP_S)
    beat_waves(result.typical_uv, result.typical_fit, axes=bottom)
    bottom.set_ylabel(voltage_label(result.detected.recording))
    return figure
