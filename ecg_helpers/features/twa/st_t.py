"""The ST-T segments of a run of beats, which both measures of alternans read."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ...base.arrays import Floats, Ints
from ...beats import Beats
from ...recording import Recording
from .quality_index import median_baseline

_SMOOTH_S = 0.008
_POINTS = 48
_PQ_S = np.linspace(0.06, 0.11, 12)  # before R, at 60 bpm


class Window(NamedTuple):
    """A row that describes a run of beats. If it is `ok`, also those that can be used."""

    row: dict
    segments_uv: Floats = np.empty((0, _POINTS))
    numbers: Ints = np.empty(0, np.int64)  # by the rhythm, so that a missed beat takes its turn


def _segments(recording: Recording, time_s: Floats, rr_s: float) -> Floats:
    """Return each beat from the J point to the end of T, less its baseline."""
    piece = recording.crop(max(time_s[0] - 3, recording.start_s), time_s[-1] + 3)
    fs_hz, time, known = piece.fs_hz, piece.time_s, np.isfinite(piece.signal_uv)
    signal = np.interp(time, time[known], piece.signal_uv[known])
    # A median follows the T wave a little. Its mean over two beats cannot alternate.
    signal -= uniform_filter1d(median_baseline(signal, fs_hz), round(2 * rr_s * fs_hz))
    signal = gaussian_filter1d(signal, _SMOOTH_S * fs_hz)
    pace = min(np.sqrt(rr_s), 1.15)
    knots = np.interp(time_s[:, None] - pace * _PQ_S, time, signal).mean(axis=1)
    level = CubicSpline(time_s - _PQ_S.mean() * pace, knots, bc_type="natural")
    at = time_s[:, None] + np.linspace(0.1 * pace, min(0.43 * pace, 0.65 * rr_s), _POINTS)
    return np.interp(at, time, signal) - level(np.minimum(at, time_s[-1]))


def window(beats: Beats, part: slice, most_left_out: int) -> Window:
    """Cut out the usable beats of a run, or say why it is skipped."""
    time_s, rr_s, status = beats.time_s[part], beats.rr_s[part], beats.status[part]
    row = {"start_s": time_s[0], "end_s": time_s[-1], "status": "skipped"}
    if (status == "excluded").sum() > most_left_out:
        return Window(row | {"reason": "Too many beats are excluded."})
    usual_s = float(np.nanmedian(rr_s))
    # The beat before an early one has its T wave overlaid, and the one after it is reshaped.
    steady = (rr_s.min(axis=1) > 0.75 * usual_s) & (rr_s.max(axis=1) < 1.4 * usual_s)
    good = (status == "ok") & steady
    row |= {"hr_bpm": 60 / np.nanmean(rr_s[:, 1]), "n_left_out": int((~good).sum())}
    if any(time_s[0] < at_s < time_s[-1] for at_s, _ in beats.changes):
        return Window(row | {"reason": "The signal's sign or gain changes in it."})
    if row["n_left_out"] > most_left_out:
        return Window(row | {"reason": "Too many beats are ectopic, paced or noisy."})
    segments = _segments(
        beats.raw or beats.recording, beats.time_s[part.start : part.stop + 1], usual_s
    )
    numbers = np.r_[0, np.cumsum(np.maximum(np.round(np.diff(time_s) / usual_s), 1))]
    row |= {"status": "ok", "reason": ""}
    return Window(row, segments[: len(good)][good], numbers[good].astype(np.int64))
