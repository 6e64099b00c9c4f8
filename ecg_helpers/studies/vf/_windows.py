"""The study's windows, from four PhysioNet databases, and their features."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..._base.arrays import Floats, runs
from ..._base.errors import ECGError, check_option
from ...beats import find_beats
from ...beats.filtering import butterworth, zero_phase
from ...beats.quality import refusal
from ...features import hrv, qrs_shape
from ...features._denoising import resample
from ...features._hrv import unbroken
from ...features._qrs_shape import QRS_FEATURES
from ...io import fetch
from ...io._wfdb import BEAT_SYMBOLS, read_annotations
from ...io.reading import load_nominal
from ...recording import Recording

HRV_FEATURES = (
    *("mean_nn_ms", "sdnn_ms", "rmssd_ms", "pnn50", "vlf_ms2", "lf_ms2", "hf_ms2", "lf_hf"),
    *("sd1_ms", "sd2_ms", "sd1_sd2"),
)
_RECORDS = {
    "cudb": [f"cu{i:02}" for i in range(1, 36)],
    "afpdb": [f"n{i:02}" for i in range(1, 44, 2)],  # the even ones are the same people
    "nsrdb": ["16265", "16272", "16273", "16420", "16483", "16539"],
    "mitdb": [str(n) for n in (101, 106, 108, 112, 114, 116, 119, 201, 203, 207, 209, 223)],
}
_CONTROL_START_S = 60
_LEAST_BEATS = 20
_MATCHED_HZ, _MATCHED_BAND_HZ = 128, (1.0, 40.0)
_RUN_BEATS = 8
_COLUMNS = ["database", "record", "role", "forecast_s", "start_s", "end_s", "matched", "reason"]
_COLUMNS += ["n_beats", "fastest_bpm", *HRV_FEATURES, *QRS_FEATURES, "note"]


def _matched(window: Recording, time_s: Floats) -> Recording:
    """Give every database the same rate, the same band, and beats of the same size."""
    known = np.isfinite(window.signal_uv)
    filled = np.interp(window.time_s, window.time_s[known], window.signal_uv[known])
    signal = resample(filled, window.fs_hz, _MATCHED_HZ)
    signal = zero_phase(butterworth(_MATCHED_BAND_HZ, "bandpass", _MATCHED_HZ), signal, 200)
    around = np.round((time_s[:, None] - window.start_s) * _MATCHED_HZ).astype(int) + np.arange(
        -12, 13
    )
    signal *= 1000 / np.median(np.ptp(signal.take(around, mode="clip"), axis=1))
    for first, last in runs(~known) * _MATCHED_HZ / window.fs_hz:
        signal[int(first) : int(last) + 1] = np.nan
    return replace(window, signal_uv=signal, fs_hz=_MATCHED_HZ)


def _measure(window: Recording, annotated_s: Floats | None) -> list[dict[str, Any]]:
    """Return a window's features as recorded, and after matching."""
    if annotated_s is None:
        beats = find_beats(window)
        if reason := refusal(beats):
            raise ECGError(reason)
        time_s, valid = beats.time_s, np.isfinite(beats.rr_s[1:, 0])
    else:
        inside = (annotated_s >= window.start_s) & (
            annotated_s < window.start_s + window.duration_s
        )
        time_s = np.unique(annotated_s[inside])
        valid = unbroken(time_s)
    if len(time_s) < _LEAST_BEATS:
        raise ECGError(f"It has {len(time_s)} beats, and {_LEAST_BEATS} are needed.")
    rhythm = hrv(time_s, valid) | {"n_beats": len(time_s)}
    rhythm["fastest_bpm"] = 60 * _RUN_BEATS / (time_s[_RUN_BEATS:] - time_s[:-_RUN_BEATS]).min()
    shapes = (qrs_shape(each, time_s) for each in (window, _matched(window, time_s)))
    return [rhythm | shape | {"note": rhythm["reason"]} for shape in shapes]


