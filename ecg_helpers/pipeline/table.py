"""The table of beats: fits in normalised time, to columns in real time."""

from functools import cache

import numpy as np
import pandas as pd

from ..base.arrays import Bools, Floats, Ints
from ..beats import Beats
from ..beats.labels.status import types_of_beats
from ..beats.marks import MARKS, PQ_BEFORE_QRS_S, Marks
from ..lognormal import NAMES, Fits, denormalise
from ..recording import Recording
from .amplitudes import level_at, peak_amplitude, qrs_amplitudes, st_level
from .wave_shapes import SHAPE_COLUMNS, wave_shapes

AMPLITUDE_COLUMNS = (
    *(f"{wave}_amplitude_uv" for wave in ("p", "q", "r", "s", "r_prime", "t")),
    "st_uv",
)
INTERVAL_COLUMNS = ("pr_ms", "qrs_ms", "qt_ms", "qtc_bazett_ms", "qtc_fridericia_ms")
MEAN_COLUMNS = (*NAMES, *SHAPE_COLUMNS, "baseline_uv", *AMPLITUDE_COLUMNS, *INTERVAL_COLUMNS)
_SHOWN_MARKS = [name for name in MARKS if name != "qrs_peak"]  # which is `time_s`
MARK_COLUMNS = tuple(f"{name}_s" for name in _SHOWN_MARKS)


@cache
def _as_index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def numbers_in(table: pd.DataFrame, names: tuple[str, ...]) -> Floats:
    """Return some columns as an array. For a few beats, this is much faster than indexing."""
    return table.take(table.columns.get_indexer(_as_index(names)), axis=1).to_numpy()


def _bound_names(at_bound: np.ndarray) -> np.ndarray:
    codes, index = np.unique(at_bound.reshape(-1, 24) @ (1 << np.arange(24)), return_inverse=True)
    names = [" ".join(n for i, n in enumerate(NAMES) if code >> i & 1) for code in codes.tolist()]
    return np.array(names, dtype=object)[index]


def good_enough(beats: Beats, rows: Ints, fits: Fits, min_snr_db: float) -> Bools:
    """Flag the fits that reach the limit, and those of beats that a person has called ok."""
    return (fits.snr_db >= min_snr_db) | (beats.edited[rows] == "ok")


def _amplitudes(
    recording: Recording, marks_s: dict[str, Floats], rr_before_s: Floats, family: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return P, the four QRS waves, T and the ST level. Marks count from the file's start."""
    onset_s, end_s = marks_s["qrs_onset"], marks_s["qrs_end"]
    pq_s = onset_s - PQ_BEFORE_QRS_S
    level_uv = level_at(recording, pq_s)
    return (
        peak_amplitude(recording, marks_s["p_onset"], marks_s["p_peak"], marks_s["p_end"]),
        qrs_amplitudes(recording, onset_s, end_s, level_uv, family),
        peak_amplitude(recording, pq_s, marks_s["t_peak"], marks_s["t_end"]),
        st_level(recording, pq_s, level_uv, end_s, marks_s["t_end"], rr_before_s),
    )


def _without_clipped(qrs_uv: Floats, clipped: Bools) -> Floats:
    """Leave out the upward waves of beats that are clipped at the top, and likewise below."""
    clipped_top, clipped_bottom = clipped[:, :1], clipped[:, 1:]
    return np.where(np.where(qrs_uv > 0, clipped_top, clipped_bottom), np.nan, qrs_uv)


def intervals_ms(marks_s: dict[str, Floats], rr_before_s: Floats) -> Floats:
    """Return `INTERVAL_COLUMNS` for each beat."""
    onset_s = marks_s["qrs_onset"]
    qt_s = marks_s["t_end"] - onset_s
    intervals_s = [onset_s - marks_s["p_onset"], marks_s["qrs_end"] - onset_s, qt_s]
    intervals_s += [qt_s / np.sqrt(rr_before_s), qt_s / np.cbrt(rr_before_s)]
    return 1000 * np.column_stack(intervals_s)


def beat_table(
    beats: Beats, rows: Ints, fits: Fits, marks: Marks, medians_uv: Floats, min_snr_db: float
) -> pd.DataFrame:
    """Make a row for every beat.

    `fits` and `marks` belong to the beats at `rows`. So does `medians_uv`, which was subtracted
    from each one's epoch before it was fitted.
    """
    before_s, alpha_s = beats.rr_s[rows, 0], beats.rr_s[rows].mean(axis=1)
    errors = fits.standard_errors.copy()
    errors[..., 2:] *= alpha_s[:, None, None]
    at = dict(zip(MARKS, marks.reported_s().T, strict=True))
    on_clock = {name: beats.time_s[rows] + time_s for name, time_s in at.items()}
    p_uv, qrs_uv, t_uv, st_uv = _amplitudes(beats.recording, on_clock, before_s, marks.family)
    unclipped_uv = _without_clipped(qrs_uv, beats.clipped[rows])
    blocks = {
        ("snr_db",): fits.snr_db,
        NAMES: denormalise(fits.params, alpha_s).reshape(-1, 24),
        SHAPE_COLUMNS: wave_shapes(fits.params, beats.rr_s[rows], at, qrs_uv),
        MARK_COLUMNS: np.transpose([on_clock[name] for name in _SHOWN_MARKS]),
        ("baseline_uv",): medians_uv + fits.baseline[:, 0],
        AMPLITUDE_COLUMNS: np.column_stack([p_uv, unclipped_uv, t_uv, st_uv]),
        INTERVAL_COLUMNS: intervals_ms(at, before_s),
        tuple(f"{name}_se" for name in NAMES): errors.reshape(-1, 24),
    }
    names = tuple(name for block in blocks for name in block)
    values = np.full((len(names), len(beats.time_s)), np.nan)
    columns = (column for block in blocks.values() for column in block.reshape(len(rows), -1).T)
    for own, column in zip(values, columns, strict=True):
        own[rows] = column

    poor = beats.status == "ok"
    poor[rows] &= ~good_enough(beats, rows, fits, min_snr_db)
    at_bound = np.full(len(poor), "", dtype=object)
    at_bound[rows] = _bound_names(fits.at_bound)
    first = {
        "time_s": beats.time_s,
        "status": np.where(poor, "low_snr", beats.status),
        "snr_db": values[0],
        "rr_before_s": beats.rr_s[:, 0],
        "rr_after_s": beats.rr_s[:, 1],
    }
    middle = pd.DataFrame(values[1:].T, columns=_as_index(names[1:]), copy=False)
    last = {
        "beat_type": types_of_beats(beats.status, beats.normal_chance, beats.ventricular),
        "at_bound": at_bound,
        "clipped": beats.clipped.any(axis=1),
        "edited": beats.edited != "",
    }
    return pd.concat([pd.DataFrame(first), middle, pd.DataFrame(last)], axis=1)
