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

    T-wave alternans is a small difference between the T waves of even and odd beats. It is measured
    on the ST-T segment, from the end of the QRS complex to the end of T, in two ways.

    The modified moving average keeps one running template for even beats and one for odd beats.
    Each new beat moves its template by an eighth of their difference, limited to 1 to 32 µV.
    Alternans is the peak of the mean difference between the templates. Its p-value comes from
    repeating the measurement on surrogates, in which neighbouring beats are swapped at random.

    The spectral method compares the power at 0.5 cycles per beat with the noise just below that
    frequency.

    Parameters
    ----------
    recording : Recording, Beats or Result
        One unfiltered lead. If you give `Beats` or a `Result`, its beats are used as they are.
    surrogates : int
        The number of surrogates.
    seed : int
        The seed for the random swaps.
    edits : path, list of paths or DataFrame, optional
        As for `ecg_helpers.beats.find_beats`. ``n_edits`` counts those in each window.
    jobs : int, optional
        The number of threads; by default, one for each core.

    Returns
    -------
    DataFrame
        A row for each window, with ``start_s``, ``end_s`` and ``hr_bpm``. The moving average gives
        ``twa_uv`` and ``p_value``. The spectral method gives ``spectral_uv``, ``k_score`` and
        ``spectral_p_value``. ``quality`` is the share of beats on which two detectors agree.
        ``n_left_out`` counts the unusable beats, and ``n_phase_flips`` counts how often the even
        and odd beats changed roles. ``status`` is ``ok``, or ``skipped`` with a ``reason``.

    Raises
    ------
    ECGError
        If `ecg_helpers.fit` would refuse the signal, if there are fewer than 60 beats, or if it
        is in counts, not µV.

    References
    ----------
    .. [1] Nearing BD, Verrier RL (2002). Modified moving average analysis of T-wave alternans to
       predict ventricular fibrillation with high accuracy. Journal of Applied Physiology 92,
       541-549.
    .. [2] Rosenbaum DS, Jackson LE, Smith JM, et al. (1994). Electrical alternans and vulnerability
       to ventricular arrhythmias. New England Journal of Medicine 330, 235-241.
    .. [3] Sadiq I, Perez-Alday EA, Shah AJ, Bahrami Rad A, Sameni R, Clifford GD (2021). Boosting
       the performance of a deep learning ECG classifier using an artificial model. Preprint.

    Examples
    --------
    Add 50 µV of alternans to a simulated infant's ECG, and measure it again.

    >>> import ecg_helpers as eh
    >>> manifest, events = eh.simulate.infant_study("simulated", infants=1)
    >>> recording = eh.read("simulated/simulated_s01_01.edf").crop(0, 60)
    >>> table = eh.features.alternans(eh.simulate.add_alternans(recording, twa_uv=50))
    >>> print(table["twa_uv"].median().round(-1))
    50.0
    >>> print((table["p_value"] < 0.05).all())
    True
    """
    check_twa_settings(surrogates, seed)
    beats = beats_of(recording, "alternans", edits, jobs)
    check_measurable(beats)
    return measure_windows(beats, surrogates, seed, jobs)
