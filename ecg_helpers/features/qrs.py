"""The four QRS features of Taye et al. (2019)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.checks import as_floats, check_type
from ..base.samples import median
from ..recording import Recording, without_skips

QRS_FEATURES = (
    "qrs_area_mean_uv_ms",
    "qrs_area_sd_uv_ms",
    "r_amplitude_mean_uv",
    "r_amplitude_sd_uv",
)
_TIME_MS = np.arange(-130, 141, 2.0)
_QUIET_POINTS = 8
_QUIET_SLOPE = 0.08  # of the steepest


def _limits(typical: Floats) -> tuple[int, int]:
    """Return the PQ junction and the J point: where the slope stays low, each side of QRS."""
    slope = np.abs(typical[4:] - typical[:-4])
    centre = int(np.argmax(slope * (np.abs(_TIME_MS[2:-2]) <= 60)))
    busy = np.lib.stride_tricks.sliding_window_view(slope, _QUIET_POINTS).max(axis=1)
    before, after = busy[: centre - _QUIET_POINTS][::-1], busy[centre:]
    quiet = _QUIET_SLOPE * slope[centre]
    back, on = (int(np.argmax(side <= max(quiet, side.min()))) for side in (before, after))
    return centre - back, centre + on + 2


def qrs_shape(recording: Recording, time_s: ArrayLike) -> dict[str, Any]:
    """Measure the QRS complexes' signed area and R amplitude (equations 7-10).

    The PQ junction and the J point are found on the median beat, and serve every beat.
    Area and amplitude are counted from each beat's own level at its PQ junction.

    Parameters
    ----------
    recording : Recording
        The signal, the right way up.
    time_s : array_like, shape (n,)
        R peaks, from the start of the file. Those at a gap or an end are left out.

    Returns
    -------
    dict
        ``qrs_area_mean_uv_ms`` and ``qrs_area_sd_uv_ms``, of the signed area's size, and
        ``r_amplitude_mean_uv`` and ``r_amplitude_sd_uv``. With too few beats they are NaN,
        and ``reason`` says so.
    """
    check_type("qrs_shape", recording, Recording, "a Recording; hrv_table takes a Result")
    time_s = as_floats("time_s", time_s, "the times of R peaks, such as beats.time_s")
    times = without_skips(recording, time_s)[:, None] + _TIME_MS / 1000 - recording.start_s
    beats = np.empty((0, len(_TIME_MS)))
    if len(times):
        first, last = (int(t * recording.fs_hz) for t in (max(times.min(), 0), times.max()))
        signal = np.r_[recording.signal_uv[first : last + 2], np.nan]
        samples = np.arange(first, first + len(signal))
        beats = np.interp(times * recording.fs_hz, samples, signal, np.nan, np.nan)
        beats = beats[np.isfinite(beats).all(axis=1)]
    if len(beats) < 2:
        return dict.fromkeys(QRS_FEATURES, np.nan) | {"reason": "QRS shape needs 2 whole beats."}
    onset, end = _limits(median(beats - beats.mean(axis=1, keepdims=True), axis=0))
    qrs = beats[:, onset : end + 1] - beats[:, onset - 4 : onset + 1].mean(axis=1, keepdims=True)
    area, height = np.abs(np.trapezoid(qrs, dx=2.0)), qrs.max(axis=1)
    values = area.mean(), area.std(ddof=1), height.mean(), height.std(ddof=1)
    return dict(zip(QRS_FEATURES, map(float, values), strict=True)) | {"reason": ""}
