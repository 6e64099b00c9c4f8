"""When the heart beat, and what kind each beat was. This is the same in every lead."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Bools, Floats


class Timing(NamedTuple):
    """A value for each beat. `Beats` describes the fields that it shares."""

    time_s: Floats
    rr_s: Floats
    status: NDArray[np.object_]
    normal_chance: Floats
    ventricular: Bools
    edited: NDArray[np.object_]
    irregular: Bools  # whether the rhythm around the beat is irregular throughout

    def between(self, start_s: float, end_s: float) -> "Timing":
        """Return a segment's beats. The first and last keep the intervals to their neighbours."""
        first, last = np.searchsorted(self.time_s, [start_s, end_s])
        return Timing._make(values[first:last] for values in self)


class BeforeEdits(NamedTuple):
    """What the models made of each beat, so that a report can show an edit being taken back.

    There is a row for each beat that was detected or added. Its time is shared by all leads.
    """

    time_s: Floats
    detected_status: NDArray[np.object_]  # with no edit at all; empty for an added beat
    revised_status: NDArray[np.object_]  # once beats are added and removed; empty for a removed one

    def between(self, start_s: float, end_s: float) -> "BeforeEdits":
        """Return a segment's rows."""
        first, last = np.searchsorted(self.time_s, [start_s, end_s])
        return BeforeEdits._make(values[first:last] for values in self)


def intervals_around(between_s: Floats, unbroken: Bools) -> Floats:
    """Return the interval before and after each beat, with NaN where the signal was broken."""
    known_s = np.where(unbroken, between_s, np.nan)
    return np.c_[np.r_[np.nan, known_s], np.r_[known_s, np.nan]]
