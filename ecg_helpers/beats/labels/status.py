"""Give each beat its status: ok, pause, artefact, ectopic, paced or edge."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from ...base.arrays import Bools, Floats, Ints, even_slices, runs
from ...base.threads import in_threads
from ..detection.qrs import LIKELY
from ..filtering import WORKING_HZ, at_working_rate
from ..shapes import detrended, neighbours, norms, running_median, snippets, wave_pace
from .beat_types import KINDS, NEIGHBOUR_STEPS, compare_with_neighbours, kind_chances

MIN_NORMAL_CHANCE = 0.85  # well over a half, because a wrong `ok` is the worse error
CHUNK_BEATS = 2048  # this many are labelled at a time
MARGIN_BEATS = NEIGHBOUR_STEPS[-1] + 32  # gives the beats at the ends of a chunk their neighbours
_TEMPLATE_BEATS = 31  # noise is measured against the mean of this many neighbours
# A beat is noisy if its deviation from that mean is over a multiple of the usual deviation. That
# limit is kept between two shares of the mean's size.
_MAX_DEVIATION_RATIO = 2.0
_MIN_DEVIATION_LIMIT = 0.7  # an SNR of 3 dB
_MAX_DEVIATION_LIMIT = 1.0  # an SNR of 0 dB
_MAX_QRS_ONSET_S = 0.15  # how long before its peak a wide QRS may begin
_MIN_PAUSE_RATIO = 1.7  # to the intervals nearby. A dropped or missed beat about doubles one.
_MIN_IRREGULAR_BEATS = 25  # a shorter irregular run does not count as an irregular rhythm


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


def _deviation(pieces: Floats, normal: Bools) -> Floats:
    """Return each beat's distance from the mean of its normal neighbours, over that mean's size."""
    beats = detrended(pieces)
    sizes = norms(beats)
    # An unusually large beat gets little weight, or one artefact would spoil the mean.
    weights = normal * np.minimum(running_median(sizes, _TEMPLATE_BEATS) / sizes, 1) ** 4 + 1e-6
    template = uniform_filter1d(beats * weights[:, None], _TEMPLATE_BEATS, axis=0, mode="mirror")
    template /= uniform_filter1d(weights, _TEMPLATE_BEATS, mode="mirror")[:, None]
    from_template = norms(beats - template) / norms(template)
    # Noise does not repeat: a beat that is like the one before or after has only changed its shape.
    between_beats = norms(np.diff(beats, axis=0)) / np.minimum(sizes[1:], sizes[:-1])
    between_beats[~(normal[1:] & normal[:-1])] = np.inf
    from_adjacent = np.minimum(np.r_[between_beats, np.inf], np.r_[np.inf, between_beats])
    return np.minimum(from_template, from_adjacent)


def _noisy_beats(signal: Floats, peaks: Ints, normal: Bools) -> Bools:
    """Flag the beats that noise has distorted, in a signal at `WORKING_HZ`."""
    rr = np.diff(peaks)
    scaled_hz = WORKING_HZ * wave_pace(peaks, WORKING_HZ)
    before = min(0.25 * np.median(rr), 0.25 * WORKING_HZ)
    after = min(0.45 * scaled_hz, 0.5 * np.median(rr))
    deviation = _deviation(snippets(signal, peaks, before, after), normal)
    # An early beat would look like noise in the beat before it, so that gets a shorter window.
    cut_short = np.r_[rr < after + _MAX_QRS_ONSET_S * scaled_hz, False]
    if cut_short.any():
        shorter = snippets(signal, peaks, before, after / 2)
        deviation[cut_short] = _deviation(shorter, normal)[cut_short]
    usual = np.quantile(deviation[normal], 0.4) if normal.any() else 0
    limit = np.clip(_MAX_DEVIATION_RATIO * usual, _MIN_DEVIATION_LIMIT, _MAX_DEVIATION_LIMIT)
    return deviation > limit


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


def classify(
    signal: Floats,
    peaks: Ints,
    rr_s: Floats,
    fs_hz: float,
    noise_chance: Floats,
    paced: Bools,
    jobs: int | None,
) -> Labels:
    """Label each beat by its timing, its shape and its noise.

    `noise_chance` is the detector's chance that noise hides each beat.
    """
    readable = noise_chance < LIKELY

    def measure_chunk(core: slice) -> Floats:
        first = max(core.start - MARGIN_BEATS, 0)
        rows = slice(first, core.stop + MARGIN_BEATS)
        piece, in_piece = working_piece(signal, peaks[rows], fs_hz)
        comparison = compare_with_neighbours(piece, in_piece, rr_s[rows])
        chances, irregular_chance = kind_chances(comparison)
        noisy = _noisy_beats(piece, in_piece, (chances[:, 0] > MIN_NORMAL_CHANCE) & readable[rows])
        return np.c_[chances, irregular_chance, noisy][core.start - first : core.stop - first]

    columns = np.vstack(list(in_threads(measure_chunk, even_slices(len(peaks), CHUNK_BEATS), jobs)))
    normal_chance, early_chance, ventricular_chance, false_chance = columns[:, : len(KINDS)].T
    irregular = sustained_irregularity(columns[:, -2])
    noisy = (columns[:, -1] > 0) | (noise_chance > LIKELY)
    # In an irregular rhythm no beat is early, so a supraventricular beat counts as normal.
    normal_chance = np.where(paced, 0, normal_chance + early_chance * irregular)
    abnormal = normal_chance <= MIN_NORMAL_CHANCE
    pause = pauses(rr_s[:, 0], normal_chance > MIN_NORMAL_CHANCE) & ~irregular

    status = np.full(len(peaks), "ok", dtype=object)  # later lines overrule earlier ones
    status[pause | np.r_[pause[1:], False]] = "pause"
    status[noisy | abnormal] = "artefact"
    status[abnormal & readable & (early_chance + ventricular_chance > false_chance)] = "ectopic"
    status[paced] = "paced"
    status[np.isnan(rr_s).any(axis=1)] = "edge"
    return Labels(status, normal_chance, (ventricular_chance > LIKELY) & ~paced, irregular)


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
