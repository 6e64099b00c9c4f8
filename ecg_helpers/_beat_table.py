"""The table of beats: fits in normalised time, to columns in real time."""

import numpy as np
import pandas as pd

from ._common import Floats, Ints
from .beats import Beats
from .lognormal import NAMES, Fits, denormalise
from .lognormal._landmarks import AMPLITUDES, TIMES

AMPLITUDE_COLUMNS = tuple(f"{wave.lower()}_amplitude_uv" for wave in AMPLITUDES)
INTERVAL_COLUMNS = ("pr_ms", "qrs_ms", "qt_ms")
MEAN_COLUMNS = (*NAMES, *AMPLITUDE_COLUMNS, *INTERVAL_COLUMNS)


def _bound_names(at_bound: np.ndarray) -> np.ndarray:
    codes, index = np.unique(at_bound.reshape(-1, 24) @ (1 << np.arange(24)), return_inverse=True)
    names = [" ".join(n for i, n in enumerate(NAMES) if code >> i & 1) for code in codes.tolist()]
    return np.array(names, dtype=object)[index]


def beat_table(
    beats: Beats, rows: Ints, fits: Fits, times: Floats, heights: Floats, min_snr_db: float
) -> pd.DataFrame:
    """Make a row for every beat. `fits` and its landmarks belong to the beats at `rows`."""
    alpha_s = beats.rr_s[rows].mean(axis=1)
    errors = fits.standard_errors.copy()
    errors[..., 2:] *= alpha_s[:, None, None]
    at = dict(zip(TIMES, times.T, strict=True))
    blocks = {
        ("snr_db",): fits.snr_db,
        NAMES: denormalise(fits.params, alpha_s).reshape(-1, 24),
        ("p_peak_s", "t_peak_s"): beats.time_s[rows, None] + np.c_[at["p_peak"], at["t_peak"]],
        AMPLITUDE_COLUMNS: heights,
        ("pr_ms",): 1000 * (at["qrs_onset"] - at["p_onset"]),
        ("qrs_ms",): 1000 * (at["qrs_end"] - at["qrs_onset"]),
        ("qt_ms",): 1000 * (at["t_end"] - at["qrs_onset"]),
        tuple(f"{name}_se" for name in NAMES): errors.reshape(-1, 24),
    }
    names = [name for block in blocks for name in block]
    values = np.full((len(beats.time_s), len(names)), np.nan)
    values[rows] = np.column_stack(list(blocks.values()))
    table = pd.DataFrame(values, columns=names)

    poor = (beats.status == "ok") & ~(table["snr_db"].to_numpy() >= min_snr_db)
    at_bound = np.full(len(table), "", dtype=object)
    at_bound[rows] = _bound_names(fits.at_bound)
    table.insert(0, "time_s", beats.time_s)
    table.insert(1, "status", np.where(poor, "low_snr", beats.status))
    table.insert(3, "rr_before_s", beats.rr_s[:, 0])
    table.insert(4, "rr_after_s", beats.rr_s[:, 1])
    table["at_bound"] = at_bound
    return table
