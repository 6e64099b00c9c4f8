"""The study's windows, and their features."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import welch

from ...base.arrays import Bools, Floats, runs
from ...base.errors import ECGError, check_option
from ...base.files import PathLike
from ...beats import find_beats
from ...beats.filtering import butterworth, zero_phase
from ...beats.quality.verdict import refusal
from ...features import hrv, qrs_shape
from ...features.denoising import resample
from ...features.heart_period import GRID_HZ, even_heart_period
from ...features.qrs import QRS_FEATURES
from ...features.spectra import BANDS_HZ, LENGTHS
from ...features.variability import unbroken
from ...recording import Recording, nearest_sample
from .records import Record, listed_records, public_records

HRV_FEATURES = (
    *("mean_nn_ms", "sdnn_ms", "rmssd_ms", "pnn50", "vlf_120s_ms2", "lf_ms2", "hf_ms2"),
    *("lf_hf", "sd1_ms", "sd2_ms", "sd1_sd2"),
)
_CONTROL_START_S = 60
_LEAST_BEATS = 20
_MATCHED_HZ, _MATCHED_BAND_HZ = 128, (1.0, 40.0)
_RUN_BEATS = 8
_SHORT_SEGMENT_POINTS = 64 * GRID_HZ
_COLUMNS = ["database", "record", "role", "forecast_s", "start_s", "end_s", "matched", "reason"]
_COLUMNS += ["n_beats", "fastest_bpm", *HRV_FEATURES, *QRS_FEATURES, "note", "file", "vlf_ms2"]


def _matched(window: Recording, time_s: Floats) -> Recording:
    """Give every database the same rate, the same band, and beats of the same size."""
    known = np.isfinite(window.signal_uv)
    filled = np.interp(window.time_s, window.time_s[known], window.signal_uv[known])
    signal = resample(filled, window.fs_hz, _MATCHED_HZ)
    signal = zero_phase(butterworth(_MATCHED_BAND_HZ, "bandpass", _MATCHED_HZ), signal, 200)
    matched = replace(window, signal_uv=signal, fs_hz=_MATCHED_HZ)
    around = nearest_sample(matched, time_s)[:, None] + np.arange(-12, 13)
    signal *= 1000 / np.median(np.ptp(signal.take(around, mode="clip"), axis=1))
    for first, last in runs(~known) * _MATCHED_HZ / window.fs_hz:
        signal[int(first) : int(last) + 1] = np.nan
    return replace(matched, signal_uv=signal)


def rhythm_features(time_s: Floats, valid: Bools) -> dict[str, Any]:
    """Return the features of `hrv`, and the part of the VLF power that 120 s can show.

    That part is the power below the LF band in segments of 64 s, which miss most of the VLF band.
    """
    found = hrv(time_s, valid)
    found["vlf_120s_ms2"] = np.nan
    found["reason"] = found["reason"].replace(LENGTHS["vlf_ms2"].too_short, "").strip()
    if np.isfinite(found["lf_ms2"]):
        series_ms = even_heart_period(time_s, valid).series_ms
        hz, density = welch(series_ms, GRID_HZ, nperseg=min(_SHORT_SEGMENT_POINTS, len(series_ms)))
        found["vlf_120s_ms2"] = density[hz < BANDS_HZ["adult"][0]].sum() * hz[1]
    return found


def _measure(window: Recording, annotated_s: Floats | None) -> list[dict[str, Any]]:
    """Return a window's features as recorded, and after matching."""
    if annotated_s is None:
        beats = find_beats(window)
        if reason := refusal(beats, needs="shape"):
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
    rhythm = rhythm_features(time_s, valid) | {"n_beats": len(time_s)}
    rhythm["fastest_bpm"] = 60 * _RUN_BEATS / (time_s[_RUN_BEATS:] - time_s[:-_RUN_BEATS]).min()
    shapes = (qrs_shape(each, time_s) for each in (window, _matched(window, time_s)))
    return [rhythm | shape | {"note": rhythm["reason"]} for shape in shapes]


