"""Beats for `train_marks` to learn from, and the ways in which they are varied."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

import ecg_helpers as eh
from benchmarks import datasets
from ecg_helpers.beats.marks.network import GRID, MARKS, decode, forward, inputs, step_s
from ecg_helpers.beats.networks import as_layer
from ecg_helpers.beats.shapes import commonest_shape, normalised
from ecg_helpers.features.denoising import resample

TIME_S = np.arange(-450, 650) / 500
_QRS = np.abs(TIME_S) < 0.1
_PATIENTS = 0.25  # their share of the pupil's training
_UNMARKED = np.full(len(MARKS), np.nan)
_LEADS_APART_S = np.array([0.035] * 3 + [0.02, np.inf, 0.02, 0.08, 0.06, 0.04])  # each of `MARKS`


class Example(NamedTuple):
    beat: np.ndarray  # at TIME_S
    rr_s: np.ndarray  # before and after
    marks_s: np.ndarray  # from R, NaN where there is none
    has_p: float  # NaN if it is not known


def _cut(recording):
    """Return the times, intervals and samples of the beats that the detector finds."""
    beats = eh.beats.find_beats(recording, polarity="upright")
    signal = resample(np.nan_to_num(beats.recording.signal_uv), recording.fs_hz, 500)
    inner = beats.status != "edge"
    at = (beats.time_s[inner, None] - recording.start_s + TIME_S) * 500
    return beats.time_s[inner], beats.rr_s[inner], np.interp(at, np.arange(len(signal)), signal)


def _typical(singles):
    """Return the median of the commonest shape, with the median of its marks."""
    beats, rr_s, marks_s, has_p = map(np.array, zip(*singles, strict=True))
    template = normalised(commonest_shape(beats[:, _QRS]))
    like = normalised(beats[:, _QRS]) @ template > 0.8
    like |= not like.any()
    known = [own[np.isfinite(own)] for own in marks_s[like].T]
    marks = [np.median(own) if 2 * len(own) >= like.sum() else np.nan for own in known]
    has_p = np.nan if np.isnan(has_p).all() else float(np.isfinite(marks[1]))
    return Example(np.median(beats[like], 0), np.median(rr_s[like], 0), np.array(marks), has_p)


def marked(recording, table):
    """Return a lead's typical beat and its single beats, with the cardiologists' marks."""
    singles, marks_s = [], table[list(MARKS)].to_numpy()
    with suppress(eh.ECGError, ValueError):  # no heartbeat, or no marks
        for time_s, rr_s, beat in zip(*_cut(recording), strict=True):
            row = np.abs(marks_s[:, 4] - time_s).argmin()
            if abs(marks_s[row, 4] - time_s) < 0.15:
                has_p = 1.0 if np.isfinite(marks_s[row, 1]) else 0.0 if row else np.nan
                singles.append(Example(beat, rr_s, marks_s[row] - time_s, has_p))
    return ([_typical(singles)], singles) if singles else ([], [])


def unmarked(recording):
    with suppress(eh.ECGError, ValueError):
        _, rr_s, beats = _cut(recording)
        pairs = zip(beats[:32], rr_s, strict=False)
        return [_typical([Example(beat, rr, _UNMARKED, np.nan) for beat, rr in pairs])]
    return []


def by_consensus(header, layers):
    """Return a patient's 12 typical beats, model-labelled by a network and checked across leads.

    The diagnosis says whether there is a P. A lead that misses it takes the others' marks.
    """
    has_p, found, first_s = datasets.diagnosed_p(header), [], None
    for lead in range(12):
        with suppress(eh.ECGError, ValueError):
            time_s, rr_s, beats = _cut(datasets.read(header, lead))
            example = _typical(
                [Example(*own, _UNMARKED, np.nan) for own in zip(beats, rr_s, strict=True)]
            )
            first_s = time_s if first_s is None else first_s
            away_s = time_s[:, None] - first_s
            found.append((example, np.median([min(row, key=abs) for row in away_s])))
    if len(found) < 9 or np.isnan(has_p):
        return []
    examples, lag_s = zip(*found, strict=True)
    rr_s, lag_s = np.median([e.rr_s for e in examples], axis=0), np.array(lag_s)[:, None]
    at_s = GRID * step_s(rr_s.mean())
    beats = np.array([np.interp(at_s, TIME_S, gaussian_filter1d(e.beat, 0.6)) for e in examples])
    phase = np.broadcast_to(at_s / np.where(GRID < 0, *rr_s), beats.shape)
    marks, p_chance = decode(np.array([forward(x, layers) for x in inputs(beats, phase)], float))
    marks_s = marks * step_s(rr_s.mean())
    usual_s = np.median(marks_s + lag_s, axis=0) - lag_s
    near = np.abs(marks_s - usual_s) < _LEADS_APART_S
    saw_p = near[:, :3].all(axis=1) & (p_chance > 0.5)
    if has_p and saw_p.mean() < 0.5:
        return []
    marks_s[~near] = np.nan
    marks_s[~saw_p, :3] = usual_s[~saw_p, :3]
    marks_s[:, :3] = marks_s[:, :3] if has_p else np.nan
    return [e._replace(marks_s=own, has_p=has_p) for e, own in zip(examples, marks_s, strict=True)]


def _between(first_s, last_s, edge_s):
    """Return a window that is 1 between two times, and falls smoothly outside them."""
    outside = np.maximum(first_s - TIME_S, TIME_S - last_s)
    return np.cos(np.pi / 2 * np.clip(outside / edge_s, 0, 1)) ** 2


def _above_chord(beat, first_s, last_s, edge_s=0.025):
    ends = np.interp([first_s, last_s], TIME_S, gaussian_filter1d(beat, 3))
    return (beat - np.interp(TIME_S, [first_s, last_s], ends)) * _between(first_s, last_s, edge_s)


def remade(example, rng):
    """Return a simulated relative: another P and T, repeated at an infant's rate or its own."""
    marks, has_p = example.marks_s.copy(), example.has_p
    if np.isnan(marks[[3, 5, 8]]).any() or (has_p and np.isnan(marks[:3]).any()):
        return example
    first_s = marks[0] if has_p else marks[3] - 0.05
    beat = _above_chord(example.beat, first_s - 0.02, marks[8] + 0.04)
    gain = rng.choice([1, 1, 1, -1]) * np.exp(rng.normal(0, 0.5))
    beat *= 1 + (gain - 1) * _between(marks[5] + 0.06, 2, 0.08)
    if has_p:
        p = _above_chord(beat, marks[0] - 0.005, marks[2] + 0.005) * (marks[3] > TIME_S)
        has_p, earlier_s = float(rng.random() > 0.3), rng.choice([0, 0, rng.uniform(-0.02, 0.12)])
        gain = has_p * rng.choice([1] * 7 + [-1]) * np.exp(rng.normal(0.1, 0.35))
        beat += gain * np.interp(TIME_S + earlier_s, TIME_S, p) - p
        marks[:3] = marks[:3] - earlier_s if has_p else np.nan
        first_s -= earlier_s
    rr_s = (marks[8] - first_s) * rng.uniform(0.88, 1.25)
    rr_s = rr_s if rng.random() < 0.65 else max(rr_s, example.rr_s.mean())
    train = sum(np.interp(TIME_S + k * rr_s, TIME_S, beat, 0, 0) for k in range(-2, 3))
    return Example(train, np.full(2, rr_s), marks, has_p)


