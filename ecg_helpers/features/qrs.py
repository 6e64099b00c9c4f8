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
    """Measure the area and the height of the QRS complexes (the paper's equations 7 to 10).

    The QRS complex is the sharp spike of each beat. Its start (the PQ junction) and its end (the J
    point) are found once, on the median beat, and used for every beat. Area and height are measured
    from each beat's own level at its PQ junction.

    Parameters
    ----------
    recording : Recording
        The signal, with its R waves pointing upward.
    time_s : array_like, shape (n,)
        The R peaks, in seconds from the start of the file. Peaks beside a gap or an end of the
        recording are left out.

    Returns
    -------
    dict
        The mean and the standard deviation over beats of the absolute net area, as
        ``qrs_area_mean_uv_ms`` and ``qrs_area_sd_uv_ms``, and of the height, as
        ``r_amplitude_mean_uv`` and ``r_amplitude_sd_uv``. With fewer than two beats they are NaN,
        and ``reason`` says so.

    References
    ----------
    .. [1] Taye GT, Shim EB, Hwang H-J, Lim KM (2019). Machine Learning Approach to Predict
       Ventricular Fibrillation Based on QRS Complex Shape. Frontiers in Physiology 10, 1193.
       doi:10.3389/fphys.2019.01193

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> beats = eh.beats.find_beats(eh.example().crop(0, 60))
    >>> shape = eh.features.qrs_shape(beats.recording, beats.time_s[beats.status == "ok"])
    >>> round(shape["r_amplitude_mean_uv"], -2)
    1600.0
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
