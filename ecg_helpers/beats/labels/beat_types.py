"""Tell normal beats from ectopic and false ones, by timing and by shape.

Each beat is compared with its neighbours, near and far. A first network picks out the normal beats,
without being told which neighbours are normal. A second then judges each beat against those, so the
normal shape need not be the commonest.

``scripts/train_beats.py`` trains both, and must be run again if a feature changes. The factors and
offsets in the features only bring them to a similar range, and keep logarithms finite.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax

from ...base.arrays import Floats, Ints, Singles
from ...base.compiled import kernel
from ...base.lanes import load, store, zeros
from ..detection.candidates import qrs_band
from ..filtering import WORKING_HZ
from ..networks import read_sequence
from ..shapes import (
    log_similarity,
    neighbour_correlations,
    neighbours,
    running_median,
    snippets,
    wave_pace,
)

KINDS = ("normal", "supraventricular", "ventricular", "false")
ROUNDS = ("labels_first", "labels")  # the names of the two networks
DILATIONS = (1, 2, 4, 8, 1)
NEIGHBOUR_STEPS = np.r_[1:11, 13, 17, 22, 29, 37, 48, 61, 78, 101, 131]  # in beats, on each side
# A weight for each neighbour, which falls with its distance.
_NEARNESS = np.exp(-np.r_[NEIGHBOUR_STEPS[::-1], NEIGHBOUR_STEPS] / 8.0).astype(np.float32)
# The QRS, the QRS with its T wave, and the P wave: in samples at 75 bpm, from R.
_WINDOWS = np.arange(-20, 21), np.arange(-12, 76, 3), np.arange(-52, -11, 2)
_MAX_SHIFT_SAMPLES = 3  # by which two beats may be out of line when they are compared


class Comparison(NamedTuple):
    """What is measured once, for both networks. The first four have a column for each neighbour."""

    neighbour_rows: Ints  # -1 beyond an end of the recording
    pair_features: Singles  # similarity in the three windows, then relative size and two widths
    size_similarity: Singles  # 0 to 1
    qrs_similarity: Singles  # 0 to 1, for size and shape together
    own_features: Floats  # the logs of two measures of QRS width, and of the noise
    log_rr: Floats  # before and after each beat, with NaN at an end


def compare_with_neighbours(signal: Floats, peaks: Ints, rr_s: Floats) -> Comparison:
    """Measure consecutive beats in a signal at `WORKING_HZ`, and compare them."""
    pace = wave_pace(peaks, WORKING_HZ)
    qrs = snippets(signal, peaks, 24 * pace, 24 * pace)
    height = np.ptp(qrs, axis=1) + 1e-150
    width_by_slope = 0.5 / (np.abs(np.diff(qrs)).max(axis=1) / height + 0.02)
    baseline = np.linspace(qrs[:, 0], qrs[:, -1], qrs.shape[1], axis=1)
    width_by_area = np.abs(qrs - baseline).sum(axis=1) / height / 8 + 0.1
    in_band = np.abs(snippets(qrs_band(signal), peaks, 60 * pace, 80 * pace, step=2))
    noise = np.sort(in_band, axis=1)[:, in_band.shape[1] // 2]
    own_features = np.log(np.c_[width_by_slope, width_by_area, 50 * noise / height + 0.1])

    others = neighbours(len(peaks), NEIGHBOUR_STEPS)
    windows = [np.round(pace * window).astype(np.int64) for window in _WINDOWS]
    correlations = [
        neighbour_correlations(signal, peaks, others, window, _MAX_SHIFT_SAMPLES)
        for window in windows
    ]
    log_height = np.log(height) - np.log(height).mean()
    log_sizes = np.c_[log_height, own_features[:, :2]].T.astype(np.float32)
    log_ratios = [np.clip(values[:, None] - values[others], -2, 2) for values in log_sizes]
    per_pair = [*map(log_similarity, correlations), *(3 * ratio for ratio in log_ratios)]
    size_similarity = (others >= 0) * np.exp(-2 * log_ratios[0] ** 2)
    return Comparison(
        neighbour_rows=others,
        pair_features=np.stack(per_pair, axis=-1),
        size_similarity=size_similarity,
        # This is a smooth step, from unlike to alike, at a correlation of 0.88.
        qrs_similarity=size_similarity / (1 + np.exp(40 * (0.88 - correlations[0]))),
        own_features=own_features,
        log_rr=np.log(rr_s),
    )


@kernel
def _weighted_means(values: Singles, rows: Ints, weights: Singles, out: Singles) -> None:
    for i in range(len(rows)):
        sums, weight = zeros(values, 8), 1e-3
        for j in range(rows.shape[1]):
            sums += weights[i, j] * load(values[rows[i, j]], 0, 8)
            weight += weights[i, j]
        store(out, 8 * i, 1 / weight * sums)


def _neighbour_mean(values: NDArray[Any], others: Ints, weights: NDArray[Any]) -> Singles:
    """Average up to eight columns of values over each beat's neighbours.

    The mean shrinks toward 0 where the neighbours have hardly any weight.
    """
    columns = values.shape[1]
    padded = np.zeros((len(values), 8), np.float32)
    padded[:, :columns] = values
    out = np.zeros((len(others), 8), np.float32)
    weights = weights.astype(np.float32, copy=False)
    _weighted_means(padded, others.astype(np.int64, copy=False), weights, out)
    return out[:, :columns]


def _pair_mean(values: Singles, weights: NDArray[Any]) -> Singles:
    """Do as `_neighbour_mean` does, for values of shape (beats, neighbours, columns)."""
    rows = np.arange(weights.size).reshape(weights.shape)
    return _neighbour_mean(values.reshape(-1, values.shape[-1]), rows, weights)


def filled_median(values: Floats, size: int) -> Floats:
    """Return the running median of values, some of which are NaN."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.zeros(len(values))
    return np.interp(np.arange(len(values)), known, running_median(values[known], size))


