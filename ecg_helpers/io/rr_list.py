"""Beats with no waveform, made from their intervals or from their times."""

from dataclasses import dataclass, field

import numpy as np

from ..base.arrays import Bools, Floats
from ..base.choices import RR_UNITS
from ..base.display import html_table, note_rows
from ..base.errors import ECGError
from ..recording import segment_limits
from .channel import interval_units
from .rr_clock import check_against_clock
from .text.timestamps import MIN_EPOCH_S, SECONDS

END_MARGIN_S = 1e-6  # a list ends just after its last beat, so that a crop to its end keeps it
MAX_STRAY_SHARE = 0.01  # of the lines, which may differ in kind from the rest
_MIN_RISING_STEPS = 20  # a shorter list of true intervals could rise throughout
_MAX_FIRST_BEAT_S = 10  # beat times that start later do not cover the time before them


@dataclass(frozen=True, eq=False)
class RRList:
    """The times of heartbeats without their ECG, as `read_rr` returns them.

    Attributes
    ----------
    time_s : ndarray, shape (n,)
        The time of each beat. If the source listed intervals, the first beat is at 0.
    joined : ndarray of bool, shape (n,)
        Whether the interval that ends at each beat was measured. It is False after a break.
    start_s, duration_s : float
        The start and the length of the time that the list covers.
    normal : ndarray of bool, shape (n,), or None
        Which beats the source's annotations label as normal. It is None if the source does not tell
        normal beats from others.
    source : str
        A description of where the list came from, for messages.
    notes : tuple of str
        The assumptions that were made when the list was read.

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> beats = eh.read_rr([800, 820, 790, 810, 780], unit="ms")
    >>> beats.crop(1, 3).time_s.round(2).tolist()
    [1.62, 2.41]
    """

    time_s: Floats = field(repr=False)
    joined: Bools = field(repr=False)
    start_s: float
    duration_s: float
    normal: Bools | None = field(default=None, repr=False)
    source: str = "array"
    notes: tuple[str, ...] = ()

    def _repr_html_(self) -> str:
        rr_ms = 1000 * np.diff(self.time_s)[self.joined[1:]]
        normal = "not given" if self.normal is None else f"{self.normal.sum():,}"
        rows = [
            ("Time", f"{self.start_s:,.1f} to {self.start_s + self.duration_s:,.1f} s"),
            ("Intervals", f"{len(rr_ms):,}"),
            ("Median interval", f"{np.median(rr_ms):,.0f} ms" if len(rr_ms) else "none"),
            ("Breaks", f"{(~self.joined[1:]).sum():,}"),
            ("Beats annotated as normal", normal),
        ]
        return html_table(f"RR intervals of {self.source}", rows + note_rows(self.notes))

    def crop(self, start_s: float | None = None, end_s: float | None = None) -> "RRList":
        """Return a segment of the list. Its beats keep their times.

        Parameters
        ----------
        start_s, end_s : float, optional
            Its limits; by default, the list's.

        Returns
        -------
        RRList
            The beats from `start_s` up to `end_s`.
        """
        start, end = segment_limits(self.source, self.start_s, self.duration_s, start_s, end_s)
        kept = slice(*np.searchsorted(self.time_s, [start, end]))
        time_s = self.time_s[kept]
        joined = self.joined[kept] & (np.arange(len(time_s)) > 0)
        normal = None if self.normal is None else self.normal[kept]
        return RRList(time_s, joined, start, end - start, normal, self.source, self.notes)


