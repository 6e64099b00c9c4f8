"""Give each beat its status and its type."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from ...base.arrays import Bools, Floats, Ints, even_slices, runs
from ...base.threads import in_threads
from ..detection.qrs import LIKELY
from ..filtering import WORKING_HZ, at_working_rate
from ..quality.reliability import judge
from ..shapes import neighbours
from .beat_types import KINDS, NEIGHBOUR_STEPS, compare_with_neighbours, kind_chances

STATUSES = ("ok", "low_snr", "ectopic", "paced", "artefact", "pause", "edge", "excluded")
BEAT_TYPES = ("normal", "supraventricular", "ventricular", "paced")
MIN_NORMAL_CHANCE = 0.85  # well over a half, because a wrong `ok` is the worse error
CHUNK_BEATS = 2048  # this many are labelled at a time
MARGIN_BEATS = NEIGHBOUR_STEPS[-1] + 32  # gives the beats at the ends of a chunk their neighbours
_MIN_WEIGHT = 0.001  # of a lead, so that a beat which is noisy in all of them is still labelled
_MIN_PAUSE_RATIO = 1.7  # to the intervals nearby. A dropped or missed beat about doubles one.
_MIN_IRREGULAR_BEATS = 25  # a shorter irregular run does not count as an irregular rhythm


class Evidence(NamedTuple):
    """What one lead shows of the beats."""

    signal: Floats
    peaks: Ints
    fs_hz: float
    noise_chance: Floats  # the detector's chance that noise hides each beat
    recorded: Bools  # false in and beside a gap that other leads do not have


class Labels(NamedTuple):
    """What `classify` found, for each beat."""

    status: NDArray[np.object_]
    normal_chance: Floats
    ventricular: Bools
    irregular: Bools  # whether it lies in a long run of irregular rhythm


def working_piece(signal: Floats, peaks: Ints, fs_hz: float) -> tuple[Floats, Ints]:
    """Return the signal around some beats at `WORKING_HZ`, and their places in it."""
    first = max(peaks[0] - round(fs_hz), 0)
    piece = at_working_rate(signal[first : peaks[-1] + round(fs_hz)], fs_hz)
    return piece, np.round((peaks - first) * WORKING_HZ / fs_hz).astype(np.int64)


def pauses(before_s: Floats, normal: Bools) -> Bools:
    """Flag each interval between normal beats that is far longer than 7 of the 8 around it.

    A slowing that lasts, or that recurs with every breath, is not a pause. Nor is the wait after
    an ectopic beat.
    """
    rr_s = np.nan_to_num(before_s)
    others = neighbours(len(rr_s), np.arange(1, 5))
    second_longest_s = np.sort(np.where(others >= 0, rr_s[others], 0), axis=1)[:, -2]
    is_long = (rr_s > _MIN_PAUSE_RATIO * second_longest_s) & (second_longest_s > 0)
    return is_long & normal & np.r_[False, normal[:-1]]


def sustained_irregularity(irregular_chance: Floats) -> Bools:
    """Flag the beats in long runs of an irregular rhythm."""
    irregular = uniform_filter1d(irregular_chance, _MIN_IRREGULAR_BEATS, mode="mirror") > LIKELY
    for first, last in runs(irregular):
        irregular[first:last] = last - first >= min(_MIN_IRREGULAR_BEATS, len(irregular))
    return irregular


def _pooled_chances(pieces: Sequence[tuple[Floats, Ints]], rr_s: Floats, weights: Floats) -> Floats:
    """Average what the networks say in each lead: the chances of `KINDS`, and of irregularity.

    `weights` has a row for each lead. A lead is not shown the beats for which it has no weight.
    A normal beat needs a chance of well over a half, so either of two leads can rule one out.
    """
    shares = weights / np.maximum(weights.sum(axis=0), 1e-100)
    pooled = np.zeros((len(rr_s), len(KINDS) + 1))
    for (piece, peaks), share in zip(pieces, shares, strict=True):
        if (shown := share > 0).any():
            chances = kind_chances(compare_with_neighbours(piece, peaks[shown], rr_s[shown]))
            pooled[shown] += share[shown, None] * np.column_stack(chances)
    return pooled


def classify(
    leads: Sequence[Evidence], rr_s: Floats, paced: Bools, jobs: int | None
) -> tuple[Labels, Bools]:
    """Label each beat by its timing, and by its shape in one lead or in several.

    The flags that are returned too have a row for each lead. They say where noise has spoiled a
    beat's shape.
    """
    noise_chance = np.array([lead.noise_chance for lead in leads])
    recorded = np.array([lead.recorded for lead in leads])
    recorded |= ~recorded.any(axis=0)
    readable_in_lead = recorded & (noise_chance < LIKELY)
    readable = readable_in_lead.sum(axis=0) > 0

    def measure_chunk(core: slice) -> Floats:
        first = max(core.start - MARGIN_BEATS, 0)
        rows = slice(first, core.stop + MARGIN_BEATS)
        pieces = [working_piece(lead.signal, lead.peaks[rows], lead.fs_hz) for lead in leads]
        weights = recorded[:, rows] * np.maximum(1 - noise_chance[:, rows], _MIN_WEIGHT)
        if readable[rows].any():  # a lead that shows no beat clearly need not be asked
            weights *= readable_in_lead[:, rows].any(axis=1, keepdims=True)
        chances = _pooled_chances(pieces, rr_s[rows], weights)
        normal = (chances[:, 0] > MIN_NORMAL_CHANCE) & readable[rows] & recorded[:, rows]
        judged = (judge(*piece, own) for piece, own in zip(pieces, normal, strict=True))
        times, shapes = zip(*judged, strict=True)
        time_in_any = (times & readable_in_lead[:, rows]).any(axis=0)
        columns = np.column_stack([chances, time_in_any, *shapes])
        return columns[core.start - first : core.stop - first]

    columns = np.vstack(list(in_threads(measure_chunk, even_slices(len(rr_s), CHUNK_BEATS), jobs)))
    normal_chance, early_chance, ventricular_chance, false_chance = columns[:, : len(KINDS)].T
    irregular = sustained_irregularity(columns[:, len(KINDS)])
    reliable_time = columns[:, len(KINDS) + 1] > 0
    reliable_shape = (columns[:, -len(leads) :].T > 0) & readable
    # In an irregular rhythm no beat is early, so a supraventricular beat counts as normal.
    normal_chance = np.where(paced, 0, normal_chance + early_chance * irregular)
    abnormal = normal_chance <= MIN_NORMAL_CHANCE
    pause = pauses(rr_s[:, 0], normal_chance > MIN_NORMAL_CHANCE) & ~irregular

    status = np.full(len(rr_s), "ok", dtype=object)  # later lines overrule earlier ones
    status[pause | np.r_[pause[1:], False]] = "pause"
    status[~reliable_time | abnormal] = "artefact"
    status[abnormal & readable & (early_chance + ventricular_chance > false_chance)] = "ectopic"
    status[paced] = "paced"
    status[np.isnan(rr_s).any(axis=1)] = "edge"
    other_chance = np.maximum(early_chance * ~irregular, false_chance)
    ventricular = abnormal & ~paced & (ventricular_chance > other_chance)
    return Labels(status, normal_chance, ventricular, irregular), ~reliable_shape


def types_of_beats(
    status: NDArray[np.object_], normal_chance: Floats, ventricular: Bools
) -> NDArray[np.object_]:
    """Return each beat's one of `BEAT_TYPES`, or an empty string if its type cannot be told."""
    # The first of these that holds decides.
    conditions = {
        "": np.isin(status, ["artefact", "excluded"]),
        "paced": status == "paced",
        "normal": (status != "ectopic") & (normal_chance > MIN_NORMAL_CHANCE),
        "ventricular": ventricular,
        "supraventricular": status == "ectopic",
    }
    return np.select(list(conditions.values()), list(conditions), "").astype(object)


def irregularity_note(time_s: Floats, irregular: Bools) -> tuple[str, ...]:
    """Return a note on where the rhythm is irregular throughout."""
    if not irregular.any():
        return ()
    where = ""
    if not irregular.all():
        first_s, last_s = time_s[irregular][[0, -1]]
        where = f" in {irregular.sum():,} of the beats, between {first_s:.0f} and {last_s:.0f} s"
    return (
        f"the rhythm is irregular throughout{where}, as in atrial fibrillation. No beat counts as "
        "early there, so its variability is not that of a sinus rhythm.",
    )
