"""What `find_beats` returns."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Bools, Floats, Ints, Singles
from ..recording import Recording, Span
from .epochs import make_epochs


@dataclass(frozen=True, eq=False)
class Beats:
    """The beats of one recording.

    Attributes
    ----------
    recording : Recording
        The signal that they were found in: filtered, turned if `inverted`, and NaN in bad spans.
    time_s : ndarray, shape (n,)
        R peaks, on the recording's clock.
    rr_s : ndarray, shape (n, 2)
        The interval before and after each beat; NaN at an end or across a bad span.
    status : ndarray of str, shape (n,)
        ``ok``, ``ectopic``, ``paced``, ``artefact``, ``pause``, ``edge`` or ``excluded``.
    bad_spans : tuple of Span
        What was skipped: ``gap``, ``flat``, ``saturated``, ``short``, ``no_beats`` or ``excluded``.
    inverted : bool
        Whether the lead was turned over; after a change of sign, whether its longer part was.
    hum_hz : tuple of float
        The mains lines that were notched out.
    normal_chance : ndarray, shape (n,)
        The chance that each beat is a normal one, whatever its status; 0 if it is paced.
    ventricular : ndarray of bool, shape (n,)
        Whether each beat more likely than not starts in a ventricle, unpaced.
    clipped : ndarray of bool, shape (n, 2)
        Whether the top, and the bottom, of each QRS is cut off by the recorder's range.
    changes : tuple of (float, float)
        The time of each sudden change of gain, and its factor, which is -1 for a change of
        sign. Signs are made alike in `recording`. Gains are left as they were recorded.
    segment_snr_db : float or None
        How well steady, normal beats agree with their mean; None if there are too few.
    edited : ndarray of str, shape (n,)
        The action of the last edit on each beat; or ``remove`` if the one before it was removed;
        or an empty string.
    skipped_uv : tuple of ndarray
        The raw signal in each of `bad_spans`, turned as the rest is, to show why it was skipped.
    """

    recording: Recording
    time_s: Floats = field(repr=False)
    rr_s: Floats = field(repr=False)
    status: NDArray[np.object_] = field(repr=False)
    bad_spans: tuple[Span, ...]
    inverted: bool
    hum_hz: tuple[float, ...]
    normal_chance: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    ventricular: Bools = field(default_factory=lambda: np.empty(0, bool), repr=False)
    clipped: Bools = field(default_factory=lambda: np.empty((0, 2), bool), repr=False)
    changes: tuple[tuple[float, float], ...] = ()
    segment_snr_db: float | None = None
    edited: NDArray[np.object_] = field(default_factory=lambda: np.empty(0, object), repr=False)
    skipped_uv: tuple[Singles, ...] = field(default=(), repr=False)

    @property
    def mean_hr_bpm(self) -> float:
        """Sixty over the mean RR interval."""
        return float(60 / np.nanmean(self.rr_s[:, 0]))

    def epochs(self, which: Bools | Ints | None = None) -> Floats:
        """Return 500-sample epochs.

        Parameters
        ----------
        which : ndarray of bool or int, optional
            The beats to take; by default, those whose status is ``ok``.

        Returns
        -------
        ndarray, shape (n, 500)
            See `make_epochs`.
        """
        which = self.status == "ok" if which is None else which
        return make_epochs(self.recording, self.time_s[which], self.rr_s[which])


def inner_rows(beats: Beats) -> Ints:
    """Return the beats that have both their intervals, and so an epoch."""
    return np.flatnonzero(np.isfinite(beats.rr_s).all(axis=1))


def either_side(between_s: Floats, unbroken: Bools) -> Floats:
    """Lay the intervals between beats out as `Beats.rr_s`."""
    known_s = np.where(unbroken, between_s, np.nan)
    return np.c_[np.r_[np.nan, known_s], np.r_[known_s, np.nan]]
