"""Align a prototype's prior to each beat.

The prior describes one standard beat. Its units are called the prior's frame. A real beat is taken
there by scaling it to the standard size, and by moving and stretching its P wave, QRS complex and
T wave until their marked onsets and ends match the standard ones.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...base.arrays import Floats, Ints
from ...base.samples import interpolated, median
from ...beats.marks import MIN_P_CHANCE, PQ_BEFORE_QRS_S, Marks
from ..model import AREA, MU, SIGMA, T0, WINDOW_TIME, peak_times
from ..prototype import Prototype, is_isoelectric, wave_order
from .cost import R_S_PAIR, WEIGHTS, Alignment, Problem
from .kernels import FIRST_TIME, SAMPLES, STEP

SPAN_OF_WAVE = [0, 1, 1, 1, 2, 2]  # whether each wave belongs to the marked P, QRS or T
MIN_DURATIONS = np.array([0.04, 0.03, 0.08])  # of P, QRS and T, in normalised time
SOFT_LIMIT_SDS = 3.0  # further from the prior's mean, a wave's shape or place is penalised more
NO_P_CHANCE = 0.2  # as the chance of a P wave falls to this, its area is shrunk to nothing
# The isoelectric level is read in the PQ segment and after the T wave. The second reading follows
# baseline wander better, but counts for less, because a U wave or the next P may disturb it. It is
# the median of a long stretch, since a biphasic T may go on after its marked end.
AFTER_T_WEIGHT = 1 / 3
PQ_SAMPLES = 5  # of the window
AFTER_T_SAMPLES = 45
AFTER_T_POINTS = 15  # that are spread over those samples
# A lognormal cannot fall faster than it rose, so a fit may add an S only to steepen the fall of R.
# Where the trace hardly dips after R, the penalty on their overlap is multiplied by a factor.
SHALLOW_S_FACTOR = 4
S_DEPTH_SHARES = (0.03, 0.15)  # of the beat's size; between these depths the factor falls to 1


class Landmarks(NamedTuple):
    """What the delineation tells the solver about each beat, in normalised time."""

    spans: Floats  # the centre and duration of P, QRS and T
    p_chance: Floats  # that the beat has a P wave
    pq_time: Floats  # a moment in the PQ segment
    t_end: Floats

    def take(self, rows: Ints | slice) -> "Landmarks":
        """Select beats."""
        return Landmarks._make(values[rows] for values in self)

    def typical(self) -> "Landmarks":
        """Return the medians, as the landmarks of one beat."""
        return Landmarks._make(median(values, axis=0)[None] for values in self)


def landmarks_of(marks: Marks, rr_s: Floats) -> Landmarks:
    """Convert marks to normalised time, in which each side of R has its own RR interval."""
    time = marks.time_s / np.where(marks.time_s < 0, rr_s[:, :1], rr_s[:, 1:])
    onset, centre, end = np.moveaxis(time.reshape(-1, 3, 3), -1, 0)
    centre[:, 1] = (onset[:, 1] + end[:, 1]) / 2
    spans = np.stack([centre, np.maximum(end - onset, MIN_DURATIONS)], axis=-1)
    pq_time = onset[:, 1] - PQ_BEFORE_QRS_S / rr_s[:, 0]
    return Landmarks(spans, marks.p_chance, pq_time, end[:, 2])


def isoelectric_levels(prototype: Prototype, beats: Floats, landmarks: Landmarks | None) -> Floats:
    """Measure the level that each window's waves stand on. It is 0 if the prototype uses none."""
    if landmarks is None or not is_isoelectric(prototype):
        return np.zeros(len(beats))

    def readings(time: Floats, samples: int, points: int) -> Floats:
        """Read each window at some points, from a time on, for so many samples or to its end."""
        first = np.clip((time - FIRST_TIME) / STEP, 0, SAMPLES - PQ_SAMPLES)
        steps = (np.minimum(samples, SAMPLES - first) - 1) / (points - 1)
        return interpolated(beats.ravel(), first + SAMPLES * np.arange(len(beats)), steps, points)

    pq_start = landmarks.pq_time - STEP * (PQ_SAMPLES // 2)
    pq_level = readings(pq_start, PQ_SAMPLES, PQ_SAMPLES).mean(axis=1)
    after_t_level = median(readings(landmarks.t_end, AFTER_T_SAMPLES, AFTER_T_POINTS), axis=1)
    return pq_level + AFTER_T_WEIGHT * (after_t_level - pq_level)


def t0_to_peak(params: Floats) -> Floats:
    """Replace each t0 by the time of its wave's peak."""
    return np.where(np.arange(4) == T0, peak_times(params)[..., None], params)


def peak_to_t0(shapes: Floats) -> Floats:
    """Undo `t0_to_peak`."""
    rise_time = np.exp(shapes[..., MU] - shapes[..., SIGMA] ** 2)
    return shapes - (np.arange(4) == T0) * rise_time[..., None]


def peak_jacobian(params: Floats) -> Floats:
    """Return the Jacobian of `t0_to_peak` at one beat's parameters, shape (24, 24)."""
    rise_time = peak_times(params) - params[:, T0]
    blocks = np.tile(np.eye(4), (6, 1, 1))
    blocks[:, T0, MU] = rise_time
    blocks[:, T0, SIGMA] = -2 * params[:, SIGMA] * rise_time
    return block_diag(*blocks)


def as_problem(prototype: Prototype) -> Problem:
    """Convert a prototype to the arrays that the compiled solver takes."""
    baseline_limit = np.full(2, np.inf if prototype.baseline else 0.0)
    mean, precision = np.zeros((6, 4)), np.zeros((24, 24))
    soft_limit = np.full((6, 4), np.inf)
    if prior := prototype.prior:
        mean, covariance = prior.mean, prior.covariance
        if prototype.guide:
            # The data fix a wave's peak far better than its t0, so the prior is put on the peak.
            jacobian = peak_jacobian(mean)
            mean = t0_to_peak(mean)
            covariance = jacobian @ covariance @ jacobian.T
            sd = np.sqrt(np.diag(covariance)).reshape(6, 4)
            soft_limit[:, :AREA] = SOFT_LIMIT_SDS * sd[:, :AREA]
        precision = np.linalg.inv(covariance).astype(float)
    return Problem(
        start=np.r_[prototype.start.ravel(), 0.0, 0.0],
        lower=np.r_[prototype.lower.ravel(), -baseline_limit],
        upper=np.r_[prototype.upper.ravel(), baseline_limit],
        peak_bounds=prototype.peak_bounds.copy(),
        mean=mean.flatten(),
        precision=precision,
        guided=prototype.guide is not None,
        follows=wave_order(prototype),
        soft_limit=soft_limit.ravel(),
    )


def _s_depths(levelled: Floats, landmarks: Landmarks) -> Floats:
    """Return how far each beat falls below its isoelectric level, from R to the early ST segment.

    The ST segment counts because S also draws the start of an ST depression.
    """
    centre, duration = landmarks.spans[:, 1].T
    last_time = centre + duration
    after_r = (WINDOW_TIME >= 0) & (last_time[:, None] >= WINDOW_TIME)
    return -levelled.min(axis=1, where=after_r, initial=0)


def align_prior(prototype: Prototype, beats: Floats, landmarks: Landmarks | None) -> Alignment:
    """Return what takes each beat to the prior's frame, and the weights of its cost.

    If the prototype uses the isoelectric level, that must have been subtracted from `beats`.
    """
    size = np.ptp(beats, axis=1)
    size = np.where(size > 0, size, prototype.amplitude_uv or 1)
    gain, shift = np.ones((len(beats), 6, 4)), np.zeros((len(beats), 6, 4))
    weights = np.zeros((len(beats), WEIGHTS))
    if prototype.amplitude_uv:
        gain[..., AREA] = (prototype.amplitude_uv / size)[:, None]
    if (guide := prototype.guide) and landmarks is not None:
        usual_centre, usual_duration = guide.spans[SPAN_OF_WAVE].T
        centre, duration = np.moveaxis(landmarks.spans[:, SPAN_OF_WAVE], -1, 0)
        time_scale = usual_duration / duration
        gain[..., T0:] *= time_scale[..., None]
        shift[..., MU] = np.log(time_scale)
        shift[..., T0] = usual_centre - time_scale * centre
        # A penalty of w on P's own energy shrinks it by the factor 1 / (1 + w).
        p_factor = np.interp(landmarks.p_chance, [NO_P_CHANCE, MIN_P_CHANCE], [0.002, 1])
        weights[:, 0] = 1 / p_factor - 1
        weights[:, 1:-1] = -guide.overlap * guide.pair_weights
        if guide.isoelectric:
            s_shares = _s_depths(beats, landmarks) / size
            weights[:, R_S_PAIR] *= np.interp(s_shares, S_DEPTH_SHARES, [SHALLOW_S_FACTOR, 1])
        weights[:, -1] = (guide.misfit * size) ** 2
    return Alignment(gain.reshape(-1, 24), shift.reshape(-1, 24), weights)


def to_prior_frame(params: Floats, aligned: Alignment) -> Floats:
    """Move and stretch beats' parameters, shape (n, 6, 4), into the prior's frame."""
    return params * aligned.gain.reshape(-1, 6, 4) + aligned.shift.reshape(-1, 6, 4)


def from_prior_frame(params: Floats, aligned: Alignment) -> Floats:
    """Return the solver's 26 unknowns, for parameters in the prior's frame."""
    unknowns = (params.reshape(-1, 24) - aligned.shift) / aligned.gain
    return np.c_[unknowns, np.zeros((len(unknowns), 2))]
