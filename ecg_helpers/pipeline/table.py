"""The table of beats: fits in normalised time, to columns in real time."""

import numpy as np
import pandas as pd

from ..base.arrays import Bools, Ints
from ..beats import Beats
from ..beats.marks import MARKS, Marks
from ..lognormal import NAMES, Fits, denormalise
from .amplitudes import marked_amplitude, qrs_amplitudes

AMPLITUDE_COLUMNS = tuple(f"{wave}_amplitude_uv" for wave in "pqrst")
INTERVAL_COLUMNS = ("pr_ms", "qrs_ms", "qt_ms", "qtc_bazett_ms", "qtc_fridericia_ms")
MEAN_COLUMNS = (*NAMES, *AMPLITUDE_COLUMNS, *INTERVAL_COLUMNS)
_PQ_S = 0.01  # before QRS starts, where the signal's level is read
_SHOWN_MARKS = [name for name in MARKS if name != "qrs_peak"]  # which is `time_s`
MARK_COLUMNS = tuple(f"{name}_s" for name in _SHOWN_MARKS)


def _bound_names(at_bound: np.ndarray) -> np.ndarray:
    codes, index = np.unique(at_bound.reshape(-1, 24) @ (1 << np.arange(24)), return_inverse=True)
    names = [" ".join(n for i, n in enumerate(NAMES) if code >> i & 1) for code in codes.tolist()]
    return np.array(names, dtype=object)[index]


def good_enough(beats: Beats, rows: Ints, fits: Fits, min_snr_db: float) -> Bools:
    """Flag the fits that reach the limit, and those of beats that a person has called ok."""
    return (fits.snr_db >= min_snr_db) | (beats.edited[rows] == "ok")


def beat_table(
    beats: Beats, rows: Ints, fits: Fits, marks: Marks, min_snr_db: float
) -> pd.DataFrame:
    """Make a row for every beat. `fits` and `marks` belong to the beats at `rows`."""
    before_s, alpha_s = beats.rr_s[rows, 0], beats.rr_s[rows].mean(axis=1)
    errors = fits.standard_errors.copy()
    errors[..., 2:] *= alpha_s[:, None, None]
    at = dict(zip(MARKS, marks.reported_s().T, strict=True))
    on_clock = {name: beats.time_s[rows] + time_s for name, time_s in at.items()}
    p_uv = marked_amplitude(beats.recording, *(on_clock[name] for name in MARKS[:3]))
    level_s = on_clock["qrs_onset"] - _PQ_S
    t_uv = marked_amplitude(beats.recording, level_s, on_clock["t_peak"], on_clock["t_end"])
    qt_s = at["t_end"] - at["qrs_onset"]
    intervals_s = [at["qrs_onset"] - at["p_onset"], at["qrs_end"] - at["qrs_onset"], qt_s]
    intervals_s += [qt_s / np.sqrt(before_s), qt_s / np.cbrt(before_s)]
    blocks = {
        ("snr_db",): fits.snr_db,
        NAMES: denormalise(fits.params, alpha_s).reshape(-1, 24),
        MARK_COLUMNS: np.transpose([beats.recording.file_time(on_clock[n]) for n in _SHOWN_MARKS]),
        AMPLITUDE_COLUMNS: np.c_[p_uv, qrs_amplitudes(fits), t_uv],
        INTERVAL_COLUMNS: 1000 * np.column_stack(intervals_s),
        tuple(f"{name}_se" for name in NAMES): errors.reshape(-1, 24),
    }
    names = [name for block in blocks for name in block]
    values = np.full((len(names), len(beats.time_s)), np.nan)
    columns = (column for block in blocks.values() for column in block.reshape(len(rows), -1).T)
    for own, column in zip(values, columns, strict=True):
        own[rows] = column
    table = pd.DataFrame(values.T, columns=names, copy=False)

    poor = beats.status == "ok"
    poor[rows] &= ~good_enough(beats, rows, fits, min_snr_db)
    at_bound = np.full(len(table), "", dtype=object)
    at_bound[rows] = _bound_names(fits.at_bound)
    table.insert(0, "time_s", beats.recording.file_time(beats.time_s))
    table.insert(1, "status", np.where(poor, "low_snr", beats.status))
    table.insert(3, "rr_before_s", beats.rr_s[:, 0])
    table.insert(4, "rr_after_s", beats.rr_s[:, 1])
    table["at_bound"] = at_bound
    table["clipped"] = beats.clipped.any(axis=1)
    table["edited"] = beats.edited != ""
    table.loc[beats.clipped[:, 0], "r_amplitude_uv"] = np.nan
    table.loc[beats.clipped[:, 1], ["q_amplitude_uv", "s_amplitude_uv"]] = np.nan
    return table
