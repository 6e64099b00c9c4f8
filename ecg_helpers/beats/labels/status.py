"""Give each beat its status."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from ...base.arrays import Bools, Floats, Ints, even_slices, runs
from ...base.threads import in_threads
from ..detection.qrs import LIKELY
from ..filtering import WORKING_HZ, at_working_rate
from ..shapes import detrended, norms, running_median, snippets, wave_pace
from .beat_types import KINDS, STEPS, compare, judge

NORMAL = 0.85  # the chance from which a beat counts as normal. A wrong `ok` is the worse error.
GROUP_BEATS, MARGIN_BEATS = 2048, STEPS[-1] + 32
_MODEL_BEATS = 31  # so many neighbours make the beat that noise is measured against
# A beat is spoiled if it differs from them by this share of their size, which is 3 dB; in a
# noisy stretch, by that multiple of what is usual there; and always if by as much as their size.
_SPOILED, _TIMES_USUAL, _ALWAYS_SPOILED = 0.7, 2.0, 1.0
_QRS_LEAD_S = 0.15  # how long before its peak a wide QRS may begin
_PAUSE = 1.7  # times the longest interval nearby: a beat was dropped or missed
_IRREGULAR_BEATS = 25  # a rhythm is irregular throughout if it is so over this many


class Labels(NamedTuple):
    """What is said of each beat."""

    status: NDArray[np.object_]
    normal_chance: Floats
    ventricular: Bools
    irregular: Bools  # whether its rhythm is so throughout


def working_piece(signal: Floats, peaks: Ints, fs_hz: float) -> tuple[Floats, Ints]:
    """Return the signal around some beats at `WORKING_HZ`, and their places in it."""
    first, last = max(peaks[0] - round(fs_hz), 0), peaks[-1] + round(fs_hz)
    piece = at_working_rate(signal[first:last], fs_hz)
    return piece, np.round((peaks - first) * WORKING_HZ / fs_hz).astype(np.int64)


def _deviation(pieces: Floats, normal: Bools) -> Floats:
    """Return how far each beat lies from the mean of the normal beats around it."""
    beats = detrended(pieces)
    sizes = norms(beats)
    weights = normal * np.minimum(running_median(sizes, _MODEL_BEATS) / sizes, 1) ** 4 + 1e-6
    model = uniform_filter1d(beats * weights[:, None], _MODEL_BEATS, axis=0, mode="mirror")
    model /= uniform_filter1d(weights, _MODEL_BEATS, mode="mirror")[:, None]
    deviation = norms(beats - model) / norms(model)
    # Noise does not repeat: a beat that is like the next or the last has only changed its shape.
    step = norms(np.diff(beats, axis=0)) / np.minimum(sizes[1:], sizes[:-1])
    step[~(normal[1:] & normal[:-1])] = np.inf
    return np.minimum(deviation, np.minimum(np.r_[step, np.inf], np.r_[np.inf, step]))


def _spoiled(signal: Floats, at: Ints, normal: Bools) -> Bools:
    """Flag beats that noise has moved far. An early beat that follows is not noise."""
    rr, span = np.diff(at), WORKING_HZ * wave_pace(at, WORKING_HZ)
    before = min(0.25 * np.median(rr), 0.25 * WORKING_HZ)
    after = min(0.45 * span, 0.5 * np.median(rr))
    deviation = _deviation(snippets(signal, at, before, after), normal)
    if (crowded := np.r_[rr < after + _QRS_LEAD_S * span, False]).any():
        deviation[crowded] = _deviation(snippets(signal, at, before, after / 2), normal)[crowded]
    usual = np.quantile(deviation[normal], 0.4) if normal.any() else 0
    return deviation > np.clip(_TIMES_USUAL * usual, _SPOILED, _ALWAYS_SPOILED)


def pauses(before_s: Floats, normal: Bools) -> Bools:
    """Flag each interval that is far longer than all those near it, between normal beats.

    A slowing that lasts, or that recurs with every breath, is not a pause. Nor is the wait after
    an ectopic beat.
    """
    known = np.nan_to_num(before_s)
    steps = np.r_[-4:0, 1:5]
    nearby = np.sort(np.pad(known, 4)[np.arange(len(known))[:, None] + 4 + steps], axis=1)[:, -2]
    return (known > _PAUSE * nearby) & (nearby > 0) & normal & np.r_[False, normal[:-1]]


def throughout(irregular: Floats) -> Bools:
    """Return which beats lie in a stretch that is irregular throughout."""
    steady = uniform_filter1d(irregular, _IRREGULAR_BEATS, mode="mirror") > LIKELY
    for first, last in runs(steady):
        steady[first:last] = last - first >= min(_IRREGULAR_BEATS, len(irregular))
    return steady


def classify(
    signal: Floats,
    peaks: Ints,
    rr_s: Floats,
    fs_hz: float,
    hidden: Floats,
    paced: Bools,
    jobs: int | None,
) -> Labels:
    """Judge each beat by its timing, its shape and its noise."""

    def work(core: slice) -> Floats:
        first = max(core.start - MARGIN_BEATS, 0)
        rows = slice(first, core.stop + MARGIN_BEATS)
        piece, at = working_piece(signal, peaks[rows], fs_hz)
        chances, irregular = judge(compare(piece, at, rr_s[rows]))
        spoiled = _spoiled(piece, at, (chances[:, 0] > NORMAL) & (hidden[rows] < LIKELY))
        return np.c_[chances, irregular, spoiled][core.start - first : core.stop - first]

    found = np.vstack(list(in_threads(work, even_slices(len(peaks), GROUP_BEATS), jobs)))
    normal, early, ventricular, false = found[:, : len(KINDS)].T
    irregular, noisy = throughout(found[:, -2]), (found[:, -1] > 0) | (hidden > LIKELY)
    normal = np.where(paced, 0, normal + early * irregular)  # with no rhythm, no beat is early
    pause = pauses(rr_s[:, 0], normal > NORMAL) & ~irregular

    status = np.full(len(peaks), "ok", dtype=object)  # later lines overrule earlier ones
    status[pause | np.r_[pause[1:], False]] = "pause"
    status[noisy | (normal <= NORMAL)] = "artefact"
    status[(normal <= NORMAL) & (early + ventricular > false) & (hidden < LIKELY)] = "ectopic"
    status[paced] = "paced"
    status[np.isnan(rr_s).any(axis=1)] = "edge"
    return Labels(status, normal, (ventricular > LIKELY) & ~paced, irregular)


def irregularity_note(time_s: Floats, irregular: Bools) -> tuple[str, ...]:
    """Return a note on where the rhythm is irregular throughout."""
    if not irregular.any():
        return ()
    first_s, last_s = time_s[irregular][[0, -1]]
    where = f" in {irregular.sum():,} of the beats, between {first_s:.0f} and {last_s:.0f} s"
    return (
        f"the rhythm is irregular throughout{where * (not irregular.all())}, as in atrial "
        "fibrillation. No beat counts as early there, so its variability is not that of a sinus "
        "rhythm.",
    )
