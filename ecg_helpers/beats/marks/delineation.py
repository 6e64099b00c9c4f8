"""From beats to their marks: sort them by shape, mark running templates, and follow each beat."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks
from scipy.special import expit

from ...base.arrays import Floats, Ints, even_slices
from ...base.samples import median
from ...base.threads import in_threads
from ...recording import Recording, sample_position
from ..shapes import detrended, norms, shape_families
from . import network
from .following import follow_waves, resample_beats
from .network import GRID, MARKS, QRS_POINTS

_TEMPLATE_SPACING_BEATS = 16  # roughly. Each template is made from twice as many.
_MIN_WEIGHTED_BEATS = 5  # among fewer, the noisy ones cannot be told
_TEMPLATES_PER_TASK = 16
_NOISE_POINTS = slice(*np.searchsorted(GRID, [-59, 110]))  # from about P's onset to T's end
_USUAL_P_POINTS = np.array([-40.0, -27.0, -15.0])  # P's three marks, from the QRS onset
_MIN_MARK_GAP_POINTS = 1.0  # so that no wave has a length of 0
_MIN_P_SHARE = 0.4  # of its neighbours' size. A smaller P is taken to be absent.
_P_PRIOR_LOG_ODDS = 4.0  # that a beat has its template's P, so that a noisy beat keeps it
MIN_P_CHANCE = 0.3  # a less likely P is not reported
_MIN_T_SHARE = 0.01  # of the QRS's size. A flatter T is not reported.
PQ_BEFORE_QRS_S = 0.01  # the level of the PQ segment is read this long before the QRS onset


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
        has_p = self.p_chance >= MIN_P_CHANCE
        has_t = self.t_size >= _MIN_T_SHARE
        present = np.c_[has_p, np.ones_like(has_p), has_t]
        return np.where(present.repeat(3, axis=1), self.time_s, np.nan)


def recurring_shapes(family: Ints) -> list[Ints]:
    """Return the indices of the beats of each shape that recurs."""
    return [np.flatnonzero(family == number) for number in np.unique(family[family >= 0])]


def beats_by_shape(family: Ints) -> list[Ints]:
    """Return the indices of each shape's beats. A beat whose shape does not recur is alone."""
    return [*recurring_shapes(family), *np.flatnonzero(family < 0)[:, None]]