def timing_features(log_rr: Floats, others: Ints, normal_chance: Floats) -> Floats:
    """Compare each beat's intervals with the usual ones, and with how much those vary."""
    before, after = log_rr.T
    usual = filled_median(before, 9)
    change = after - before
    # An interval counts if both its beats are normal, and a change of interval if all three are.
    normal_interval = normal_chance * np.r_[0, normal_chance[:-1]] * np.isfinite(before)
    normal_change = normal_interval * np.r_[normal_chance[1:], 0] * np.isfinite(after)
    interval_weights = (others >= 0) * normal_interval.astype(np.float32)[others]
    change_weights = (others >= 0) * normal_change.astype(np.float32)[others]
    # Ones are averaged too, to tell how far the mean has shrunk.
    intervals_and_ones = np.c_[np.nan_to_num(before), np.ones(len(before))]
    change_size = np.nan_to_num(np.abs(change))[:, None]

    features = []
    for nearness in (_NEARNESS, 1.0):  # the near neighbours, and then all of them
        mean, shrinkage = _neighbour_mean(intervals_and_ones, others, nearness * interval_weights).T
        normal_offset = mean - shrinkage * usual
        deviation = np.c_[before - usual, after - usual] - normal_offset[:, None]
        variability = _neighbour_mean(change_size, others, nearness * change_weights) + 0.015
        features += [
            4 * deviation,
            np.arcsinh(np.c_[deviation, change] / variability),
            np.log(variability / 0.05),
        ]
    previous_change = np.r_[np.nan, change[:-1]]
    features += [
        np.arcsinh(15 * np.c_[change, previous_change, change + previous_change]),
        *(np.log(filled_median(np.abs(change), size) / 0.05 + 0.2) for size in (11, 41)),
        usual,
        4 * (usual - filled_median(before, 101)),
    ]
    return np.c_[np.clip(np.nan_to_num(np.column_stack(features)), -5, 5), np.isnan(log_rr)]


