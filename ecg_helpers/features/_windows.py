"""HRV, QRS shape and complexity for each window of a recording."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._base.arrays import Bools, Floats, even_slices, runs
from .._base.errors import ECGError, check_option
from .._base.threads import in_threads
from ..beats import find_beats
from ..beats.detection import DETECTORS
from ..beats.quality import find_bad_spans
from ..recording import Recording
from ._complexity import dfa, sample_entropy
from ._denoising import THESIS_HZ, denoise_dwt, hamilton_peaks, resample
from ._hrv import HRV_FEATURES, hrv, unbroken
from ._qrs_shape import QRS_FEATURES, qrs_shape

SLICE_S = 30
_SHORTEST_SLICE_S = 5
_LEAST_BPM = 20
COMPLEXITY = ("sample_entropy", "dfa")
COLUMNS = ["start_s", "end_s", "status", "reason", "n_beats", "n_intervals"]
COLUMNS += HRV_FEATURES + QRS_FEATURES + COMPLEXITY


class _Found(NamedTuple):
    time_s: Floats
    normal: Bools
    joined: Bools  # whether a beat follows the one before it, with no bad span between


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


def _by_hamilton(window: Recording, usable: Bools) -> _Found:
    """Detect each slice on its own, as the thesis does. Every beat counts as normal."""
    parts = [
        window.start_s + s.start / window.fs_hz + hamilton_peaks(window.signal_uv[s], window.fs_hz)
        for s in _slices(window, usable)
    ]
    time_s = np.concatenate([[], *parts])
    joined = np.concatenate([[], *(np.arange(len(part)) > 0 for part in parts)]).astype(bool)
    return _Found(time_s, np.ones(len(time_s), bool), joined)


def _given(time_s: ArrayLike, normal: ArrayLike | None) -> _Found:
    time, first = np.unique(np.asarray(time_s, dtype=float), return_index=True)
    is_normal = np.ones(len(time), bool) if normal is None else np.asarray(normal, bool)[first]
    return _Found(time, is_normal, np.r_[True, unbroken(time)][: len(time)])


def _measure(window: Recording, usable: Bools, found: _Found, intervals: str) -> dict[str, Any]:
    end_s = window.start_s + window.duration_s
    inside = slice(*np.searchsorted(found.time_s, [window.start_s, end_s]))
    time_s, normal, joined = found.time_s[inside], found.normal[inside], found.joined[inside]
    counted = normal | (intervals == "all")
    valid = joined[1:] & counted[1:] & counted[:-1]
    row = {"start_s": window.start_s, "end_s": end_s}
    row |= {"n_beats": len(time_s), "n_intervals": int(valid.sum())}
    if len(time_s) < max(3, _LEAST_BPM * usable.sum() / window.fs_hz / 60):
        return row | {"status": "skipped", "reason": "Too few beats were found."}
    parts = hrv(time_s, valid), qrs_shape(window, time_s[counted]), _complexity(window, usable)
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
        Whether to leave out ectopic beats and artefacts, and the intervals beside them.
    time_s, normal : array_like, shape (n,), optional
        Annotated beats to use in place of a detector's, and which of them are normal.
    jobs : int, optional
        Threads to use; by default, one a core.

    Returns
    -------
    DataFrame
        A row for each window, with the values of `hrv` and `qrs_shape`, and the mean
        `sample_entropy` and `dfa` of its 30-second slices after `denoise_dwt`. ``status``
        is ``ok`` or ``skipped``, and ``reason`` accounts for every empty value.
    """
    check_hrv_settings(window_s, detector, intervals)
    length_s = window_s or recording.duration_s
    count = int((recording.duration_s + 0.5 / recording.fs_hz) / length_s) if length_s else 0
    if not count:
        raise ECGError(
            f"{recording.source}: it lasts {recording.duration_s:.1f} s, less than one window; "
            "give a shorter --window."
        )
    found = None
    if time_s is not None:
        found, usable = _given(time_s, normal), find_bad_spans(recording)[1]
    else:
        # Hamilton's detector finds beats in any noise, so ours vouches for a heartbeat first.
        ours = "sleepecg" if detector == "hamilton" else detector
        beats = find_beats(recording, detector=ours, jobs=jobs)
        usable = np.isfinite(beats.recording.signal_uv)
        signal_uv = -recording.signal_uv if beats.inverted else recording.signal_uv
        recording = replace(beats.recording, signal_uv=signal_uv)
        if detector != "hamilton":
            joined = np.isfinite(beats.rr_s[:, 0])
            is_pause = beats.status == "pause"
            if intervals == "normal":  # a pause lies between two beats of that status
                joined &= ~(is_pause & (beats.rr_s[:, 0] > 1.3 * np.nanmedian(beats.rr_s[:, 0])))
            found = _Found(beats.time_s, np.isin(beats.status, ("ok", "edge", "pause")), joined)

    def measure(index: int) -> dict[str, Any]:
        start_s = recording.start_s + index * length_s
        window = recording.crop(start_s, start_s + length_s)
        first = round((window.start_s - recording.start_s) * recording.fs_hz)
        good = usable[first : first + len(window.signal_uv)]
        return _measure(window, good, found or _by_hamilton(window, good), intervals)

    table = pd.DataFrame(list(in_threads(measure, range(count), jobs)), columns=COLUMNS)
    table.attrs["notes"] = recording.notes
    return table