def _plan(
    database: str, onset_s: float, length_s: float, forecasts_s: Sequence[float]
) -> Iterator[tuple[str, float, float, str]]:
    """Yield each window's role, forecast time, start, and why it cannot be had."""
    if database != "cudb":
        yield "arrhythmia" if database == "mitdb" else "control", np.nan, _CONTROL_START_S, ""
        return
    none = "No VF onset is marked." * bool(np.isnan(onset_s))
    for forecast_s in forecasts_s:
        start_s = onset_s - forecast_s - length_s
        yield (
            "pre_vf",
            forecast_s,
            start_s,
            none or f"VF starts at {onset_s:.0f} s." * bool(start_s < 0),
        )
    overlaps = bool(onset_s - forecasts_s[0] < 2 * length_s)
    yield "early", np.nan, 0, none or "It would overlap the pre-VF window." * overlaps


def _record_rows(
    database: str, header: Path, length_s: float, forecasts_s: Sequence[float], beats: str
) -> Iterator[dict[str, Any]]:
    recording = load_nominal(header, 0)
    time_s, symbols, _ = read_annotations(header, "qrs" if database == "afpdb" else "atr")
    onset_s = min(time_s[symbols == "["], default=np.nan)
    annotated_s = time_s[np.isin(symbols, BEAT_SYMBOLS)] if beats == "annotations" else None
    for role, forecast_s, start_s, reason in _plan(database, onset_s, length_s, forecasts_s):
        found = [{"reason": reason}] * 2
        try:
            if not reason:
                found = _measure(recording.crop(start_s, start_s + length_s), annotated_s)
        except ECGError as error:
            found = [{"reason": str(error).replace(f"{header}: ", "")}] * 2
        row = {"database": database, "record": header.stem, "role": role, "forecast_s": forecast_s}
        row |= {"start_s": start_s, "end_s": start_s + length_s}
        yield from (row | {"matched": bool(i)} | features for i, features in enumerate(found))


def measure_windows(
    start_before_s: float = 150,
    end_before_s: float = 30,
    *,
    other_forecasts_s: Sequence[float] = (0, 60, 90, 120, 180),
    beats: str = "annotations",
    progress: bool = True,
) -> pd.DataFrame:
    """Measure every window of the study, from records that `ecg_helpers.fetch` gets.

    Parameters
    ----------
    start_before_s, end_before_s : float
        The pre-VF window, in seconds before the first onset. All windows have its length.
    other_forecasts_s : list of float
        More pre-VF windows, which end this long before the onset.
    beats : {"annotations", "detector"}
        The databases' own beats, as in the paper, or ours. Intervals of up to 4 s all count.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        Two rows a window: as recorded, and ``matched`` at 128 Hz, 1 to 40 Hz and 1 mV. The
        ``role`` is ``pre_vf``, ``early`` (the start of a CUDB record), ``control`` (22 of
        AFPDB and 6 of NSRDB) or ``arrhythmia`` (MIT-BIH). ``fastest_bpm`` is over 8 beats. An
        excluded window has a ``reason``, and one with an empty feature a ``note``.
        ``forecast_s`` is `end_before_s` in the first row.
    """
    check_option("beats", beats, ("annotations", "detector"))
    length_s = start_before_s - end_before_s
    if not 70 <= length_s <= 400 or min(end_before_s, *other_forecasts_s, 0) < 0:
        raise ECGError(
            f"the window is from {start_before_s} to {end_before_s} s before onset; make it 70 "
            "to 400 s long, as spectra need, and end it at the onset or before."
        )
    forecasts_s = list(dict.fromkeys([end_before_s, *other_forecasts_s]))
    headers = [
        (db, h) for db, names in _RECORDS.items() for h in fetch(db, names, progress=progress)
    ]
    rows = [
        row
        for database, header in tqdm(headers, unit="record", disable=not progress)
        for row in _record_rows(database, header, length_s, forecasts_s, beats)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)