def _same_shape_features(
    comparison: Comparison, normal_chance: Floats, p_similarity: Singles
) -> list[Floats]:
    """Return how common each beat's shape is, its beats' traits, and how other shapes differ."""
    others, similarity = comparison.neighbour_rows, comparison.qrs_similarity
    exists = others >= 0
    shares = [
        (similarity * nearness).sum(axis=1) / ((exists * nearness).sum(axis=1) + 0.1)
        for nearness in (_NEARNESS, 1)
    ]
    before, after = comparison.log_rr.T
    rr_changes = np.nan_to_num(np.c_[after - before, np.diff(before, prepend=np.nan)])
    traits = np.c_[
        3 * np.clip(rr_changes, -1, 1),  # columns 0 and 1: is it early?
        3 * comparison.own_features[:, :2],  # 2 and 3: is it wide?
        p_similarity,  # 4: does it have a P wave?
        2 * normal_chance,  # 5
        3 * filled_median(before, 3),  # 6
    ]
    same_count = similarity.sum(axis=1, keepdims=True)
    same_sum = traits + same_count * _neighbour_mean(traits, others, similarity)
    same_traits = same_sum / (1 + same_count)  # the beat itself is counted too
    dissimilarity = exists * (1 - similarity) ** 2 + 1e-4
    other_traits = _neighbour_mean(traits, others, dissimilarity)
    # That mean has shrunk if there are few other shapes, so we shrink `same_traits` as much.
    other_count = dissimilarity.sum(axis=1, keepdims=True)
    contrast = other_traits - same_traits * other_count / (other_count + 1e-3)
    return [*shares, same_traits[:, [0, 1, 4, 5]], contrast]


def beat_features(comparison: Comparison, normal_chance: Floats) -> Floats:
    """Return a row of features for each beat, given how likely each is to be normal."""
    others, pairs = comparison.neighbour_rows, comparison.pair_features
    exists = others >= 0
    neighbour_is_normal = normal_chance.astype(np.float32)[others]
    normal_weights = exists * neighbour_is_normal
    near_normal_weights = normal_weights * (_NEARNESS + 0.03)
    against_normal = _pair_mean(pairs, near_normal_weights)
    # The same measure for the normal beats themselves shows how much they differ anyway.
    among_normal = _neighbour_mean(against_normal, others, near_normal_weights)
    # In each window, take the best and third best match with a normal beat of the same size.
    match_weights = comparison.size_similarity * neighbour_is_normal
    best_matches = [np.sort(match_weights * pairs[..., i], axis=1)[:, [-1, -3]] for i in range(3)]
    p_similarity = _pair_mean(pairs[..., 2:3], comparison.qrs_similarity)
    features = [
        np.ones(len(others)),  # tells a real row from the zeros that pad a sequence
        normal_chance,
        exists.mean(axis=1),
        normal_weights.sum(axis=1) / (exists.sum(axis=1) + 0.1),
        comparison.own_features,
        p_similarity,
        against_normal,
        against_normal - among_normal,
        *best_matches,
        *_same_shape_features(comparison, normal_chance, p_similarity),
        timing_features(comparison.log_rr, others, normal_chance),
    ]
    return np.column_stack(features)


def kind_chances(comparison: Comparison, rounds: tuple[str, ...] = ROUNDS) -> tuple[Floats, Floats]:
    """Return each beat's chance of each of `KINDS`, and the chance that its rhythm is irregular."""
    chances = np.ones((len(comparison.log_rr), 1))  # at first, every beat is taken to be normal
    irregular_chance = np.zeros(len(comparison.log_rr))
    for name in rounds:
        scores = read_sequence(beat_features(comparison, chances[:, 0]), name, DILATIONS)
        chances = softmax(scores[:, : len(KINDS)], axis=1)
        irregular_chance = expit(scores[:, len(KINDS)])
    return chances, irregular_chance
