"""Train the network that judges lists of RR intervals: python -m scripts.train_timing."""

import numpy as np
import torch
from torch import nn

from ecg_helpers.beats.labels import beat_types, intervals

from . import beat_examples as examples
from .networks import save
from .train_beats import gather, joined, train


def _breathing(rng):
    """Return a simulated sinus rhythm: from nearly even, to breaths of under three beats."""
    count, usual_s = round(examples.between(20, 200, rng)), examples.between(0.3, 1.2, rng)
    beats = examples.between(2.2, 9, rng), examples.between(7, 60, rng)  # in each wave
    drift = rng.choice([0, 0.1]) * rng.normal(size=(2, count))
    phase = np.cumsum(1 + drift, axis=1) / np.c_[list(beats)] + rng.random((2, 1))
    depths = examples.between(0.002, 0.028 * min(beats[0], 4), rng), rng.uniform(0, 0.06)
    noise = rng.normal(0, examples.between(0.001, 0.05, rng), count)
    return usual_s * (1 + depths @ np.sin(2 * np.pi * phase) + noise)


def _rhythm(rng):
    """Return intervals in seconds, the kind of the beat that ends each, and if it is irregular."""
    style = rng.random()
    if style < 0.3:
        real = examples.excerpt("holters", rng, examples.between(20, 300, rng))
        speed = examples.between(0.8, 1.25 if rng.random() < 0.7 else 2, rng)
        return np.diff(real.peaks) / real.fs_hz / speed, real.kinds[1:], real.irregular[1:]
    if style < 0.7:
        rr_s = examples.sinus_rhythm(rng) if style < 0.5 else _breathing(rng)
        kinds = np.zeros(len(rr_s), int)
        for i in np.flatnonzero(rng.random(len(rr_s) - 1) < rng.choice([0, 0, 0.01, 0.04])):
            early_s, kinds[i] = rr_s[i] * rng.uniform(0.18, 0.5), examples.EARLY
            rr_s[i : i + 2] += early_s * np.array([-1, min(rng.uniform(0, 2), 1)])
        return rr_s, kinds, np.zeros(len(rr_s))
    irregular = style > 0.96
    rr, kinds = examples.rhythm(irregular, rng)
    odd = kinds > examples.NORMAL
    if 0 < odd.mean() < 1 and np.median(rr[odd]) > 0.88 * np.median(rr[~odd]):
        kinds = np.where(odd, examples.UNKNOWN, kinds)  # only shape would tell
    if irregular or np.median(rr) > 10:  # these are in no unit
        rr *= examples.between(0.35, 1.2, rng) / np.median(rr)
    return rr, kinds, np.full(len(rr), float(irregular))


def example(rng):
    """Return intervals' features; and whether each is normal, and its rhythm irregular."""
    rr_s, kinds, irregular = _rhythm(rng)
    if len(rr_s) < 8:
        return None
    time_s, kinds = np.r_[0, np.cumsum(rr_s)], np.r_[examples.UNKNOWN, kinds]
    irregular, number = np.r_[irregular[0], irregular], np.arange(len(time_s), dtype=float)
    if rng.random() < 0.35:  # as a detector errs: it misses beats, adds some, and misplaces some
        missed, added, moved = (
            rng.random(len(rr_s) + 1) < examples.between(0.003, 0.08, rng) * rng.integers(2)
            for _ in range(3)
        )
        missed |= np.roll(missed, 1) & (rng.random(len(missed)) < 0.3)
        before_s, after_s = np.r_[rr_s[0], rr_s], np.r_[rr_s, rr_s[-1]]
        shift = rng.choice([-1, 1], len(moved)) * rng.uniform(0.15, 0.4, len(moved))
        false_s = (time_s + after_s * rng.uniform(0.2, 0.8, len(added)))[added]
        time_s = np.r_[(time_s + moved * shift * np.minimum(before_s, after_s))[~missed], false_s]
        kinds = np.r_[np.where(moved, examples.FALSE, kinds)[~missed], 0 * false_s + examples.FALSE]
        irregular = np.r_[irregular[~missed], irregular[added]]
        number = np.r_[number[~missed], number[added] + 0.5]
        order = np.argsort(time_s)
        time_s, kinds, irregular, number = (x[order] for x in (time_s, kinds, irregular, number))
    tick_hz = rng.choice([100, 128, 250, 1000, 1000])
    rr_s = np.maximum(np.diff(np.round(time_s * tick_hz), prepend=np.nan), 1) / tick_hz
    rr_s[rng.random(len(rr_s)) < rng.choice([0, 0, 0.01])] = np.nan
    ends = np.c_[kinds, np.roll(kinds, 1)]
    odd = (ends > examples.NORMAL).any(axis=1) | (np.diff(number, prepend=-1) != 1)
    unknown = np.isnan(rr_s) | (~odd & (ends == examples.UNKNOWN).any(axis=1))
    return intervals.interval_features(rr_s), np.c_[np.where(unknown, np.nan, ~odd), irregular]


def loss(scores, truth):
    weights = truth.isfinite() * torch.tensor([1.0, 0.3])
    return nn.functional.binary_cross_entropy_with_logits(
        scores[..., :2], truth.nan_to_num(), weights
    )


def main():
    torch.set_num_threads(1)
    data = joined(gather(example, 40_000, seed=2))
    save("timing", train(*data, loss, 4, beat_types.DILATIONS, steps=6_000, blur=(0.03, 0.1)))


if __name__ == "__main__":
    main()