def _template_groups(members: Ints, rr_s: Floats) -> list[tuple[Ints, Floats]]:
    """Return overlapping runs of a family's beats, with weights that fade one run into the next.

    Runs centre on the beats whose intervals are locally the longest. So they do not depend on
    where the file starts.
    """
    spacing = _TEMPLATE_SPACING_BEATS
    last = len(members) - 1
    longest = []
    if last >= 3 * spacing:
        peaks = find_peaks(rr_s[members], distance=0.75 * spacing)[0]
        longest = peaks[(peaks >= spacing) & (peaks <= last - spacing)].tolist()
    # A steady or drifting rhythm has few such beats, so fill the long gaps between them.
    knots = [0]
    for start, stop in pairwise([0, *longest, last]):
        steps = (stop - start) // (2 * spacing) + 1
        knots += [start + (stop - start) * k // steps for k in range(1, steps + 1)]
    if len(knots) == 2:
        return [(members, np.ones(len(members)))]
    groups = []
    for i in range(1, len(knots) - 1):
        run = np.arange(knots[i - 1], knots[i + 1] + 1)
        # A weight falls to 0 at the next knots, except at the ends, which no other run covers.
        knot_weights = float(i == 1), 1.0, float(i == len(knots) - 2)
        groups.append((members[run], np.interp(run, knots[i - 1 : i + 2], knot_weights)))
    return groups


def _in_order(marks: Floats, p_chance: Floats) -> Floats:
    """Move an uncertain P toward its usual place, and order the marks outward from QRS onset."""
    qrs_onset = MARKS.index("qrs_onset")
    p_weight = np.minimum(p_chance / MIN_P_CHANCE, 1)[:, None]
    usual_p = marks[:, [qrs_onset]] + _USUAL_P_POINTS
    marks[:, :qrs_onset] = p_weight * marks[:, :qrs_onset] + (1 - p_weight) * usual_p
    for i in range(qrs_onset + 1, len(MARKS)):
        marks[:, i] = np.maximum(marks[:, i], marks[:, i - 1] + _MIN_MARK_GAP_POINTS)
    for i in reversed(range(qrs_onset)):
        marks[:, i] = np.minimum(marks[:, i], marks[:, i + 1] - _MIN_MARK_GAP_POINTS)
    return marks


def _own_p_chance(size: Floats, variance: Floats, edges: Ints, group: Ints) -> Floats:
    """Return the chance that each beat has its template's P, from the size that it has there."""
    # If only some beats have a P, the template's is too small. The upper quartile is a full one.
    sorted_in_groups = size[np.lexsort([size, group])]
    upper_quartiles = sorted_in_groups[edges[:-1] + 3 * (np.diff(edges) - 1) // 4]
    full_size = np.maximum(upper_quartiles, 1)[group]
    return expit(_P_PRIOR_LOG_ODDS + (size - _MIN_P_SHARE * full_size) * full_size / variance)


def _t_sizes(templates: Floats, marks: Floats) -> Floats:
    """Return the peak-to-peak size of each template's T wave, as a share of its QRS's."""
    first = np.minimum(marks[:, [MARKS.index("t_onset")]], len(GRID) - 2).astype(int)
    last = marks[:, [MARKS.index("t_end")]].astype(int) + 1
    t_waves = np.take_along_axis(templates, np.clip(np.arange(len(GRID)), first, last), axis=1)
    return np.ptp(t_waves, axis=1) / (np.ptp(templates[:, QRS_POINTS], axis=1) + 1e-100)


def _template(beats: Floats) -> Floats:
    """Return the mean of some beats, in which those that lie far from their median count less."""
    middle = median(beats, axis=0)
    if len(beats) < _MIN_WEIGHTED_BEATS:
        return middle
    distances = norms(detrended(beats[:, _NOISE_POINTS] - middle[_NOISE_POINTS]))
    lower_quartile = np.sort(distances)[len(distances) // 4]
    weights = np.minimum(lower_quartile / distances, 1) ** 2
    return np.einsum("n,nk->k", weights, beats) / weights.sum()


def _mark_groups(
    signal: Floats, fs_hz: float, peaks: Floats, rr_s: Floats, groups: list[Ints]
) -> Floats:
    """Return a row for each beat of each group: marks in seconds, P's chance, T's size, noise."""
    edges = np.cumsum([0, *map(len, groups)])
    group = np.repeat(np.arange(len(groups)), np.diff(edges))  # of each row
    usual_rr_s = np.array([median(rr_s[rows], axis=0) for rows in groups])
    steps_s = network.step_s(usual_rr_s.mean(axis=1))
    beats = resample_beats(signal, peaks[np.concatenate(groups)], steps_s[group] * fs_hz, GRID)
    templates = np.array([_template(beats[first:last]) for first, last in pairwise(edges)])
    phase = GRID * steps_s[:, None] / np.where(GRID < 0, usual_rr_s[:, :1], usual_rr_s[:, 1:])
    template_marks, p_chance = network.mark(templates, phase)
    mark_indices = np.ascontiguousarray(_in_order(template_marks, p_chance) - GRID[0])
    beat_marks, p_size, p_variance = follow_waves(beats, edges, templates, mark_indices)
    columns = [
        (beat_marks + GRID[0]) * steps_s[group, None],
        p_chance[group] * _own_p_chance(p_size, p_variance, edges, group),
        _t_sizes(templates, mark_indices)[group],
        norms(detrended(beats[:, _NOISE_POINTS] - templates[:, _NOISE_POINTS][group])),
    ]
    return np.column_stack(columns)


def delineate(recording: Recording, time_s: Floats, rr_s: Floats, jobs: int | None) -> Marks:
    """Mark the waves of beats that have both their intervals.

    The network reads a template of about 32 neighbours of one shape, which has little noise
    and follows slow change. Each beat's waves are then matched to the two nearest templates.
    """
    signal, fs_hz = np.ascontiguousarray(recording.signal_uv), recording.fs_hz
    peaks = sample_position(recording, time_s)
    step_s = network.step_s(np.median(rr_s, keepdims=True)).item()
    steps = np.full(len(peaks), step_s * fs_hz)
    family = shape_families(resample_beats(signal, peaks, steps, GRID[QRS_POINTS]))
    groups = []
    for members in beats_by_shape(family):
        groups += _template_groups(members, rr_s[:, 0])

    def weighted_marks(part: slice) -> Floats:
        rows, weights = zip(*groups[part], strict=True)
        return np.concatenate(weights)[:, None] * _mark_groups(signal, fs_hz, peaks, rr_s, [*rows])

    # A beat's weights add up to 1, so the sum of its rows blends what its templates gave it.
    tasks = even_slices(len(groups), _TEMPLATES_PER_TASK)
    weighted = np.vstack(list(in_threads(weighted_marks, tasks, jobs)))
    beat_of_row = np.concatenate([rows for rows, _ in groups])
    sums = np.column_stack([np.bincount(beat_of_row, column, len(peaks)) for column in weighted.T])
    p_chance, t_size, noise = sums[:, len(MARKS) :].T
    marks_s = step_s * _in_order(sums[:, : len(MARKS)] / step_s, np.ones(len(peaks)))

    # Before an early beat, the top of the previous T wave can be mistaken for a P.
    at_s = dict(zip(MARKS, time_s + marks_s.T, strict=True))
    t_downslope_s = (at_s["t_peak"] + at_s["t_end"]) / 2
    p_chance[1:][at_s["p_peak"][1:] < t_downslope_s[:-1]] = 0
    return Marks(marks_s, p_chance, t_size, family, noise)
