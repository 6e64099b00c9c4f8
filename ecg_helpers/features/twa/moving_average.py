"""Alternans by the modified moving average, with a surrogate test; and which beats are odd."""

import numpy as np

from ...base.arrays import Bools, Floats, Ints
from ...base.compiled import cached

_PLAIN = 0.9  # the share of beats that must follow a pattern for it to overrule the rhythm


@cached()
def phases(beats: Floats, order: Ints, numbers: Ints, breaks: Bools) -> tuple[Ints, int]:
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


def with_silent_flip(beats: Floats, numbers: Ints, breaks: Bools) -> Bools:
    """Add a break where plain alternans changes phase, though the rhythm shows nothing."""
    parity, _ = phases(beats, np.arange(len(beats)), numbers, breaks)
    signed = (1 - 2 * parity)[:, None] * beats
    patterns = 2 * np.cumsum(signed, axis=0) - signed.sum(axis=0)  # with a flip after each beat
    last = int(np.square(patterns).sum(axis=1).argmax())
    index = np.arange(len(beats))
    agree = (signed @ patterns[last] > 0) == (index <= last)
    plain = agree.mean() >= _PLAIN and 2 <= last < len(beats) - 3
    return breaks | (plain & (index == last + 1))


@cached()
def _moving_average(beats: Floats, orders: Ints, numbers: Ints, breaks: Bools) -> Floats:
    """Return the alternans of the beats in each order, and how often its phase flipped."""
    out, points = np.empty((len(orders), 2)), beats.shape[1]
    for k, order in enumerate(orders):
        parity, flips = phases(beats, order, numbers, breaks)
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


def moving_average(
    beats: Floats, numbers: Ints, surrogates: int, rng: np.random.Generator
) -> dict[str, float]:
    """Measure the alternans of ST-T segments, whose places in the rhythm are `numbers`."""
    beats = beats - beats.mean(axis=0)
    breaks = with_silent_flip(beats, numbers, np.diff(numbers, prepend=-2) > 1)
    sizes, flips = _moving_average(beats, _orders(breaks, surrogates, rng), numbers, breaks).T
    return {"twa_uv": sizes[0], "p_value": (sizes >= sizes[0]).mean(), "n_phase_flips": flips[0]}