def _plan(
    record: Record, length_s: float, forecasts_s: Sequence[float]
) -> Iterator[tuple[str, float, float, str]]:
    """Yield each window's role, forecast time, start, and any reason to exclude it."""
    recording, onset_s = record.recording, record.onset_s
    if isinstance(recording, ECGError):
        forecast_s = forecasts_s[0] if record.role == "pre_vf" else np.nan
        yield record.role, forecast_s, np.nan, str(recording)
    elif record.role != "pre_vf":
        spare_s = np.clip(recording.duration_s - length_s, 0, _CONTROL_START_S)
        yield record.role, np.nan, recording.start_s + spare_s, ""
    else:
        none = "No VF onset is marked." * bool(np.isnan(onset_s))
        for forecast_s in forecasts_s:
            start_s = onset_s - forecast_s - length_s
            soon = f"VF starts at {onset_s:.0f} s." * bool(start_s < recording.start_s)
            yield "pre_vf", forecast_s, start_s, none or soon
        overlaps = bool(onset_s - forecasts_s[0] < recording.start_s + 2 * length_s)
        yield (
            "early",
            np.nan,
            recording.start_s,
            none or "It would overlap the pre-VF window." * overlaps,
        )


def _window(recording: Any, start_s: float, length_s: float) -> Recording:
    if (end_s := recording.start_s + recording.duration_s) < start_s + length_s - 1:
        raise ECGError(f"The recording ends at {end_s:.0f} s, before its window does.")
    return recording.crop(start_s, start_s + length_s)


def _rows(record: Record, length_s: float, forecasts_s: Sequence[float]) -> Iterator[dict]:
    for role, forecast_s, start_s, reason in _plan(record, length_s, forecasts_s):
        found = [{"reason": reason}] * 2
        try:
            if not reason:
                found = _measure(_window(record.recording, start_s, length_s), record.annotated_s)
        except ECGError as error:
            found = [{"reason": str(error).removeprefix(f"{record.file}: ")}] * 2
        row: dict[str, Any] = {
            "database": record.database,
            "record": record.name,
            "role": role,
            "file": record.file,
        }
        row |= {
            "forecast_s": forecast_s,
            "start_s": float(start_s),
            "end_s": float(start_s + length_s),
        }
        yield from (row | {"matched": bool(i)} | features for i, features in enumerate(found))


def measure_windows(
    start_before_s: float = 150,
    end_before_s: float = 30,
    *,
    manifest: PathLike | None = None,
    other_forecasts_s: Sequence[float] = (0, 60, 90, 120, 180),
    beats: str = "annotations",
    progress: bool = True,
) -> pd.DataFrame:
    """Measure every window of the study, from your records or those that `ecg_helpers.fetch` gets.

    Parameters
    ----------
    start_before_s, end_before_s : float
        The pre-VF window, in seconds before the first onset. All windows have its length.
    manifest : str or path, optional
        Your own, with ``file`` and ``event_s``: the onset in seconds from the start of the file,
        which is empty for a control. A ``subject`` is given as the ``record``, and so stays in
        one fold. Its beats are always the detector's.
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
        ``role`` is ``pre_vf``, ``early`` (the start of a case's record), ``control`` (22 of
        AFPDB and 6 of NSRDB) or ``arrhythmia`` (MIT-BIH). ``fastest_bpm`` is over 8 beats. An
        excluded window has a ``reason``, and one with an empty feature a ``note``.
        ``forecast_s`` is `end_before_s` in the first row, and ``file`` names the recording.
        ``vlf_120s_ms2`` is the paper's feature, which misses most of the VLF band. The whole
        band is in ``vlf_ms2``, which is empty unless the windows last 300 s.

    References
    ----------
    Taye, Shim, Hwang and Lim (2019), Frontiers in Physiology 10:1193, Figure 1 and Table 1.
    https://doi.org/10.3389/fphys.2019.01193
    """
    check_option("beats", beats, ("annotations", "detector"))
    length_s = start_before_s - end_before_s
    if not 70 <= length_s <= 400 or min(end_before_s, *other_forecasts_s, 0) < 0:
        raise ECGError(
            f"the window is from {start_before_s} to {end_before_s} s before onset; make it 70 "
            "to 400 s long, as spectra need, and end it at the onset or before."
        )
    forecasts_s = list(dict.fromkeys([end_before_s, *other_forecasts_s]))
    records = listed_records(manifest, progress) if manifest else public_records(beats, progress)
    rows = [row for record in records for row in _rows(record, length_s, forecasts_s)]
    # `select` takes the forecast time from the first row.
    rows.sort(key=lambda row: row["role"] not in ("pre_vf", "early"))
    return pd.DataFrame(rows, columns=_COLUMNS)
