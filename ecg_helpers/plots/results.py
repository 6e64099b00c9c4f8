"""Figures of recordings: their traces and their fits."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..base.arrays import Floats
from ..base.checks import check_type
from ..base.errors import ECGError
from ..beats import Beats
from ..beats.finding import beats_of
from ..beats.result import within_segment
from ..lognormal import WAVES, WINDOW_TIME, Fits, waves
from ..lognormal.fitting import baseline_curves
from ..pipeline import Result
from ..recording import Recording, limits_of
from .style import (
    BLACK,
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    NORMALISED_TIME,
    ORANGE,
    PINK,
    RED,
    panels,
    voltage_label,
)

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
_MAX_NAMED_ANNOTATIONS = 30  # more names than this would hide each other


def _shade(axes: Any, beats: Beats, start_s: float, end_s: float) -> None:
    spans = [s for s in beats.bad_spans if s.end_s > start_s and s.start_s < end_s]
    bars = [(s.start_s, s.end_s - s.start_s) for s in spans]
    if bars:
        transform = axes.get_xaxis_transform()
        axes.broken_barh(
            bars, (0, 1), transform=transform, color=ORANGE, alpha=0.3, label="skipped"
        )


def _legend_above(axes: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=8, frameon=False, fontsize=9)


def _strip(axes: Any, beats: Beats, status: np.ndarray, start_s: float, seconds: float) -> None:
    recording = within_segment(beats, beats.recording)
    first_s, last_s = limits_of(recording)
    start_s = max(min(start_s, last_s - seconds), first_s)
    piece = recording.crop(start_s, start_s + seconds)
    axes.plot(piece.time_s, piece.signal_uv, color=BLACK, lw=0.7)
    shown = (beats.time_s >= start_s) & (beats.time_s < start_s + seconds)
    for name, (marker, colour) in _MARKERS.items():
        if len(at := beats.time_s[shown & (status == name)]):
            heights = np.interp(at, piece.time_s, piece.signal_uv)
            axes.plot(at, heights, marker, color=colour, ms=5, label=name)
    _shade(axes, beats, *limits_of(piece))
    _label_trace(axes, piece)
    _legend_above(axes)


def _label_trace(axes: Any, piece: Recording) -> None:
    axes.set(xlabel="Time (s)", ylabel=voltage_label(piece.calibrated), xlim=limits_of(piece))
    axes.ticklabel_format(axis="x", style="plain", useOffset=False)


def _typical_beat(result: Result) -> tuple[Floats, Fits]:
    if result.typical_uv is None:
        raise ECGError(
            f"{result.summary['source']}: its result is from a release that stored no typical "
            "beat; fit the recording again, or see the beat with result.report()."
        )
    return result.typical_uv, result.typical_fit


def _visible(wave_uv: Floats) -> Floats:
    """Blank a wave where it is too small to see, so that the tails do not hide each other."""
    return np.where(np.abs(wave_uv) > 0.003 * np.abs(wave_uv).max(), wave_uv, np.nan)


def _middle_s(result: Result) -> float:
    usable = result.detected.time_s[result.beats["status"] == "ok"]
    times = usable if len(usable) else result.detected.time_s
    return float(times[len(times) // 2]) - _STRIP_S / 2


def beat_waves(
    window_uv: Floats | Result, fit: Fits | None = None, *, title: str = "", axes: Any = None
) -> Figure:
    """Draw one beat, its fit, and the six waves standing on the baseline.

    Parameters
    ----------
    window_uv : ndarray, shape (250,), or Result
        The beat, as `ecg_helpers.lognormal.windows` gives it; or a result, for its typical beat.
    fit : Fits, optional
        The beat's fit, such as ``fits[i]``. A result needs none.
    title : str
        The figure's title.
    axes : Axes, optional
        Where to draw; by default, in a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    calibrated = True
    if isinstance(window_uv, Result):
        calibrated = window_uv.summary["calibrated"]
        window_uv, fit = _typical_beat(window_uv)
    if not isinstance(fit, Fits) or np.shape(window_uv) != WINDOW_TIME.shape:
        raise ECGError("give beat_waves a Result; or a beat's 250-sample window, and its Fits.")
    axes = axes or panels(title=title, height=3.6)[1]
    axes.plot(WINDOW_TIME, window_uv, color=GREY, lw=2.5, label="beat")
    baseline_uv = baseline_curves(fit)[0]
    for name, wave in zip(WAVES, waves(fit.params[0]), strict=True):
        shown = baseline_uv + _visible(wave)
        (line,) = axes.plot(WINDOW_TIME, shown, lw=1.2, label=name)
        axes.fill_between(WINDOW_TIME, baseline_uv, shown, color=line.get_color(), alpha=0.3, lw=0)
    axes.plot(WINDOW_TIME, fit.curves()[0], color=BLACK, lw=1, ls="--", label="fit")
    axes.set(xlabel=NORMALISED_TIME, ylabel=voltage_label(calibrated))
    # The legend stands outside the axes, because a tall wave can reach any corner inside them.
    axes.legend(
        title=f"SNR {fit.snr_db[0]:.1f} dB",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        labelspacing=0.2,
        frameon=False,
    )
    return axes.figure