def _smooth(rng, length, points):
    """Return noise of SD 1 that changes over about so many points."""
    knots = rng.normal(size=length // points + 3)
    place = np.arange(length) / points + rng.random()
    i, part = place.astype(int), np.sin(np.pi / 2 * (place % 1)) ** 2
    return 1.15 * (knots[i] + part * (knots[i + 1] - knots[i]))


def without_p(example):
    if np.isnan(example.marks_s[:3]).any():
        return example
    beat = example.beat - _above_chord(example.beat, *example.marks_s[[0, 2]], 0.012)
    return Example(beat, example.rr_s, np.r_[_UNMARKED[:3], example.marks_s[3:]], 0.0)


def recorded(example, noise, rng):
    """Return the beat as another device might have it: of either sign, slower, or noisy."""
    beat = rng.choice([1, 1, 1, -1]) * gaussian_filter1d(example.beat, rng.uniform(0.2, 1))
    beat *= np.exp(0.15 * _smooth(rng, len(TIME_S), 80))
    if rng.random() < 0.6:
        real = noise[rng.integers(len(noise) - len(beat)) :][: len(beat)]
        kinds = real / real.std(), _smooth(rng, len(beat), 300)
        beat += np.ptp(beat[_QRS]) * (rng.exponential([0.008, 0.03]) @ kinds)
    if rng.random() < 0.25:
        fs_hz = rng.uniform(100, 250)
        at_s = np.arange(TIME_S[0] + rng.random() / fs_hz, TIME_S[-1], 1 / fs_hz)
        beat = np.interp(
            TIME_S, at_s, np.interp(at_s, TIME_S, gaussian_filter1d(beat, 130 / fs_hz))
        )
    return beat


def stretchings(example, rng):
    """Yield two times for each point of `GRID`: the beat stretched unevenly, and its QRS again.

    Half the time they differ in the QRS alone, as a heart's beats do when its conduction slows.
    """
    edges_s = np.where(np.isnan(example.marks_s[[3, 5]]), [-0.04, 0.05], example.marks_s[[3, 5]])
    middle_s, half_s = edges_s.mean(), np.diff(edges_s)[0] / 2 * rng.uniform(0.8, 1.25)
    before_s, after_s = rng.uniform(0.02, [0.06, 0.12])
    for second in (False, True):
        if not second or rng.random() < 0.5:
            rate = np.exp(rng.normal(0, 0.08) + 0.08 * _smooth(rng, len(GRID), 24))
            even_s = np.cumsum(rate) * step_s(example.rr_s.mean())
            even_s -= even_s[GRID == 0] + rng.normal(0, rng.choice([0.002, 0.002, 0.012]))
        wide_s = half_s * np.exp(rng.uniform(-0.22, 0.22))
        outer_s = max(wide_s, half_s)
        knots_s = middle_s + np.array([-outer_s - before_s, -wide_s, wide_s, outer_s + after_s])
        yield even_s + np.interp(even_s, knots_s, [0, wide_s - half_s, half_s - wide_s, 0])


def batch(pools, shares, noise, pairs, rng):
    """Return two stretchings of each of some examples: inputs, times, marks on `GRID`, and P."""
    rows = []
    for k in rng.choice(len(pools), pairs, p=shares):
        example, luck = pools[k][rng.integers(len(pools[k]))], rng.random()
        example = (
            remade(example, rng) if luck < 0.22 else without_p(example) if luck < 0.32 else example
        )
        beat = recorded(example, noise, rng)
        hiss = np.ptp(beat[_QRS]) * rng.exponential(0.005) * (rng.random() < 0.6)
        hiss *= rng.normal(size=len(GRID))
        for time_s in stretchings(example, rng):
            # Neither the hiss nor the phase may give the uneven stretching away.
            rr = np.where(GRID < 0, *example.rr_s) * len(GRID) / np.ptp(time_s)
            seen = np.interp(time_s, TIME_S, beat) + hiss, GRID / rr * np.exp(rng.normal(0, 0.05))
            marks = np.interp(example.marks_s, time_s, GRID, np.nan, np.nan)
            rows.append((*seen, time_s, marks, example.has_p))
    beats, phase, *rest = map(np.array, zip(*rows, strict=True))
    return inputs(beats, phase), *(values.astype(np.float32) for values in rest)


def _in_view(typical, singles):
    """Unmark a T peak at which this lead does not turn. QTDB was marked with two in view."""
    if typical:
        slope = gaussian_filter1d(typical[0].beat, 6, order=1)
        near = np.abs(TIME_S - typical[0].marks_s[7]) < 0.025
        if len(set(slope[near] > 0)) < 2:
            for example in typical + singles:
                example.marks_s[6:8] = np.nan
    return typical, singles


def gather(ludb, qtdb):
    """Return pools of examples from these headers, and the share of training for each."""

    def pooled(found):
        found = list(found)
        return [[example for own in found for example in own[i]] for i in (0, 1)]

    def of_qtdb(channel):
        for header in qtdb:
            recording = datasets.read(header, channel).crop(590)
            yield _in_view(*marked(recording, datasets.wave_marks(header, "q1c")))

    leads = ((h, lead) for h in ludb for lead in datasets.LEADS)
    pools = pooled(
        marked(datasets.read(h, lead), datasets.wave_marks(h, lead)) for h, lead in leads
    )
    pools += pooled(of_qtdb(0)) + pooled(of_qtdb(1))
    pools.append([e for recording in datasets.unmarked_leads() for e in unmarked(recording)])
    return pools, [0.54, 0.14, 0.12, 0.04, 0.06, 0.02, 0.08]


def with_patients(pools, shares, teacher):
    """Add a pool of Challenge 2021 patients, model-labelled by the `teacher`'s layers."""
    layers = [as_layer(weights) for weights in teacher]
    patients = datasets.people("challenge-2021", held_out=False)
    pool = [example for header in patients for example in by_consensus(header, layers)]
    return [*pools, pool], [*np.multiply(shares, 1 - _PATIENTS), _PATIENTS]
