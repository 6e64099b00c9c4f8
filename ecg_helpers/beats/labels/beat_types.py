"""Tell normal beats from ectopic and false ones, by timing and by shape.

Each beat is compared with its neighbours, near and far. A small network first judges which
beats are normal with no such knowledge; a second then judges each against those. So the normal
shape need not be the commonest. ``scripts/train_beats.py`` trains both.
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
from ..shapes import closeness, likeness, neighbours, running_median, snippets, wave_pace

KINDS = ("normal", "supraventricular", "ventricular", "false")
ROUNDS, DILATIONS = ("labels_first", "labels"), (1, 2, 4, 8, 1)
STEPS = np.r_[1:11, 13, 17, 22, 29, 37, 48, 61, 78, 101, 131]  # in beats, to the neighbours
_NEAR = np.exp(-np.abs(np.r_[-STEPS[::-1], STEPS]) / 8.0).astype(np.float32)
# The QRS, what follows it, and what precedes it: in samples at 75 bpm, from R.
_WINDOWS = np.arange(-20, 21), np.arange(-12, 76, 3), np.arange(-52, -11, 2)
_SHIFT = 3


class Comparison(NamedTuple):
    """What is measured once, for both rounds."""

    others: Ints  # each beat's neighbours
    pairs: Singles  # against each: three closenesses, and relative size and width as 3 log
    same_size: Singles  # from 0 to 1
    kin: Singles  # the same, for size and shape together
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
    sizes = np.c_[np.log(swing) - np.log(swing).mean(), own[:, :2]].T.astype(np.float32)
    relative = [np.clip(values[:, None] - values[others], -2, 2) for values in sizes]
    pairs = np.stack([*map(closeness, matches), *(3 * each for each in relative)], axis=-1)
    same_size = (others >= 0) * np.exp(-2 * relative[0] ** 2)
    kin = same_size / (1 + np.exp(40 * (0.88 - matches[0])))
    return Comparison(others, pairs, same_size, kin, own, np.log(rr_s))


@kernel
def _weigh(values: Singles, rows: Ints, weights: Singles, out: Singles) -> None:
    for i in range(len(rows)):
        sums, weight = zeros(values, 8), 1e-3
        for j in range(rows.shape[1]):
            sums += weights[i, j] * load(values[rows[i, j]], 0, 8)
            weight += weights[i, j]
        store(out, 8 * i, 1 / weight * sums)


def _mean(values: NDArray[Any], others: Ints | None, weights: NDArray[Any]) -> Singles:
    """Average up to eight values over each beat's neighbours; too little weight shrinks it to 0.

    The values are those of the beats, which `others` picks from, or else those of each pair.
    """
    rows = np.arange(weights.size).reshape(weights.shape) if others is None else others
    count = values.shape[-1]
    padded, out = (np.zeros((n, 8), np.float32) for n in (values.size // count, len(rows)))
    padded[:, :count] = values.reshape(-1, count)
    _weigh(padded, rows.astype(np.int64, copy=False), weights.astype(np.float32, copy=False), out)
    return out[:, :count]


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
    there, found = others >= 0, []
    of_both, of_three = (there * each.astype(np.float32)[others] for each in (both, three))
    # Ones are averaged too, to tell how far the mean has shrunk.
    levels, steps = np.c_[np.nan_to_num(before), np.ones(len(step))], np.nan_to_num(np.abs(step))
    for reach in (_NEAR, 1.0):
        level, share = _mean(levels, others, reach * of_both).T
        level = (level - share * usual)[:, None]
        wobble = _mean(steps[:, None], others, reach * of_three) + 0.015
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
    others, pairs, same_size, kin, own, log_rr = seen
    there, of_others = others >= 0, normal.astype(np.float32)[others]
    trusted, vouched = there * of_others, same_size * of_others
    nearby = trusted * (_NEAR + 0.03)
    against_normal = _mean(pairs, None, nearby)
    apart = against_normal - _mean(against_normal, others, nearby)
    best = [np.sort(vouched * pairs[..., i], axis=1)[:, [-1, -3]] for i in range(3)]

    # What beats of this shape are like, and beats of any other: early, wide, with a P, normal?
    before, after = log_rr.T
    early = np.nan_to_num(np.c_[after - before, np.diff(before, prepend=np.nan)])
    p_repeats = _mean(pairs[..., 2:3], None, kin)
    traits = np.c_[
        3 * np.clip(early, -1, 1),
        3 * own[:, :2],
        p_repeats,
        2 * normal,
        filled_median(before, 3) * 3,
    ]
    kindred = kin.sum(axis=1, keepdims=True)
    of_kin = (traits + kindred * _mean(traits, others, kin)) / (1 + kindred)
    strangers = there * (1 - kin) ** 2 + 1e-4
    weight = strangers.sum(axis=1, keepdims=True)
    contrast = _mean(traits, others, strangers) - of_kin * weight / (weight + 1e-3)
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