def trace(
    beats: Beats | Result | Recording,
    start_s: float = 0,
    seconds: float = _STRIP_S,
    *,
    title: str = "",
) -> Figure:
    """Draw a stretch of the clean signal, with each beat's status and what was skipped.

    Parameters
    ----------
    beats : Beats, Result or Recording
        What `ecg_helpers.beats.find_beats` or `ecg_helpers.fit` found. A recording's beats are
        found first.
    start_s, seconds : float
        The stretch.
    title : str
        The figure's title.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    found = beats_of(beats, "trace")
    status = beats.beats["status"].to_numpy() if isinstance(beats, Result) else found.status
    figure, axes = panels(title=title, height=2.6)
    _strip(axes, found, status, start_s, seconds)
    return figure


def overview(result: Result) -> Figure:
    """Draw a strip of the trace over the typical beat."""
    figure, (top, bottom) = panels(2, title=result.summary["source"], height_ratios=[2, 3])
    _strip(top, result.detected, result.beats["status"].to_numpy(), _middle_s(result), _STRIP_S)
    beat_waves(result, axes=bottom)
    return figure


def raw_trace(piece: Recording) -> Figure:
    """Do the work of `Recording.plot`, on the stretch that is to be shown."""
    title = ", ".join(filter(None, (piece.source, piece.channel)))
    figure, axes = panels(title=title, height=2.6)
    axes.plot(piece.time_s, piece.signal_uv, color=BLACK, lw=0.7)
    first_s, last_s = limits_of(piece)
    shown = [s for s in piece.annotations if s.start_s < last_s and s.end_s >= first_s]
    for start_s, end_s, label in shown:
        axes.axvspan(start_s, end_s, facecolor=(BLUE, 0.1), edgecolor=BLUE, lw=0.8)
        if len(shown) <= _MAX_NAMED_ANNOTATIONS:
            above = axes.get_xaxis_transform()
            axes.text(
                max(start_s, first_s), 1.02, label, transform=above, color=BLUE, parse_math=False
            )
    _label_trace(axes, piece)
    return figure


def compare(results: Mapping[Any, Result], *, title: str = "") -> Figure:
    """Overlay the typical beats of several results, and beside them their six waves.

    Time is in milliseconds, so beats at different heart rates can be compared. Each beat stands on
    its own baseline.

    Parameters
    ----------
    results : dict of Result
        What `ecg_helpers.fit` or `ecg_helpers.load` returned, by the name to show for each.
    title : str
        The figure's title.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> recording = eh.example()
    >>> early = eh.fit(recording.crop(0, 60))
    >>> late = eh.fit(recording.crop(240, 300))
    >>> figure = eh.plots.compare({"early": early, "late": late})
    """
    remedy = 'a dict of results by their names, such as {"rest": fit(a), "play": fit(b)}'
    check_type("compare", results, Mapping, remedy)
    if not results:
        raise ECGError(f"compare was given no result; give it {remedy}.")
    for result in results.values():
        check_type("compare", result, Result, remedy)
    calibrated = {result.summary["calibrated"] for result in results.values()}
    if len(calibrated) > 1:
        raise ECGError("some results are in µV and some in counts; give each recording its unit.")

    figure, (left, right) = panels(1, 2, title=title, height=3.8, sharex=True, sharey=True)
    labels = []
    for (name, result), colour in zip(results.items(), cycle(COLOURS)):
        beat_uv, fit = _typical_beat(result)
        before_s, after_s = result.summary["typical_rr_s"]
        time_ms = 1000 * WINDOW_TIME * np.where(WINDOW_TIME < 0, before_s, after_s)
        baseline_uv = baseline_curves(fit)[0]
        left.plot(time_ms, beat_uv - baseline_uv, color=colour, lw=1.5)
        for wave_uv in waves(fit.params[0]):
            right.plot(time_ms, _visible(wave_uv), color=colour, lw=1.2)
            right.fill_between(time_ms, 0, wave_uv, color=colour, alpha=0.1, lw=0)
        labels.append(f"{name}, {120 / (before_s + after_s):.0f} bpm")
    # The names are set afterwards, since Matplotlib gives a meaning to _ and $ in a label.
    legend = left.legend(left.lines, ["name"] * len(labels), frameon=False, loc="upper right")
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    left.set(title="Typical beat", xlabel="Time from R (ms)", ylabel=voltage_label(all(calibrated)))
    right.set(title="Its six fitted waves", xlabel="Time from R (ms)")
    return figure
