"""Delineate epochs that come without their recording."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.checks import as_floats
from ..base.errors import ECGError, ECGWarning
from ..beats.marks import Marks, delineate
from ..recording import MIN_FS_HZ, Recording
from .model import windows
from .prototype import Prototype, is_isoelectric
from .solver.alignment import isoelectric_levels, landmarks_of

ASSUMED_RR_S = 0.8  # 75 bpm
RR_LIMITS_S = (0.05, 30.0)  # wide enough for any heart and any pause, but not for milliseconds
HALF_EPOCH = 250  # samples in one RR interval


def check_intervals(rr_s: ArrayLike | None, count: int, prototype: Prototype) -> Floats:
    """Return the interval before and after each of `count` epochs, and warn if they are assumed."""
    if rr_s is None:
        if prototype.guide:
            warnings.warn(
                f"no rr_s was given, so the waves were marked as if at {60 / ASSUMED_RR_S:g} bpm; "
                "give each epoch's RR intervals, such as beats.rr_s[beats.status == 'ok'].",
                ECGWarning,
                stacklevel=3,
            )
        rr_s = ASSUMED_RR_S
    intervals_s = as_floats("rr_s", rr_s)
    if intervals_s.shape not in ((), (count,), (count, 2)):
        raise ECGError(
            f"rr_s has shape {intervals_s.shape}, and there are {count} epochs; give the interval "
            "before and after each, such as beats.rr_s[beats.status == 'ok']."
        )
    shortest_s, longest_s = RR_LIMITS_S
    plausible = (intervals_s >= shortest_s) & (intervals_s <= longest_s)
    if not plausible.all():
        raise ECGError(
            f"rr_s holds {intervals_s[~plausible].flat[0]:g}; give intervals in seconds, and leave "
            "out the beats that lack one."
        )
    if intervals_s.ndim == 1:
        intervals_s = intervals_s[:, None]
    return np.broadcast_to(intervals_s, (count, 2)).copy()


def mark_epochs(epochs: Floats, rr_s: Floats, jobs: int | None) -> Marks:
    """Stretch each epoch back to real time, join them into one recording, and delineate it."""
    steps_s = np.repeat(rr_s.ravel() / HALF_EPOCH, HALF_EPOCH)
    time_s = np.cumsum(steps_s) - steps_s
    fs_hz = HALF_EPOCH / float(np.median(rr_s))
    if fs_hz < MIN_FS_HZ:
        raise ECGError(
            f"the median of rr_s is {np.median(rr_s):g}; give intervals in seconds, of which most "
            f"are under {HALF_EPOCH / MIN_FS_HZ:g}."
        )
    even_time_s = np.arange(round(rr_s.sum() * fs_hz)) / fs_hz
    joined = Recording(np.interp(even_time_s, time_s, epochs.ravel()), fs_hz, calibrated=False)
    return delineate(joined, time_s[HALF_EPOCH :: 2 * HALF_EPOCH], rr_s, jobs)


def levelled_windows(epochs: Floats, prototype: Prototype) -> Floats:
    """Return the epochs' windows, less the isoelectric level if the waves stand on it.

    This is for training a policy. The level hardly depends on the heart rate that is assumed.
    """
    beats = windows(epochs)
    if not is_isoelectric(prototype):
        return beats
    rr_s = np.full((len(epochs), 2), ASSUMED_RR_S)
    landmarks = landmarks_of(mark_epochs(epochs, rr_s, None), rr_s)
    return beats - isoelectric_levels(prototype, beats, landmarks)[:, None]
