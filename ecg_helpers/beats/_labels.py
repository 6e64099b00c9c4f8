"""Tell normal beats from ectopic and false ones, by timing and by shape.

Each beat is compared with its neighbours, near and far. A small network first judges which
beats are normal with no such knowledge; a second then judges each against those. So the normal
shape need not be the commonest. ``scripts/train_beats.py`` trains both.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from .._base.arrays import Floats, Ints
from ._candidates import qrs_band
from ._networks import read_sequence
from ._shapes import closeness, likeness, neighbours, running_median, snippets, wave_pace
from .filtering import WORKING_HZ

KINDS = ("normal", "supraventricular", "ventricular", "false")
ROUNDS, DILATIONS = ("labels_first", "labels"), (1, 2, 4, 8, 1)
STEPS = np.r_[1:11, 13, 17, 22, 29, 37, 48, 61, 78, 101, 131]  # in beats, to the neighbours
_NEAR = np.exp(-np.abs(np.r_[-STEPS[::-1], STEPS]) / 8.0)
# The QRS, what follows it, and what precedes it: in samples at 75 bpm, from R.
_WINDOWS = np.arange(-20, 21), np.arange(-12, 76, 3), np.arange(-52, -11, 2)
_SHIFT = 3


class Comparison(NamedTuple):
    """What is measured once, for both rounds."""

    others: Ints  # each beat's neighbours
    pairs: Floats  # against each: three likenesses, and the logs of relative size and width
    own: Floats  # log width, in two ways, and log noise
    log_rr: Floats  # before and after, NaN at an end


def compare(signal: Floats, at: Ints, rr_s: Floats) -> Comparison:
    """Compare consecutive beats in a signal at `WORKING_HZ`."""
    pace, others = wave_pace(at, WORKING_HZ), neighbours(len(at), STEPS)
    windows = [np.round(pace * window).astype(np.int64) for window in _WINDOWS]
    matches = [likeness(signal, at, others, window, _SHIFT) for window in windows]
    qrs = snippets(signal, at, 24 * pace, 24 * pace)
    slope, swing = np.abs(np.diff(qrs)), np.ptp(qrs, axis=1) + 1e-150
    area = np.abs(qrs - np.linspace(qrs[:, 0], qrs[:, -1], qrs.shape[1], axis=1)).sum(axis=1)
    rough = np.abs(snippets(qrs_band(signal), at, 60 * pace, 80 * pace, step=2))
    quiet = np.sort(rough, axis=1)[:, rough.shape[1] // 2]
    own = np.c_[
        0.5 / (slope.max(axis=1) / swing + 0.02), area / swing / 8 + 0.1, 50 * quiet / swing + 0.1
    ]
    own = np.log(own)
    relative = [
        np.clip(values[:, None] - values[others], -2, 2) for values in (np.log(swing), *own.T[:2])
    ]
    return Comparison(others, np.stack([*matches, *relative], axis=-1), own, np.log(rr_s))


def _mean(values: Floats, weights: Floats) -> Floats:
    """Average over each beat's neighbours. With too little weight, the answer shrinks to 0."""
    return np.einsum("nj,njk->nk", weights, values) / (weights.sum(axis=1, keepdims=True) + 1e-3)


def filled_median(values: Floats, size: int) -> Floats:
    """Return the running median of values, some of which are NaN."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.zeros(len(values))
    return np.interp(np.arange(len(values)), known, running_median(values[known], size))


def timing(log_rr: Floats, others: Ints, normal: Floats) -> Floats:
    """Set each beat's intervals against the usual ones, and against how much those vary."""
    before, after = log_rr.T
    usual, step = filled_median(before, 9), after - before
    both = normal * np.r_[0, normal[:-1]] * np.isfinite(before)  # an interval's ends are normal
    three = both * np.r_[normal[1:], 0] * np.isfinite(after)
    found = []
    for reach in (_NEAR, 1.0):
        weights = reach * (others >= 0)
        level = _mean(
            np.nan_to_num(before[others] - usual[:, None])[..., None], weights * both[others]
        )
        wobble = _mean(np.nan_to_num(np.abs(step))[others, None], weights * three[others]) + 0.015
        off = np.c_[before - usual, after - usual] - level
        found += [4 * off, np.arcsinh(np.c_[off, step] / wobble), np.log(wobble / 0.05)]
    last_step = np.r_[np.nan, step[:-1]]
    spread = [np.log(filled_median(np.abs(step), size) / 0.05 + 0.2) for size in (11, 41)]
    jumps = np.arcsinh(15 * np.c_[step, last_step, step + last_step])
    rows = np.column_stack(
        [*found, jumps, *spread, usual, 4 * (usual - filled_median(before, 101))]
    )
    return np.c_[np.clip(np.nan_to_num(rows), -5, 5), np.isnan(log_rr)]


def describe(seen: Comparison, normal: Floats) -> Floats:
    """Return a row of features for each beat, given how likely each is to be normal."""
    others, pairs, own, log_rr = seen
    there, alike = others >= 0, closeness(pairs[..., :3])
    spread = np.concatenate([alike, 3 * pairs[..., 3:]], axis=-1)
    trusted = there * normal[others]
    against_normal = _mean(spread, trusted * (_NEAR + 0.03))
    apart = against_normal - _mean(against_normal[others], trusted * (_NEAR + 0.03))
    same_size = np.exp(-2 * pairs[..., 3] ** 2)
    best = [np.sort(trusted * same_size * alike[..., i], axis=1)[:, [-1, -3]] for i in range(3)]

    # What beats of this shape are like, and beats of any other: early, wide, with a P, normal?
    kin = there * same_size * expit(40 * (pairs[..., 0] - 0.88))
    before, after = log_rr.T
    early = np.nan_to_num(np.c_[after - before, np.diff(before, prepend=np.nan)])
    p_repeats = _mean(alike[..., 2:], kin)
    traits = np.c_[
        3 * np.clip(early, -1, 1),
        3 * own[:, :2],
        p_repeats,
        2 * normal,
        filled_median(before, 3) * 3,
    ]
    of_kin = (traits + kin.sum(axis=1, keepdims=True) * _mean(traits[others], kin)) / (
        1 + kin.sum(axis=1, keepdims=True)
    )
    contrast = _mean(traits[others] - of_kin[:, None], there * (1 - kin) ** 2 + 1e-4)
    shares = [
        (kin * reach).sum(axis=1) / ((there * reach).sum(axis=1) + 0.1) for reach in (_NEAR, 1)
    ]
    return np.column_stack(
        [
            np.ones(len(own)),  # which a blank row is not
            normal,
            there.mean(axis=1),
            trusted.sum(axis=1) / (there.sum(axis=1) + 0.1),
            own,
            p_repeats,
            against_normal,
            apart,
            *best,
            *shares,
            of_kin[:, [0, 1, 4, 5]],
            contrast,
            timing(log_rr, others, normal),
        ]
    )


def judge(seen: Comparison, rounds: tuple[str, ...] = ROUNDS) -> tuple[Floats, Floats]:
    """Return each beat's chances of `KINDS`, and that its rhythm is irregular throughout."""
    chances, irregular = np.ones((len(seen.own), 1)), np.zeros(len(seen.own))
    for name in rounds:
        scores = read_sequence(describe(seen, chances[:, 0]), name, DILATIONS)
        chances, irregular = softmax(scores[:, : len(KINDS)], axis=1), expit(scores[:, len(KINDS)])
    return chances, irregular
