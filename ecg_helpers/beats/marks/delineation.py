"""From beats to their marks: sort them by shape, mark running templates, and follow each beat."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks
from scipy.special import expit

from ...base.arrays import Floats, Ints, even_slices
from ...base.samples import median, run_medians
from ...base.threads import in_threads
from ...recording import Recording
from ..shapes import detrended, families, norms
from . import network
from .following import follow, sample
from .network import GRID, MARKS, QRS_POINTS

_HOP = 16  # about so many beats lie between templates, each the median of twice as many
_TEMPLATES_A_TASK = 16
_BEAT_POINTS = slice(*np.searchsorted(GRID, [-59, 110]))
# Where P is taken to lie, in points before QRS starts, as far as the network doubts it.
_USUAL_P = np.array([-40.0, -27.0, -15.0])
_LEAST_APART = 1.0  # points from one mark to the next
_LEAST_P, _P_ODDS = 0.4, 4.0  # a P under this share of its neighbours' is absent; prior log odds
HAS_P = 0.3  # the chance from which a P is reported
_FLAT_T = 0.01  # of the QRS's size


class Marks(NamedTuple):
    """What `delineate` found, for each beat."""

    time_s: Floats  # `MARKS`, from the R peak. An absent P has its usual place.
    p_chance: Floats
    t_size: Floats  # as a share of the QRS's
    family: Ints  # beats of one QRS shape share a number; -1 if the shape does not recur
    noise: Floats  # how far the beat lies from its templates, in the signal's unit

    def take(self, rows: Ints | slice) -> "Marks":
        """Select beats."""
        return Marks._make(values[rows] for values in self)

    def reported_s(self) -> Floats:
        """Return the marks, with NaN for a P that is absent and for a T that is flat."""
        there = np.c_[
            self.p_chance >= HAS_P, np.ones(len(self.t_size), bool), self.t_size >= _FLAT_T
        ]
        return np.where(there.repeat(3, axis=1), self.time_s, np.nan)


def _groups(members: Ints, rr_s: Floats) -> list[tuple[Ints, Floats]]:
    """Return overlapping runs of a family's beats, with weights that fade one into the next.

    Runs centre on the beats with the longest intervals around. So the heart says where they
    fall, and they are the same wherever the file starts.
    """
    place, last = np.arange(len(members)), len(members) - 1
    longest = find_peaks(rr_s[members], distance=0.75 * _HOP)[0] if last >= 3 * _HOP else place[:0]
    edges = [0, *longest[(longest >= _HOP) & (longest <= last - _HOP)].tolist(), last]
    knots = [0]
    # A steady or drifting rhythm has few such beats, so fill the long gaps between them.
    for a, b in pairwise(edges):
        steps = (b - a) // (2 * _HOP) + 1
        knots += [a + (b - a) * k // steps for k in range(1, steps + 1)]
    if len(knots) == 2:
        return [(members, np.ones(len(members)))]
    groups = []
    for i in range(1, len(knots) - 1):
        run = slice(knots[i - 1], knots[i + 1] + 1)
        ends = float(i == 1), 1.0, float(i == len(knots) - 2)
        groups.append((members[run], np.interp(place[run], knots[i - 1 : i + 2], ends)))
    return groups


def _in_order(marks: Floats, p_chance: Floats) -> Floats:
    """Put a doubtful P in its usual place, and keep marks in order outward from the QRS."""
    belief = np.minimum(p_chance / HAS_P, 1)[:, None]
    marks[:, :3] = belief * marks[:, :3] + (1 - belief) * (marks[:, 3:4] + _USUAL_P)
    for i in range(4, len(MARKS)):
        marks[:, i] = np.maximum(marks[:, i], marks[:, i - 1] + _LEAST_APART)
    for i in (2, 1, 0):
        marks[:, i] = np.minimum(marks[:, i], marks[:, i + 1] - _LEAST_APART)
    return marks


def _kept_p(p_sizes: Floats, edges: Ints, owner: Ints) -> Floats:
    """Return the chance that each beat has its template's P. Noise is no evidence against it."""
    size, variance = p_sizes.T
    quartiles = size[np.lexsort([size, owner])][edges[:-1] + 3 * (np.diff(edges) - 1) // 4]
    whole = np.maximum(quartiles, 1)[owner]  # a template of both kinds has less
    return expit(_P_ODDS + (size - _LEAST_P * whole) * whole / variance)


def _t_sizes(templates: Floats, marks: Floats) -> Floats:
    first, last = np.minimum(marks[:, 6:7], len(GRID) - 2).astype(int), marks[:, 8:].astype(int) + 1
    t_waves = np.take_along_axis(templates, np.clip(np.arange(len(GRID)), first, last), axis=1)
    return np.ptp(t_waves, axis=1) / (np.ptp(templates[:, QRS_POINTS], axis=1) + 1e-100)


def _mark_groups(
    signal: Floats, fs_hz: float, peaks: Floats, rr_s: Floats, groups: list[Ints]
) -> Floats:
    """Return, for the beats of each group: marks in seconds, the chance of a P, T's size, noise."""
    edges = np.cumsum([0, *map(len, groups)])
    owner = np.repeat(np.arange(len(groups)), np.diff(edges))
    usual_s = np.array([median(rr_s[rows], axis=0) for rows in groups])
    steps_s = network.step_s(usual_s.mean(axis=1))
    beats = sample(signal, peaks[np.concatenate(groups)], steps_s[owner] * fs_hz, GRID)
    templates = run_medians(beats, edges)
    phase = GRID * steps_s[:, None] / np.where(GRID < 0, usual_s[:, :1], usual_s[:, 1:])
    marks, p_chance = network.mark(templates, phase)
    marks = np.ascontiguousarray(_in_order(marks, p_chance) - GRID[0])
    moved, p_sizes = follow(beats, edges, templates, marks)
    return np.column_stack(
        [
            (moved + GRID[0]) * steps_s[owner, None],
            p_chance[owner] * _kept_p(p_sizes, edges, owner),
            _t_sizes(templates, marks)[owner],
            norms(detrended(beats[:, _BEAT_POINTS] - templates[:, _BEAT_POINTS][owner])),
        ]
    )


def delineate(recording: Recording, time_s: Floats, rr_s: Floats, jobs: int | None) -> Marks:
    """Mark the waves of beats that have both their intervals.

    The network reads the median of about 32 neighbours of one shape, which has little noise
    and follows slow change. Each beat's waves are then matched to the two nearest medians.
    """
    signal, fs_hz = np.ascontiguousarray(recording.signal_uv), recording.fs_hz
    peaks, step_s = (
        (time_s - recording.start_s) * fs_hz,
        network.step_s(np.median(rr_s, keepdims=True)).item(),
    )
    family = families(sample(signal, peaks, np.full(len(peaks), step_s * fs_hz), GRID[QRS_POINTS]))
    sets = [np.flatnonzero(family == k) for k in np.unique(family[family >= 0])]
    groups = [
        g
        for members in [*sets, *np.flatnonzero(family < 0)[:, None]]
        for g in _groups(members, rr_s[:, 0])
    ]

    def work(part: slice) -> Floats:
        rows, weights = zip(*groups[part], strict=True)
        return np.concatenate(weights)[:, None] * _mark_groups(signal, fs_hz, peaks, rr_s, [*rows])

    found = np.vstack(list(in_threads(work, even_slices(len(groups), _TEMPLATES_A_TASK), jobs)))
    rows = np.concatenate([rows for rows, _ in groups])
    total = np.column_stack([np.bincount(rows, column, len(peaks)) for column in found.T])
    p_chance, t_size, noise = total[:, len(MARKS) :].T
    marks_s = step_s * _in_order(total[:, : len(MARKS)] / step_s, np.ones(len(peaks)))
    at = dict(zip(MARKS, time_s + marks_s.T, strict=True))
    # What stands before an early beat, on the top of the last one's T, is that T.
    p_chance[1:][at["p_peak"][1:] < (at["t_peak"] + at["t_end"])[:-1] / 2] = 0
    return Marks(marks_s, p_chance, t_size, family, noise)
