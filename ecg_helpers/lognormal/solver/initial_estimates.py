"""The guided fit: beats of one shape all start from the fit of their median.

So a beat's fit does not depend on where the file starts, or on how it is split into chunks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.samples import median
from ...beats.marks import Marks, recurring_shapes
from ..model import T0, TP, Q
from ..prototype import Prototype
from .alignment import (
    Landmarks,
    align_prior,
    from_prior_frame,
    isoelectric_levels,
    landmarks_of,
    peak_to_t0,
    t0_to_peak,
    to_prior_frame,
)
from .cost import Alignment, Problem
from .starts import descend_all

# Each row is one start for the peaks of Q, R and S, in QRS durations from the complex's centre.
QRS_STARTS = np.array([[-0.3, 0, 0.3], [-0.4, -0.25, 0], [-0.1, 0.25, 0.4], [-0.35, 0.15, 0.4]])
# Each row is one start for the peaks of Tp and Tm, in T durations from the marked peak. One wave
# starts on the T wave itself, and the other on a later or an earlier lobe.
T_STARTS = np.array([[0, 0.4], [0.4, 0], [0, -0.4], [-0.4, 0]])
# A descent stops when a step lowers the cost by less. Moving by one posterior SD costs 1.
SEARCH_TOLERANCE = 0.02
BEAT_TOLERANCE = 0.5
# The first two stages of a search weigh the prior as if the noise SD were this many times larger.
FIRST_TIGHTENING = 16
SECOND_TIGHTENING = 4
MAX_MEDIAN_BEATS = 512  # with fewer, the choice of beats can switch the fit between two solutions


class Plan(NamedTuple):
    """What a guided fit needs to know about each beat of a recording."""

    landmarks: Landmarks
    initial: Floats  # parameters in the prior's frame; NaN if the beat's shape does not recur

    def take(self, rows: Ints | slice) -> "Plan":
        """Select beats."""
        return Plan(self.landmarks.take(rows), self.initial[rows])

    def typical(self) -> "Plan":
        """Return the plan of these beats' median. It needs a search if their shapes differ."""
        have_one_shape = (self.initial == self.initial[0]).all()
        initial = self.initial[:1] if have_one_shape else np.full((1, 6, 4), np.nan)
        return Plan(self.landmarks.typical(), initial)


def _best_of(
    starts: Floats, beats: Floats, aligned: Alignment, problem: Problem, tolerance: float
) -> Floats:
    """Fit each beat from several starts, and keep the fit with the lowest cost.

    `starts` has the shape (starts, beats, 6, 4), and is in the prior's frame, with peaks for t0.
    """
    rows = np.tile(np.arange(len(beats)), len(starts))
    repeated = aligned.take(rows)
    unknowns = from_prior_frame(peak_to_t0(starts), repeated)
    fitted, costs = descend_all(unknowns, beats[rows], repeated, problem, tolerance)
    best = costs.reshape(len(starts), -1).argmin(axis=0)
    return fitted[best * len(beats) + np.arange(len(beats))]


def search(
    prototype: Prototype, problem: Problem, beats: Floats, aligned: Alignment, tolerance: float
) -> Floats:
    """Fit beats that have no initial estimate, and return their unknowns.

    We try each way in which Q, R and S may share the QRS complex, under a tight prior that leaves
    few minima. The best of those is then followed as the prior loosens. The global minimum would
    fit more closely, but it changes from one minute of a recording to the next. If either T wave
    may come first, the last stage tries both orders.
    """
    assert prototype.guide is not None
    _, (qrs_centre, qrs_duration), (t_centre, t_duration) = prototype.guide.spans
    usual = t0_to_peak(prototype.start)
    starts = np.tile(usual, (len(QRS_STARTS) + 1, len(beats), 1, 1))
    starts[1:, :, Q:TP, T0] = qrs_centre + qrs_duration * QRS_STARTS[:, None]
    best = _best_of(starts, beats, aligned.with_tighter_prior(FIRST_TIGHTENING), problem, tolerance)
    looser = aligned.with_tighter_prior(SECOND_TIGHTENING)
    best, _ = descend_all(best, beats, looser, problem, tolerance)
    if not prototype.either_t_first:
        return descend_all(best, beats, aligned, problem, tolerance)[0]

    found = t0_to_peak(to_prior_frame(best[:, :24].reshape(-1, 6, 4), aligned))
    starts = np.tile(found, (len(T_STARTS), 1, 1, 1))
    starts[:, :, TP:] = usual[TP:]
    starts[:, :, TP:, T0] = t_centre + t_duration * T_STARTS[:, None]
    return _best_of(starts, beats, aligned, problem, tolerance)


def usual_beats(rr_s: Floats) -> Ints:
    """Pick beats from the half with the most usual intervals, whose windows are alike."""
    unusual = np.abs(np.log(rr_s / median(rr_s, axis=0))).max(axis=1)
    usual = np.flatnonzero(unusual <= median(unusual))
    return usual[:: len(usual) // MAX_MEDIAN_BEATS + 1]


def plan(
    prototype: Prototype,
    problem: Problem,
    marks: Marks,
    rr_s: Floats,
    windows_at: Callable[[Ints], Floats],
) -> Plan:
    """Find an initial estimate for each recurring shape, by fitting the median of its beats."""
    landmarks = landmarks_of(marks, rr_s)
    initial = np.full((len(rr_s), 6, 4), np.nan)
    for members in recurring_shapes(marks.family):
        usual = members[usual_beats(rr_s[members])]
        beat = median(windows_at(usual), axis=0)[None]
        # At the prototype's own size, the areas fit in its box whatever the signal's unit.
        beat *= (prototype.amplitude_uv or np.ptp(beat)) / max(np.ptp(beat), 1e-100)
        typical_landmarks = landmarks.take(usual).typical()
        beat -= isoelectric_levels(prototype, beat, typical_landmarks)
        aligned = align_prior(prototype, beat, typical_landmarks)
        unknowns = search(prototype, problem, beat, aligned, SEARCH_TOLERANCE)
        initial[members] = to_prior_frame(unknowns[:, :24].reshape(-1, 6, 4), aligned)
    return Plan(landmarks, initial)


def solve(
    prototype: Prototype, problem: Problem, beats: Floats, aligned: Alignment, initial: Floats
) -> Floats:
    """Fit each beat from its initial estimate, or else by a search, and return the unknowns."""
    unknowns = np.empty((len(beats), 26))
    lacks_estimate = np.isnan(initial[:, 0, 0])
    rows = np.flatnonzero(~lacks_estimate)
    selected = aligned.take(rows)
    starts = from_prior_frame(initial[rows], selected)
    unknowns[rows], _ = descend_all(starts, beats[rows], selected, problem, BEAT_TOLERANCE)
    if len(rows := np.flatnonzero(lacks_estimate)):
        # Trying both orders of T doubles the starts, so for speed each is followed less far.
        tolerance = BEAT_TOLERANCE if prototype.either_t_first else SEARCH_TOLERANCE
        unknowns[rows] = search(prototype, problem, beats[rows], aligned.take(rows), tolerance)
    return unknowns
