"""HRV, QRS shape and complexity for each window of a recording."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._base.arrays import Bools, even_slices, runs
from .._base.errors import ECGError, check_option
from .._base.threads import in_threads
from ..beats import find_beats
from ..beats._changes import upright
from ..beats._faults import find_bad_spans
from ..beats.detection import DETECTORS
from ..beats.quality import refusal
from ..recording import Recording
from ._complexity import dfa, sample_entropy
from ._denoising import THESIS_HZ, denoise_dwt, hamilton_peaks, resample
from ._hrv import HRV_FEATURES, hrv, unbroken
from ._intervals import Intervals, detected, doubt, from_both
from ._qrs_shape import QRS_FEATURES, qrs_shape

SLICE_S = 30
_SHORTEST_SLICE_S = 5
_LEAST_BPM, _LEAST_BEATS = 20, 4
COMPLEXITY = ("sample_entropy", "dfa")
COLUMNS = ["start_s", "end_s", "status", "reason", "n_beats", "n_intervals"]
COLUMNS += HRV_FEATURES + QRS_FEATURES + COMPLEXITY


def check_hrv_settings(window_s: float | None, detector: str, intervals: str) -> None:
    """Refuse settings that `hrv_table` cannot use."""
    check_option("detector", detector, (*DETECTORS, "hamilton"))
    check_option("intervals", intervals, ("normal", "all"))
    if window_s is not None and not _SHORTEST_SLICE_S <= window_s < np.inf:
        raise ECGError(f"the window is {window_s} s; give {_SHORTEST_SLICE_S} s or more.")


def _slices(recording: Recording, usable: Bools) -> list[slice]:
    """Cut the good stretches into slices of about 30 s."""
    return [
        slice(first + part.start, first + part.stop)
        for first, last in runs(usable)
        if last - first >= _SHORTEST_SLICE_S * recording.fs_hz
        for part in even_slices(last - first, round(SLICE_S * recording.fs_hz))
    ]


def _complexity(window: Recording, usable: Bools) -> dict[str, Any]:
    """Average over slices, since both measures depend on a series' length and rate."""
    slices = (
        resample(window.signal_uv[s], window.fs_hz, THESIS_HZ) for s in _slices(window, usable)
    )
    values = np.array([(sample_entropy(x), dfa(x)) for x in map(denoise_dwt, slices)])
    if not len(values) or not np.isfinite(values).all():
        return {"reason": f"Complexity needs {_SHORTEST_SLICE_S} s of unbroken signal."}
    return dict(zip(COMPLEXITY, values.mean(axis=0), strict=True)) | {"reason": ""}


def _by_hamilton(window: Recording, usable: Bools) -> Intervals:
    """Detect each slice on its own, as the thesis does. Every beat counts as normal."""
    parts = [
        window.start_s + s.start / window.fs_hz + hamilton_peaks(window.signal_uv[s], window.fs_hz)
        for s in _slices(window, usable)
    ]
    time_s = np.concatenate([[], *parts])
    joined = np.concatenate([[], *(np.arange(len(part)) > 0 for part in parts)]).astype(bool)
    return Intervals(time_s, np.ones(len(time_s), bool), joined)


def _given(time_s: ArrayLike, normal: ArrayLike | None) -> Intervals:
    time, first = np.unique(np.asarray(time_s, dtype=float), return_index=True)
    is_normal = np.ones(len(time), bool) if normal is None else np.asarray(normal, bool)[first]
    return Intervals(
        time, is_normal, np.r_[True, unbroken(time)][: len(time)] & from_both(is_normal)
    )


def _measure(window: Recording, usable: Bools, found: Intervals, refused: str) -> dict[str, Any]:
    end_s = window.start_s + window.duration_s
    found = found.between(window.start_s, end_s)
    time_s, valid = found.time_s, found.valid[1:]
    row = {"start_s": window.start_s, "end_s": end_s}
    row |= {"n_beats": len(time_s), "n_intervals": int(valid.sum())}
    if len(time_s) < max(_LEAST_BEATS, _LEAST_BPM * usable.sum() / window.fs_hz / 60):
        refused = refused or "Too few beats were found."
    if reason := refused or doubt(found, window.duration_s):
        return row | {"status": "skipped", "reason": reason[0].upper() + reason[1:]}
    parts = hrv(time_s, valid), qrs_shape(window, time_s[found.normal]), _complexity(window, usable)
    reason = " ".join(filter(None, (part["reason"] for part in parts)))
    return row | parts[0] | parts[1] | parts[2] | {"status": "ok", "reason": reason}


def hrv_table(
    recording: Recording,
    window_s: float | None = None,
    *,
    detector: str = "sleepecg",
    intervals: str = "normal",
    time_s: ArrayLike | None = None,
    normal: ArrayLike | None = None,
    jobs: int | None = None,
) -> pd.DataFrame:
    """Compute HRV, QRS shape and complexity, as ``ecg-helpers hrv`` does.

    Parameters
    ----------
    recording : Recording
        One raw lead.
    window_s : float, optional
        The length of each row's window; by default, the whole recording. An unfinished
        last window is left out.
    detector : {"sleepecg", "heartpy", "hamilton"}
        See `ecg_helpers.beats.find_beats`. ``hamilton`` is the thesis's: on 30-second
        slices at 512 Hz after EMD, with every beat taken as normal.
    intervals : {"normal", "all"}
        Whether to leave out pauses, and the intervals beside ectopic, paced and noisy beats.
        With ``normal``, a window is skipped if its SDNN hangs on intervals that are in doubt.
    time_s, normal : array_like, shape (n,), optional
        Annotated beats to use in place of a detector's, and which of them are normal.
    jobs : int, optional
        Threads to use; by default, one a core.

    Returns
    -------
    DataFrame
        A row for each window, with the values of `hrv` and `qrs_shape`, and the mean
        `sample_entropy` and `dfa` of its 30-second slices after `denoise_dwt`. ``status``
        is ``ok`` or ``skipped``, and ``reason`` accounts for every empty value. If
        `ecg_helpers.fit` would reject the signal, every window is skipped.
    """
    check_hrv_settings(window_s, detector, intervals)
    length_s = window_s or recording.duration_s
    count = int((recording.duration_s + 0.5 / recording.fs_hz) / length_s) if length_s else 0
    if not count:
        raise ECGError(
            f"{recording.source}: it lasts {recording.duration_s:.1f} s, less than one window; "
            "give a shorter --window."
        )
    found, refused = None, ""
    if time_s is not None:
        found = _given(time_s, normal if intervals == "normal" else None)
        usable = find_bad_spans(recording)[1]
    else:
        # Hamilton's detector finds beats in any noise, so ours vouches for a heartbeat first.
        ours = "sleepecg" if detector == "hamilton" else detector
        beats = find_beats(recording, detector=ours, jobs=jobs)
        usable = np.isfinite(beats.recording.signal_uv)
        recording, refused = upright(recording, beats), refusal(beats)
        found = None if detector == "hamilton" else detected(beats, intervals)

    def measure(index: int) -> dict[str, Any]:
        start_s = recording.start_s + index * length_s
        window = recording.crop(start_s, start_s + length_s)
        first = round((window.start_s - recording.start_s) * recording.fs_hz)
        good = usable[first : first + len(window.signal_uv)]
        return _measure(window, good, found or _by_hamilton(window, good), refused)

    table = pd.DataFrame(list(in_threads(measure, range(count), jobs)), columns=COLUMNS)
    table.attrs["notes"] = recording.notes
    return table
