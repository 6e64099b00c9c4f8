"""T-wave alternans in windows of one lead."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...base.arrays import Floats
from ...base.errors import ECGError
from ...base.threads import in_threads
from ...beats import Beats, find_beats
from ...beats.labels.corrections import count_between
from ...beats.quality.verdict import refusal
from ...io.edits import Edit, Edits, edits_of
from ...recording import Recording
from . import spectral as _spectral
from .moving_average import moving_average
from .quality_index import agreement, length_peaks
from .st_t import window

WINDOW_BEATS = 60
COLUMNS = ["start_s", "end_s", "hr_bpm", "twa_uv", "p_value", "quality"]
COLUMNS += ["n_left_out", "n_phase_flips", "status", "reason", "n_edits", *_spectral.COLUMNS]
_MOST_LEFT_OUT = 12


def check_twa_settings(surrogates: int, seed: int) -> None:
    """Refuse settings that `alternans` cannot use."""
    if not 19 <= surrogates <= 100_000 or seed < 0:
        raise ECGError(
            f"surrogates is {surrogates}, seed {seed}; give 19 to 100,000, and 0 or more."
        )


def detect_twice(
    recording: Recording, jobs: int | None = None, edits: Edits = None
) -> tuple[Beats, Floats]:
    """Return the beats and a second detector's, if alternans can be measured on them."""
    if not recording.calibrated:
        raise ECGError(f"{recording.source}: alternans needs µV, not counts; calibrate it first.")
    beats = find_beats(recording, edits=edits, jobs=jobs)
    if reason := refusal(beats):
        raise ECGError(f"{recording.source}: {reason}")
    if len(beats.time_s) < WINDOW_BEATS:
        raise ECGError(
            f"{recording.source}: it has {len(beats.time_s)} beats, and alternans needs "
            f"{WINDOW_BEATS}; give a longer recording."
        )
    return beats, length_peaks(beats.recording)


def measure_windows(
    recording: Recording,
    beats: Beats,
    second_s: Floats,
    surrogates: int,
    seed: int,
    jobs: int | None = None,
    edits: Sequence[Edit] = (),
) -> pd.DataFrame:
    """Do the work of `alternans`, on what `detect_twice` found."""

    def measure(first: int) -> dict[str, Any]:
        row, segments, numbers = window(
            recording, beats, slice(first, first + WINDOW_BEATS), _MOST_LEFT_OUT
        )
        if "hr_bpm" in row:
            row["quality"] = agreement(beats.time_s, second_s, row["start_s"], row["end_s"])
        if row["status"] == "ok":
            rng = np.random.default_rng([seed, first])
            row |= moving_average(segments, numbers, surrogates, rng)
            row |= _spectral.spectral(segments, numbers)
        return row

    starts = range(0, len(beats.time_s) - WINDOW_BEATS + 1, WINDOW_BEATS // 2)
    table = pd.DataFrame(list(in_threads(measure, starts, jobs)), columns=COLUMNS)
    table = table.astype({"n_left_out": "Int64", "n_phase_flips": "Int64"})
    table[["start_s", "end_s"]] = recording.file_time(table[["start_s", "end_s"]])
    table["n_edits"] = count_between(edits, table["start_s"], table["end_s"])
    table.attrs["notes"] = beats.recording.notes
    return table


def alternans(
    recording: Recording,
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
    recording : Recording
        One raw lead.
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
    edits = edits_of(edits, recording.source)
    detected = detect_twice(recording, jobs, edits)
    return measure_windows(recording, *detected, surrogates, seed, jobs, edits)
