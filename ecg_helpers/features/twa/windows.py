"""T-wave alternans in windows of one lead."""

from typing import Any

import numpy as np
import pandas as pd

from ...base.errors import ECGError
from ...base.threads import in_threads
from ...beats import Beats
from ...beats.finding import HasBeats, beats_of
from ...beats.labels.corrections import count_between
from ...beats.quality.verdict import refusal
from ...io.edits import Edits
from ...recording import Recording
from . import spectral
from .moving_average import moving_average
from .quality_index import agreement, length_peaks
from .st_t import window

WINDOW_BEATS = 60
COLUMNS = ["start_s", "end_s", "hr_bpm", "twa_uv", "p_value", "quality"]
COLUMNS += ["n_left_out", "n_phase_flips", "status", "reason", "n_edits", *spectral.COLUMNS]
_MOST_LEFT_OUT = 12


def check_twa_settings(surrogates: int, seed: int) -> None:
    """Refuse settings that `alternans` cannot use."""
    if not 19 <= surrogates <= 100_000 or seed < 0:
        raise ECGError(
            f"surrogates is {surrogates}, seed {seed}; give 19 to 100,000, and 0 or more."
        )


def check_measurable(beats: Beats) -> None:
    """Refuse beats in which alternans cannot be measured."""
    source = beats.recording.source
    if not beats.recording.calibrated:
        raise ECGError(f"{source}: alternans needs µV, not counts; calibrate it first.")
    if reason := refusal(beats, needs="shape"):
        raise ECGError(f"{source}: {reason}")
    if len(beats.time_s) < WINDOW_BEATS:
        raise ECGError(
            f"{source}: it has {len(beats.time_s)} beats, and alternans needs "
            f"{WINDOW_BEATS}; give a longer recording."
        )


def measure_windows(
    beats: Beats, surrogates: int, seed: int, jobs: int | None = None
) -> pd.DataFrame:
    """Do the work of `alternans`, on beats that have passed `check_measurable`."""
    second_s = length_peaks(beats.recording)

    def measure(first: int) -> dict[str, Any]:
        row, segments, numbers = window(beats, slice(first, first + WINDOW_BEATS), _MOST_LEFT_OUT)
        if "hr_bpm" in row:
            row["quality"] = agreement(beats.time_s, second_s, row["start_s"], row["end_s"])
        if row["status"] == "ok":
            rng = np.random.default_rng([seed, first])
            row |= moving_average(segments, numbers, surrogates, rng)
            row |= spectral.spectral(segments, numbers)
        return row

    starts = range(0, len(beats.time_s) - WINDOW_BEATS + 1, WINDOW_BEATS // 2)
    table = pd.DataFrame(list(in_threads(measure, starts, jobs)), columns=COLUMNS)
    table = table.astype({"n_left_out": "Int64", "n_phase_flips": "Int64"})
    table["n_edits"] = count_between(beats.edits, table["start_s"], table["end_s"])
    table.attrs["notes"] = beats.recording.notes
    return table


def alternans(
    recording: Recording | Beats | HasBeats,
    *,
    surrogates: int = 199,
    seed: int = 0,
    edits: Edits = None,
    jobs: int | None = None,
) -> pd.DataFrame:
    """Measure T-wave alternans in windows of 60 beats, which overlap by half.

    Even and odd templates each move by an eighth of their difference from a new beat, but
    by 1 to 32 µV. Alternans is the peak over ST-T of their mean difference. Its p-value
    ranks it among the same measure of the beats, reshuffled among their neighbours.
    The spectral method stands beside it.

    Parameters
    ----------
    recording : Recording, Beats or Result
        One raw lead; or beats that were found in one, which are not sought again.
    surrogates : int
        How many random orders.
    seed : int
        Seeds them.
    edits : path, list of paths or DataFrame, optional
        As for `ecg_helpers.beats.find_beats`. ``n_edits`` counts those in each window.
    jobs : int, optional
        Threads to use; by default, one a core.

    Returns
    -------
    DataFrame
        A row for each window: ``start_s``, ``end_s``, ``hr_bpm``, ``twa_uv``, ``p_value``,
        the two detectors' agreement as ``quality``, ``n_left_out`` beats, ``n_phase_flips``
        at those, and a ``status`` of ``ok``, or ``skipped`` with a ``reason``. The spectral
        method gives ``spectral_uv``, ``k_score`` and ``spectral_p_value``.

    Raises
    ------
    ECGError
        If `ecg_helpers.fit` would refuse the signal, if there are fewer than 60 beats, or if it
        is in counts, not µV.
    """
    check_twa_settings(surrogates, seed)
    beats = beats_of(recording, "alternans", edits, jobs)
    check_measurable(beats)
    return measure_windows(beats, surrogates, seed, jobs)
