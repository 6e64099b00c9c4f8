"""What `find_beats` returns."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Bools, Floats, Ints, Singles
from ..base.display import as_text, counted, html_table, note_rows, time_by_label
from ..base.errors import ECGError
from ..io.edit_rounds import Edit
from ..recording import Recording, Span, limits_of
from .detection.gain_changes import upright_signal
from .epochs import make_epochs
from .timing import BeforeEdits


@dataclass(frozen=True, eq=False)
class Beats:
    """The beats of one recording, as `find_beats` returns them.

    Attributes
    ----------
    recording : Recording
        The signal in which the beats were found. It is filtered, turned over if `inverted`, and NaN
        in the bad spans. Strong noise above 40 Hz is filtered out too.
    time_s : ndarray, shape (n,)
        R peaks, in seconds from the start of the file.
    rr_s : ndarray, shape (n, 2)
        The RR interval before and after each beat. It is NaN at either end of the recording, and
        across a bad span.
    status : ndarray of str, shape (n,)
        ``ok`` for a normal beat whose time and shape are both reliable, and ``low_snr`` if only
        its time is. The others are ``ectopic``, ``paced``, ``artefact``, ``pause``, ``edge`` and
        ``excluded``.
    bad_spans : tuple of Span
        What was skipped: ``gap``, ``flat``, ``saturated``, ``short``, ``no_beats`` or ``excluded``.
    inverted : bool
        Whether the lead was turned upside down. If its sign changes partway, this describes the
        longer part.
    hum_hz : tuple of float
        The frequencies of mains interference that were filtered out.
    normal_chance : ndarray, shape (n,)
        The chance that each beat is a normal one, whatever its status; 0 if it is paced.
    ventricular : ndarray of bool, shape (n,)
        Whether each beat is abnormal and most likely starts in a ventricle, without a pacemaker.
    clipped : ndarray of bool, shape (n, 2)
        Whether the top, and the bottom, of each QRS is cut off by the recorder's range.
    changes : tuple of (float, float)
        The time of each sudden change of gain, and its factor. A factor of -1 is a change of sign
        that was undone in `recording`. A channel named as a standard lead keeps its sign, so its
        factors are positive. Changes of gain are not undone.
    segment_snr_db : float or None
        How well the normal beats with steady intervals agree with their mean, as a signal-to-noise
        ratio. It is None if there are too few such beats.
    edited : ndarray of str, shape (n,)
        The action of the last edit on each beat, or an empty string. A beat also has ``remove`` if
        the beat before it was removed.
    skipped_uv : tuple of ndarray
        The unfiltered signal in each of `bad_spans`, the same way up as `recording`. It shows why
        the span was skipped.
    raw : Recording or None
        The signal as it was read, over the same time as `recording`.
    segment_s : (float, float) or None
        The start and the end of the segment, if the beats are those of part of a file. `recording`
        then runs a few seconds past both, since the first and last beats need their neighbours.
    settings : dict
        The `detector`, `polarity` and `highpass_hz` that they were found with.
    edits : tuple
        The edits that were applied.
    before_edits : tuple or None
        If there are edits, the beats' times and statuses without them, which the report uses.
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
    raw: Recording | None = field(default=None, repr=False)
    segment_s: tuple[float, float] | None = field(default=None, repr=False)
    settings: dict[str, Any] = field(default_factory=dict, repr=False)
    edits: tuple[Edit, ...] = field(default=(), repr=False)
    before_edits: BeforeEdits | None = field(default=None, repr=False)

    def _repr_html_(self) -> str:
        first_s, last_s = self.segment_s or limits_of(self.recording)
        rows = [
            ("Time", f"{first_s:,.1f} to {last_s:,.1f} s"),
            ("Beats", counted(Counter(self.status))),
            ("Mean heart rate", as_text(self.mean_hr_bpm, 1, "bpm")),
            ("Segment SNR", as_text(self.segment_snr_db, 1, "dB") or "too few steady beats"),
            ("Polarity", "turned over" if self.inverted else "as recorded"),
            ("Skipped", time_by_label(self.bad_spans)),
            *note_rows(self.recording.notes),
        ]
        return html_table(f"Beats of {self.recording.source}", rows)

    @property
    def mean_hr_bpm(self) -> float:
        """The heart rate in beats per minute: 60 divided by the mean RR interval."""
        return float(60 / np.nanmean(self.rr_s[:, 0]))

    def epochs(self, which: Bools | Ints | None = None) -> Floats:
        """Return the signal around each beat, stretched to 500 samples.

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
        try:
            time_s, rr_s = self.time_s[which], self.rr_s[which]
        except IndexError:
            raise ECGError(
                f"`which` does not fit the {len(self.time_s):,} beats; give a flag for each, "
                "or their indices."
            ) from None
        return make_epochs(self.recording, np.atleast_1d(time_s), np.atleast_2d(rr_s))


def inner_rows(beats: Beats) -> Ints:
    """Return the beats that have both their intervals, and so an epoch."""
    return np.flatnonzero(np.isfinite(beats.rr_s).all(axis=1))


def within_segment(beats: Beats, recording: Recording) -> Recording:
    """Cut a signal to the time that the beats were taken from."""
    return recording.crop(*beats.segment_s) if beats.segment_s else recording


def unfiltered(beats: Beats) -> Recording:
    """Return the raw signal, turned as the clean one is, and with the clean one's notes."""
    if beats.raw is None:
        return beats.recording
    signal_uv = upright_signal(beats.raw, beats.changes, beats.inverted)
    return replace(beats.recording, signal_uv=signal_uv)
