"""T-wave alternans by the modified moving average, with a surrogate test."""

from typing import Any

import numpy as np
import pandas as pd
from numba import njit
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from .._base.arrays import Bools, Floats, Ints
from .._base.errors import ECGError
from .._base.threads import in_threads
from ..beats import Beats, find_beats
from ..beats._edits import count_between
from ..beats.quality import refusal
from ..io.edits import Edits, edits_of
from ..recording import Recording
from ._quality_index import agreement, length_peaks, median_baseline

WINDOW_BEATS = 60
COLUMNS = ["start_s", "end_s", "hr_bpm", "twa_uv", "p_value", "quality"]
COLUMNS += ["n_left_out", "n_phase_flips", "status", "reason", "n_edits"]
_MOST_LEFT_OUT = 12
_SMOOTH_S = 0.008
_POINTS = 48
_PLAIN = 0.9  # the share of beats that must follow a pattern for it to overrule the rhythm
_PQ_S = np.linspace(0.06, 0.11, 12)  # before R, at 60 bpm


@njit(cache=True, nogil=True)
def _phases(beats: Floats, order: Ints, numbers: Ints, breaks: Bools) -> tuple[Ints, int]:
    """Label beats even or odd. After a break, take the phase that continues the pattern."""
    parity, pattern, flips, last_flip = numbers % 2, np.zeros(beats.shape[1]), 0, False
    edges = np.append(np.flatnonzero(breaks), len(order))
    for run in range(len(edges) - 1):
        own = np.zeros(beats.shape[1])
        for i in range(edges[run], edges[run + 1]):
            for j in range(len(own)):
                own[j] += (1 - 2 * parity[i]) * beats[order[i], j]
        flip = (own * pattern).sum() < 0
        if flip:
            parity[edges[run] : edges[run + 1]] ^= 1
        pattern += -own if flip else own
        flips, last_flip = flips + (flip != last_flip), flip
    return parity, flips


@njit(cache=True, nogil=True)
def _moving_average(beats: Floats, orders: Ints, numbers: Ints, breaks: Bools) -> Floats:
    """Return the alternans of the beats in each order, and how often its phase flipped."""
    out, points = np.empty((len(orders), 2)), beats.shape[1]
    for k, order in enumerate(orders):
        parity, flips = _phases(beats, order, numbers, breaks)
        templates, difference = np.zeros((2, points)), np.zeros(points)
        odd = parity.sum()
        for i in range(len(order)):  # each template starts as the mean of its beats
            share = 1 / (odd if parity[i] else len(order) - odd)
            for j in range(points):
                templates[parity[i], j] += share * beats[order[i], j]
        for i in range(len(order)):
            template, beat = templates[parity[i]], beats[order[i]]
            for j in range(points):
                step = (beat[j] - template[j]) / 8
                template[j] += np.sign(step) * min(max(abs(step), 1.0), 32.0)
            for j in range(points):
                difference[j] += templates[0, j] - templates[1, j]
        out[k, 0], out[k, 1] = np.abs(difference).max() / len(order), flips
    return out


def _st_t_segments(recording: Recording, time_s: Floats, rr_s: float) -> Floats:
    """Return each beat from the J point to the end of T, less its baseline."""
    piece = recording.crop(max(time_s[0] - 3, recording.start_s), time_s[-1] + 3)
    fs_hz, time, known = piece.fs_hz, piece.time_s, np.isfinite(piece.signal_uv)
    signal = np.interp(time, time[known], piece.signal_uv[known])
    # A median follows the T wave a little. Its mean over two beats cannot alternate.
    signal -= uniform_filter1d(median_baseline(signal, fs_hz), round(2 * rr_s * fs_hz))
    signal = gaussian_filter1d(signal, _SMOOTH_S * fs_hz)
    pace = min(np.sqrt(rr_s), 1.15)
    knots = np.interp(time_s[:, None] - pace * _PQ_S, time, signal).mean(axis=1)
    level = CubicSpline(time_s - _PQ_S.mean() * pace, knots, bc_type="natural")
    at = time_s[:, None] + np.linspace(0.1 * pace, min(0.43 * pace, 0.65 * rr_s), _POINTS)
    return np.interp(at, time, signal) - level(np.minimum(at, time_s[-1]))


def _with_silent_flip(beats: Floats, numbers: Ints, breaks: Bools) -> Bools:
    """Add a break where plain alternans changes phase, though the rhythm shows nothing."""
    parity, _ = _phases(beats, np.arange(len(beats)), numbers, breaks)
    signed = (1 - 2 * parity)[:, None] * beats
    patterns = 2 * np.cumsum(signed, axis=0) - signed.sum(axis=0)  # with a flip after each beat
    last = int(np.square(patterns).sum(axis=1).argmax())
    index = np.arange(len(beats))
    agree = (signed @ patterns[last] > 0) == (index <= last)
    plain = agree.mean() >= _PLAIN and 2 <= last < len(beats) - 3
    return breaks | (plain & (index == last + 1))


