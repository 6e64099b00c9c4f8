"""HRV, QRS shape and complexity for each window of a recording."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..base.arrays import Bools, Floats, even_slices, runs
from ..base.choices import DETECTORS
from ..base.errors import ECGError, check_option
from ..base.threads import in_threads
from ..beats import Beats
from ..beats.finding import HasBeats, beats_of
from ..beats.labels.corrections import count_between
from ..beats.quality.faults import find_bad_spans
from ..beats.quality.verdict import refusal
from ..beats.result import unfiltered, within_segment
from ..io import RRList
from ..io.edit_rounds import Edit
from ..io.edits import Edits, edits_of, refuse_edits
from ..recording import Recording, limits_of, nearest_sample, sample_time
from .complexity import dfa, sample_entropy
from .denoising import THESIS_HZ, denoise_dwt, hamilton_peaks, resample
from .intervals import Intervals, annotated, detected, listed, reason_to_skip
from .qrs import QRS_FEATURES, qrs_shape
from .spectra import BANDS_HZ, Bands, band_edges
from .variability import HRV_FEATURES, hrv

SLICE_S = 30
_SHORTEST_SLICE_S = 5
_LEAST_BPM, _LEAST_BEATS, _MOST_WINDOWS = 20, 4, 1_000_000
_MAX_DISTORTED_SHARE = 0.5  # of the beats in a window whose waveform is measured
COMPLEXITY = ("sample_entropy", "dfa")
BAND_COLUMNS = ("bands", "lf_from_hz", "lf_to_hz", "hf_from_hz", "hf_to_hz")
MEASURES = HRV_FEATURES + QRS_FEATURES + COMPLEXITY
COLUMNS = ["start_s", "end_s", "status", "reason", "n_beats", "n_intervals"]
COLUMNS += MEASURES + BAND_COLUMNS + ("n_edits",)


def check_hrv_settings(window_s: float | None, detector: str, intervals: str, bands: Bands) -> None:
    """Refuse settings that `hrv_table` cannot use."""
    check_option("detector", detector, (*DETECTORS, "hamilton"))
    check_option("intervals", intervals, ("normal", "all"))
    band_edges(bands)
    if window_s is not None and not _SHORTEST_SLICE_S <= window_s < np.inf:
        raise ECGError(f"the window is {window_s} s; give {_SHORTEST_SLICE_S} s or more.")


def own_detector(detector: str) -> str:
    """Return which of the project's detectors runs when `detector` is asked for.

    Hamilton's detector finds beats in any noise, so ours checks for a heartbeat first.
    """
    return "network" if detector == "hamilton" else detector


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
        sample_time(window, s.start) + hamilton_peaks(window.signal_uv[s], window.fs_hz)
        for s in _slices(window, usable)
    ]
    time_s = np.concatenate([[], *parts])
    joined = np.concatenate([[], *(np.arange(len(part)) > 0 for part in parts)]).astype(bool)
    return Intervals(time_s, np.ones(len(time_s), bool), joined)


def _given(time_s: ArrayLike, normal: ArrayLike | None) -> Intervals:
    time, first = np.unique(np.asarray(time_s, float), return_index=True)
    return annotated(time, None if normal is None else np.asarray(normal, bool)[first])


def _measure(
    found: Intervals, start_s: float, end_s: float, usable_s: float, refused: str, bands: Bands
) -> dict[str, Any]:
    """Return a window's row, with what the beats' times alone can give."""
    found = found.between(start_s, end_s)
    time_s, valid = found.time_s, found.valid[1:]
    row = {"start_s": start_s, "end_s": end_s}
    row |= {"n_beats": len(time_s), "n_intervals": int(valid.sum())}
    if len(time_s) < max(_LEAST_BEATS, _LEAST_BPM * usable_s / 60):
        refused = refused or "Too few beats were found."
    if reason := refused or reason_to_skip(found, end_s - start_s):
        return row | {"status": "skipped", "reason": reason[0].upper() + reason[1:]}
    return row | hrv(time_s, valid, bands=bands) | {"status": "ok"}


def _with(row: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    """Add more values to a row, and their reason to its own."""
    return row | more | {"reason": f"{row['reason']} {more['reason']}".strip()}


def _window_starts(data: Recording | RRList, length_s: float) -> Floats:
    """Return the start of each whole window, but for those that lie within a skip."""
    # A segment's limits are rounded, which must not cost it its last window.
    slack_s = 1 / data.fs_hz if isinstance(data, Recording) else 1e-6
    count = int((data.duration_s + slack_s) / length_s) if length_s else 0
    what = f"the segment from {data.start_s:g} s" if data.start_s else "it"
    lasts = f"{data.source}: {what} lasts {data.duration_s:.1f} s"
    if not count:
        raise ECGError(f"{lasts}, less than one window; give a shorter --window.")
    edges_s = [0.0]  # of the stretches between skips, from the start
    for at_s, skipped_s in data.skips if isinstance(data, Recording) else ():
        edges_s += [at_s - data.start_s, at_s - data.start_s + skipped_s]
    edges = np.r_[np.divide(edges_s, length_s), count].reshape(-1, 2)
    if count < 0 or np.diff(edges).sum() > _MOST_WINDOWS:
        raise ECGError(
            f"{lasts}, over {_MOST_WINDOWS:,} windows; check its times, or give a longer --window."
        )
    numbers = [np.arange(int(first), min(np.ceil(last), count)) for first, last in edges]
    return data.start_s + length_s * np.unique(np.concatenate(numbers))


def _list_table(beats: RRList, length_s: float, intervals: str, bands: Bands) -> pd.DataFrame:
    starts_s, (found, notes) = _window_starts(beats, length_s), listed(beats, intervals)
    rows = (_measure(found, start_s, start_s + length_s, 0, "", bands) for start_s in starts_s)
    unseen = {"reason": "QRS shape and complexity need the waveform, and this is a list of beats."}
    table = pd.DataFrame([_with(r, unseen) if r["status"] == "ok" else r for r in rows])
    return _finished(table, bands, beats.notes + notes, [])


def _finished(
    table: pd.DataFrame, bands: Bands, notes: tuple[str, ...], edits: Sequence[Edit]
) -> pd.DataFrame:
    name = bands if isinstance(bands, str) and bands in BANDS_HZ else "custom"
    table = table.assign(**dict(zip(BAND_COLUMNS, (name, *band_edges(bands)), strict=True)))
    table["n_edits"] = count_between(edits, table["start_s"], table["end_s"])
    table = table.reindex(columns=COLUMNS)
    table.attrs["notes"] = notes
    return table


def hrv_table(
    recording: Recording | Beats | HasBeats | RRList,
    window_s: float | None = None,
    *,
    detector: str = "sleepecg",
    intervals: str = "normal",
    bands: Bands = "adult",
    time_s: ArrayLike | None = None,
    normal: ArrayLike | None = None,
    complexity: bool = True,
    edits: Edits = None,
    jobs: int | None = None,
) -> pd.DataFrame:
    """Compute heart-rate variability (HRV), QRS shape and complexity in windows of a recording.

    This is what ``ecg-helpers hrv`` does for each recording.

    Parameters
    ----------
    recording : Recording, Beats, Result or RRList
        One unfiltered lead, or a list from `ecg_helpers.read_rr`. If you give `Beats` or a
        `Result`, its beats are used as they are. A list has no waveform, so it gives no QRS shape
        or complexity, and its ectopic (abnormal) and missed beats are found from their timing.
    window_s : float, optional
        The length of each row's window; by default, the whole recording. An unfinished
        last window is left out, and so are windows within one of `Recording.skips`.
    detector : {"network", "sleepecg", "heartpy", "hamilton"}
        See `ecg_helpers.beats.find_beats`. ``hamilton`` follows Tilwani's thesis: it runs on
        30-second slices at 512 Hz after `denoise_emd`, and takes every beat as normal.
    intervals : {"normal", "all"}
        ``normal`` leaves out pauses, and the intervals beside ectopic, paced and noisy beats. It
        also skips a window if the standard deviation of its intervals (SDNN) depends on beats that
        may not be normal. The ``reason`` then gives the times of those beats, and `edits` that mark
        them ``ok`` let the window count. ``all`` counts every interval.
    bands : {"adult", "child", "infant"} or sequence of float
        As for `hrv`. The table records them.
    time_s, normal : array_like, shape (n,), optional
        Annotated beats to use in place of a detector's, and which of them are normal.
    complexity : bool
        Whether to compute `sample_entropy` and `dfa`, which can take half of the time.
    edits : path, list of paths or DataFrame, optional
        As for `ecg_helpers.beats.find_beats`. ``n_edits`` counts those in each window.
    jobs : int, optional
        The number of threads; by default, one for each core.

    Returns
    -------
    DataFrame
        A row for each window, with the values of `hrv` and `qrs_shape`. It also has the mean
        `sample_entropy` and `dfa` of the window's 30-second slices, after `denoise_dwt`. ``status``
        is ``ok`` or ``skipped``, and ``reason`` explains every empty value. HRV needs only reliable
        beat times, so it may still be measured in a signal that `fit` rejects.

    References
    ----------
    .. [1] Task Force of the European Society of Cardiology and the North American Society of Pacing
       and Electrophysiology (1996). Heart rate variability: standards of measurement, physiological
       interpretation and clinical use. Circulation 93, 1043-1065.
    .. [2] Tilwani D (2022). Predicting Familial Likelihood of Autism Spectrum Disorder in Infancy
       Using ECG. M.Tech thesis, The LNM Institute of Information Technology.

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> table = eh.features.hrv_table(eh.example().crop(0, 60), window_s=30, complexity=False)
    >>> table[["start_s", "status", "mean_nn_ms", "sdnn_ms"]].round()
       start_s status  mean_nn_ms  sdnn_ms
    0      0.0     ok       505.0     36.0
    1     30.0     ok       551.0     30.0
    """
    check_hrv_settings(window_s, detector, intervals, bands)
    if isinstance(recording, RRList):
        refuse_edits(edits_of(edits, recording.source), recording.source)
        if time_s is not None or normal is not None:
            raise ECGError("a list of intervals has beats of its own; leave out time_s and normal.")
        return _list_table(recording, window_s or recording.duration_s, intervals, bands)

    found, refused, distorted_s = None, "", np.empty(0)
    if time_s is not None and isinstance(recording, Recording):
        lead, applied = recording, tuple(edits_of(edits, recording.source, [recording]))
        _, usable = find_bad_spans(lead)
    else:
        beats = beats_of(recording, "hrv_table", edits, jobs, detector=own_detector(detector))
        lead, applied = within_segment(beats, unfiltered(beats)), beats.edits
        usable = np.isfinite(within_segment(beats, beats.recording).signal_uv)
        refused = refusal(beats, needs="time")
        distorted_s = beats.time_s[beats.status == "low_snr"]
        found = None if detector == "hamilton" else detected(beats, intervals)
    if time_s is not None:
        found = _given(time_s, normal if intervals == "normal" else None)
    if time_s is not None or detector == "hamilton":
        refuse_edits(applied, lead.source)
    length_s = window_s or lead.duration_s

    def measure(start_s: float) -> dict[str, Any]:
        window = lead.crop(start_s, start_s + length_s)
        first = nearest_sample(lead, window.start_s)
        good = usable[first : first + len(window.signal_uv)]
        limits_s = limits_of(window)
        own = (found or _by_hamilton(window, good)).between(*limits_s)
        row = _measure(own, *limits_s, good.sum() / lead.fs_hz, refused, bands)
        if row["status"] != "ok":
            return row
        n_distorted = np.diff(np.searchsorted(distorted_s, limits_s)).item()
        if n_distorted > _MAX_DISTORTED_SHARE * row["n_beats"]:
            reason = "QRS shape and complexity need the waveform, and noise distorts most beats."
            return _with(row, {"reason": reason})
        row = _with(row, qrs_shape(window, own.time_s[own.normal]))
        not_asked = {"reason": "Complexity was not asked for."}
        return _with(row, _complexity(window, good) if complexity else not_asked)

    rows = in_threads(measure, _window_starts(lead, length_s).tolist(), jobs)
    return _finished(pd.DataFrame(list(rows)), bands, lead.notes, applied)
