"""Tell P waves from the waves of a fibrillating atrium, which do not repeat from beat to beat."""

import numpy as np

from ...base.arrays import Bools, Floats
from ...recording import Recording, sample_position
from ..shapes import normalised, running_median
from .delineation import Marks
from .following import resample_beats
from .network import MARKS

_NEARBY_BEATS = 61  # the rhythm and the P waves are each judged by a median of this many
_MIN_IRREGULARITY = 0.06  # the usual change from one interval to the next, as a share of it
_MIN_P_CORRELATION = 0.55  # between consecutive normal beats. Nine in ten sinus rhythms pass 0.7.
_MIN_COMPARED_BEATS = 3
_MARGIN_S = 0.02  # of the trace on each side of P
_POINTS = np.arange(21.0)


def _p_shapes(recording: Recording, time_s: Floats, marks: Marks) -> Floats:
    """Return the trace of each beat where its neighbours have their P.

    A beat's own marks would not do, since they move to whatever looks most like a P.
    """
    onset_s, end_s, qrs_onset_s = (
        running_median(marks.time_s[:, MARKS.index(name)], _NEARBY_BEATS)
        for name in ("p_onset", "p_end", "qrs_onset")
    )
    first_s = onset_s - _MARGIN_S
    last_s = np.minimum(end_s + _MARGIN_S, qrs_onset_s - _MARGIN_S / 4)
    firsts = sample_position(recording, time_s + first_s)
    steps = (last_s - first_s) / _POINTS[-1] * recording.fs_hz
    signal = np.ascontiguousarray(recording.signal_uv)
    return normalised(resample_beats(signal, firsts, steps, _POINTS))


def lacks_p(
    recording: Recording, time_s: Floats, rr_s: Floats, marks: Marks, normal: Bools
) -> Bools:
    """Flag the beats around which the rhythm is irregular throughout and P does not repeat."""
    rr_change = np.abs(np.log(rr_s[:, 1] / rr_s[:, 0]))
    irregular = running_median(rr_change, _NEARBY_BEATS) > _MIN_IRREGULARITY
    if not irregular.any() or len(time_s) < _MIN_COMPARED_BEATS:
        return np.zeros(len(time_s), bool)
    # An early beat has a P of its own, so only normal beats are compared, if there are enough.
    rows = np.flatnonzero(normal | (normal.sum() < _MIN_COMPARED_BEATS))
    shapes = _p_shapes(recording, time_s[rows], marks.take(rows))
    correlation = running_median(np.einsum("nk,nk->n", shapes[1:], shapes[:-1]), _NEARBY_BEATS)
    return irregular & (np.interp(time_s, time_s[rows[1:]], correlation) < _MIN_P_CORRELATION)