def _orders(breaks: Bools, surrogates: int, rng: np.random.Generator) -> Ints:
    """Return the true order, then orders in which each even-odd pair may be swapped.

    A shuffle of the whole window would turn breathing and drift into beat-to-beat noise,
    which the data do not have, and would make the test far too cautious.
    """
    index = np.arange(len(breaks), dtype=np.int64)
    place = index - np.maximum.accumulate(np.where(breaks, index, 0))  # within its run
    is_last = np.r_[breaks[1:], True]
    partner = np.where(place % 2, index - 1, np.where(is_last, index, index + 1))
    swapped = rng.random((surrogates, len(index))) < 0.5
    return np.vstack([index, np.where(swapped[:, index - place % 2], partner, index)])


def _measure(
    recording: Recording, beats: Beats, first: int, second_s: Floats, surrogates: int, seed: int
) -> dict[str, Any]:
    part = slice(first, first + WINDOW_BEATS)
    time_s, rr_s, status = beats.time_s[part], beats.rr_s[part], beats.status[part]
    if (status == "excluded").sum() > _MOST_LEFT_OUT:
        reason = "Too many beats are excluded."
        return {"start_s": time_s[0], "end_s": time_s[-1], "status": "skipped", "reason": reason}
    usual_s = float(np.nanmedian(rr_s))
    quality = agreement(beats.time_s, second_s, time_s[0], time_s[-1])
    # The beat before an early one has its T wave overlaid, and the one after it is reshaped.
    good = (
        (status == "ok") & (rr_s.min(axis=1) > 0.75 * usual_s) & (rr_s.max(axis=1) < 1.4 * usual_s)
    )
    row = {"start_s": time_s[0], "end_s": time_s[-1], "hr_bpm": 60 / np.nanmean(rr_s[:, 1])}
    row |= {"quality": quality, "n_left_out": int((~good).sum())}
    if any(time_s[0] < at_s < time_s[-1] for at_s, _ in beats.changes):
        return row | {"status": "skipped", "reason": "The signal's sign or gain changes in it."}
    if row["n_left_out"] > _MOST_LEFT_OUT:
        return row | {"status": "skipped", "reason": "Too many beats are ectopic, paced or noisy."}

    segments = _st_t_segments(recording, beats.time_s[first : part.stop + 1], usual_s)[
        :WINDOW_BEATS
    ]
    # Beats are numbered by the rhythm, so that a missed one still takes its turn.
    turns = np.maximum(np.round(np.diff(time_s) / usual_s), 1)
    numbers = np.r_[0, np.cumsum(turns)].astype(np.int64)[good]
    breaks = np.diff(numbers, prepend=-2) > 1
    segments = segments[good] - segments[good].mean(axis=0)
    breaks = _with_silent_flip(segments, numbers, breaks)
    orders = _orders(breaks, surrogates, np.random.default_rng([seed, first]))
    found = _moving_average(segments, orders, numbers, breaks)
    row |= {"twa_uv": found[0, 0], "p_value": (found[:, 0] >= found[0, 0]).mean()}
    return row | {"n_phase_flips": int(found[0, 1]), "status": "ok", "reason": ""}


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
) -> pd.DataFrame:
    """Do the work of `alternans`, on what `detect_twice` found."""

    def measure(first: int) -> dict[str, Any]:
        return _measure(recording, beats, first, second_s, surrogates, seed)

    starts = range(0, len(beats.time_s) - WINDOW_BEATS + 1, WINDOW_BEATS // 2)
    table = pd.DataFrame(list(in_threads(measure, starts, jobs)), columns=COLUMNS)
    table = table.astype({"n_left_out": "Int64", "n_phase_flips": "Int64"})
    table[["start_s", "end_s"]] = recording.file_time(table[["start_s", "end_s"]])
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
        at those, and a ``status`` of ``ok``, or ``skipped`` with a ``reason``.

    Raises
    ------
    ECGError
        If `ecg_helpers.fit` would refuse the signal, if there are fewer than 60 beats, or if it
        is in counts, not µV.
    """
    check_twa_settings(surrogates, seed)
    edits = edits_of(edits, recording.source)
    table = measure_windows(
        recording, *detect_twice(recording, jobs, edits), surrogates, seed, jobs
    )
    table["n_edits"] = count_between(edits, table["start_s"], table["end_s"])
    return table