def _in_seconds(values: Floats, given: str | None, stated: str | None) -> tuple[Floats, list[str]]:
    """Return the intervals in seconds, with NaN for what is no interval, and any notes.

    Their median decides the unit. That must match the user's or the file's, if there is either.
    """
    values = np.where((values > 0) & (values < np.inf), values, np.nan)
    if np.isfinite(values).sum() < 2:
        raise ECGError("it holds fewer than 2 intervals; export it again.")
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) >= _MIN_RISING_STEPS and (steps > 0).mean() > 1 - MAX_STRAY_SHARE:
        raise ECGError(
            "its numbers only rise; give intervals, not times, or else give --beat-times "
            "(beat_times in Python)."
        )
    claimed = given or stated
    median = np.nanmedian(values)
    units = interval_units(values)
    if not units or (claimed and units[0] not in (given, stated)):
        advice = f"give --rr-unit {units[0]}" if units else "give intervals, not times or rates"
        shown = f"{median:g} {claimed or 'units'}"
        raise ECGError(f"its median of {shown} is no RR interval; {advice}.")
    unit = units[0]
    notes = []
    if unit != claimed:
        why = f"as it states, and not in {given}" if stated else f"from their median of {median:g}"
        notes.append(f"took the intervals to be in {unit}, {why}.")
    return values * SECONDS[unit], notes


def from_intervals(
    values: Floats, given: str | None, stated: str | None = None, stamps: Floats | None = None
) -> RRList:
    """Make a list from intervals, in the user's unit or the file's, and from any time stamps."""
    rr_s, notes = _in_seconds(values, given, stated)
    valid = np.isfinite(rr_s)
    if stamps is None:
        invalid_before = np.diff(np.flatnonzero(valid), prepend=-1) - 1
        breaks_s = np.nanmedian(rr_s) * invalid_before
        if count := (~valid).sum():
            notes.append(
                f"{count:,} of its {len(valid):,} entries, first number {valid.argmin() + 1:,}, "
                "hold no interval. Each is a break, as long as the median interval."
            )
    else:
        scale, breaks_s, clock_notes = check_against_clock(rr_s[valid], stamps[valid])
        rr_s *= scale
        notes += clock_notes
    # Breaks and intervals alternate. A beat ends each, except a later break of no length.
    steps_s = np.c_[breaks_s, rr_s[valid]].ravel()
    is_interval = np.tile([False, True], valid.sum())
    is_beat = np.r_[True, steps_s[1:] > 0]
    time_s = np.cumsum(steps_s)[is_beat]
    return RRList(time_s, is_interval[is_beat], 0.0, time_s[-1] + END_MARGIN_S, notes=tuple(notes))


def from_beat_times(values: Floats, unit: str, fs_hz: float | None) -> RRList:
    """Make a list from the beats' own times. An entry that is no number is a break."""
    per_second = RR_UNITS.get(unit, fs_hz)
    if per_second is None:
        raise ECGError("its beats are sample numbers; give their rate with --fs (fs_hz in Python).")
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) < 3:
        raise ECGError("it holds fewer than 3 beat times; export it again.")
    time_s = values[rows] / per_second
    rr_s = np.diff(time_s)
    if (rr_s <= 0).any():
        raise ECGError(
            f"its times do not rise at entry {rows[(rr_s <= 0).argmax() + 1] + 1:,}; list each "
            "beat once and in order. If these are intervals, give --rr-unit and no --beat-times."
        )
    if "s" not in interval_units(rr_s):
        raise ECGError(
            f"read in {unit}, its beats are {np.median(rr_s):g} s apart, which no heart's are; "
            "check --beat-times and --fs."
        )
    notes = []
    if time_s[0] > MIN_EPOCH_S:
        time_s = time_s - time_s[0]
        notes.append("its times are dates, so they were counted from its first beat.")
    if count := len(values) - len(rows):
        notes.append(f"{count:,} of its {len(values):,} entries hold no time. Each is a break.")
    joined = np.r_[False, np.diff(rows) == 1]
    start_s = 0.0 if 0 <= time_s[0] <= _MAX_FIRST_BEAT_S else float(np.floor(time_s[0]))
    duration_s = time_s[-1] - start_s + END_MARGIN_S
    return RRList(time_s, joined, start_s, duration_s, notes=tuple(notes))
