"""Lay a prototype and each beat's marks out for the solver."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...base.arrays import Floats, Ints
from ...base.samples import median
from ...beats.marks import HAS_P, Marks
from ..model import AREA, MU, SIGMA, T0, peak_times
from ..prototype import Prototype
from .cost import WEIGHTS, Frames, Problem

SPAN_OF_WAVE = [0, 1, 1, 1, 2, 2]
_SHORTEST = np.array([0.04, 0.03, 0.08])  # durations of P, QRS and T, in normalised time
_FENCE_SDS = 3.0
# What Q-R, R-S, S-Tp and Tp-Tm pay for cancelling. A lognormal cannot fall faster than it rose:
# T needs Tm to do that, but an S that only steepens R's fall would be a twin.
_OVERLAPS = np.array([1, 4, 1, 0.4])
_NO_P = 0.2  # the chance at which P's area has faded to nothing


class Cues(NamedTuple):
    """What the marks tell the solver about each beat."""

    spans: Floats  # the centre and duration of P, QRS and T, in normalised time
    p_chance: Floats

    def take(self, rows: Ints | slice) -> "Cues":
        """Select beats."""
        return Cues(self.spans[rows], self.p_chance[rows])

    def typical(self) -> "Cues":
        """Return the medians, as the cues of one beat."""
        return Cues(median(self.spans, axis=0)[None], median(self.p_chance, axis=0)[None])


def cues_of(marks: Marks, rr_s: Floats) -> Cues:
    """Put marks in normalised time, where each side of R has its own stretch."""
    time = marks.time_s / np.where(marks.time_s < 0, rr_s[:, :1], rr_s[:, 1:])
    onset, centre, end = np.moveaxis(time.reshape(-1, 3, 3), -1, 0)
    centre[:, 1] = (onset[:, 1] + end[:, 1]) / 2
    return Cues(np.stack([centre, np.maximum(end - onset, _SHORTEST)], axis=-1), marks.p_chance)


def with_peaks(params: Floats) -> Floats:
    """Replace each t0 by the time of its wave's peak."""
    return np.where(np.arange(4) == T0, peak_times(params)[..., None], params)


def with_starts(shapes: Floats) -> Floats:
    """Undo `with_peaks`."""
    lag = np.exp(shapes[..., MU] - shapes[..., SIGMA] ** 2)
    return shapes - (np.arange(4) == T0) * lag[..., None]


def peak_slopes(params: Floats) -> Floats:
    """Return the Jacobian of `with_peaks` at one beat's parameters, shape (24, 24)."""
    blocks, lag = np.tile(np.eye(4), (6, 1, 1)), peak_times(params) - params[:, T0]
    blocks[:, T0, MU], blocks[:, T0, SIGMA] = lag, -2 * params[:, SIGMA] * lag
    return block_diag(*blocks)


def as_problem(prototype: Prototype) -> Problem:
    """Lay a prototype out for the compiled solver."""
    reach = np.full(2, np.inf if prototype.baseline else 0.0)
    mean, precision = np.zeros((6, 4)), np.zeros((24, 24))
    fence = np.full((6, 4), np.inf)
    if prior := prototype.prior:
        mean, covariance = prior.mean, prior.covariance
        if prototype.guide:  # the same Gaussian, to first order, laid along the cost's valleys
            slopes = peak_slopes(mean)
            mean, covariance = with_peaks(mean), slopes @ covariance @ slopes.T
            fence[:, :AREA] = _FENCE_SDS * np.sqrt(np.diag(covariance)).reshape(6, 4)[:, :AREA]
        precision = np.linalg.inv(covariance).astype(float)
    return Problem(
        start=np.r_[prototype.start.ravel(), 0.0, 0.0],
        lower=np.r_[prototype.lower.ravel(), -reach],
        upper=np.r_[prototype.upper.ravel(), reach],
        peak_bounds=prototype.peak_bounds.copy(),
        mean=mean.flatten(),
        precision=precision,
        guided=prototype.guide is not None,
        fence=fence.ravel(),
    )


def frames_of(prototype: Prototype, beats: Floats, cues: Cues | None) -> Frames:
    """Relate each beat's size, and its marks if they guide it, to those of the prior."""
    size = np.ptp(beats, axis=1)
    size = np.where(size > 0, size, prototype.amplitude_uv or 1)
    gain, shift = np.ones((len(beats), 6, 4)), np.zeros((len(beats), 6, 4))
    weights = np.zeros((len(beats), WEIGHTS))
    if prototype.amplitude_uv:
        gain[..., AREA] = (prototype.amplitude_uv / size)[:, None]
    if (guide := prototype.guide) and cues is not None:
        usual, own = guide.spans[SPAN_OF_WAVE], cues.spans[:, SPAN_OF_WAVE]
        squeeze = usual[:, 1] / own[..., 1]
        gain[..., T0:] *= squeeze[..., None]
        shift[..., MU], shift[..., T0] = np.log(squeeze), usual[:, 0] - squeeze * own[..., 0]
        weights[:, 0] = 1 / np.interp(cues.p_chance, [_NO_P, HAS_P], [0.002, 1]) - 1
        weights[:, 1:-1] = -guide.overlap * _OVERLAPS
        weights[:, -1] = (guide.misfit * size) ** 2
    return Frames(gain.reshape(-1, 24), shift.reshape(-1, 24), weights)


def to_prior(params: Floats, frames: Frames) -> Floats:
    """Move and stretch beats' parameters, shape (n, 6, 4), into the prior's frame."""
    return params * frames.gain.reshape(-1, 6, 4) + frames.shift.reshape(-1, 6, 4)


def from_prior(params: Floats, frames: Frames) -> Floats:
    """Return the solver's 26 unknowns, for parameters in the prior's frame."""
    own = (params.reshape(-1, 24) - frames.shift) / frames.gain
    return np.c_[own, np.zeros((len(own), 2))]
