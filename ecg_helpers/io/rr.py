"""Lists of RR intervals, and beat annotations that come with no signal."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Bools, Floats
from ..base.checks import check_type
from ..base.choices import RR_UNITS
from ..base.display import html_table, note_rows
from ..base.errors import ECGError, check_option
from ..recording import segment_limits
from .channel import (
    IsSignal,
    interval_units,
    names_ecg,
    names_intervals,
    parse_unit,
    pick_by_name_or_alias,
)
from .formats.others import open_array, open_npy
from .formats.wfdb_records import BEAT_SUFFIXES, NORMAL_SYMBOLS, beat_annotations
from .reading import existing, naming, reader_of, warn_of
from .text.rows import read_tables
from .text.signals import find_roles, names_and_aliases
from .text.timestamps import SECONDS, time_unit

_END_MARGIN_S = 1e-6  # a list ends just after its last beat, so that a crop to its end keeps it
_MAX_STRAY_SHARE = 0.01  # of the lines, which may differ in kind from the rest
_MIN_RISING_STEPS = 20  # a shorter list of true intervals could rise throughout
_CLOCK_STRIDE = 16  # the clock's speed is measured over this many beats, which evens out jitter
# The time on the clock over the sum of the intervals. Breaks raise it, and so it has more room
# above 1. Outside these limits, the rows are not successive beats.
_MIN_CLOCK_RATIO = 0.8
_MAX_CLOCK_RATIO = 2
# A time stamp is either a beat's own time, or the time when a packet of several beats arrived.
# Stamps are of the first kind if most of them agree with the intervals to within this error.
_MAX_BEAT_STAMP_ERROR_S = 0.02
_MIN_BREAK_S = 0.2  # with beats' own times, a longer unlisted time is a break
_MIN_PACKET_BREAK_S = 2.5  # with packets' times, a shorter one may be only the wait for a packet


@dataclass(frozen=True, eq=False)
class RRList:
    """Beats with no waveform, as `read_rr` returns them.

    Attributes
    ----------
    time_s : ndarray, shape (n,)
        Each beat's time. A list of intervals has its first beat at 0.
    joined : ndarray of bool, shape (n,)
        Whether the interval that ends at each beat was measured.
    start_s, duration_s : float
        The time that it covers.
    normal : ndarray of bool, shape (n,), or None
        Which beats its annotations call normal, if they tell any apart.
    source : str
        Where it came from.
    notes : tuple of str
        What was assumed in reading it.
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
        """Return a segment, on the same clock.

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
    if len(steps) >= _MIN_RISING_STEPS and (steps > 0).mean() > 1 - _MAX_STRAY_SHARE:
        raise ECGError("its numbers only rise; give intervals, not times.")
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


def _clock_unit_s(stamps: Floats, elapsed_s: Floats) -> float:
    """Return the time stamps' unit in seconds, by comparing them with the intervals' sum."""
    stride = max(min(_CLOCK_STRIDE, len(stamps) // 4), 1)
    clock_steps = stamps[stride:] - stamps[:-stride]
    ticks_per_s = np.median(clock_steps / (elapsed_s[stride:] - elapsed_s[:-stride]))
    if not ticks_per_s > 0:
        raise ECGError("its times are missing or do not rise; mend that column, or delete it.")
    unit_s = min(SECONDS.values(), key=lambda seconds: abs(np.log(ticks_per_s * seconds)))
    if not _MIN_CLOCK_RATIO < ticks_per_s * unit_s < _MAX_CLOCK_RATIO:
        raise ECGError("its intervals do not add up to its times; give one row for each beat.")
    return unit_s


def _breaks_s(rr_s: Floats, stamps: Floats) -> Floats:
    """Return the length of the break before each interval, or 0, from time stamps in any unit."""
    elapsed_s = np.cumsum(rr_s)
    has_stamp = np.isfinite(stamps)
    if has_stamp.any():
        stamps = np.interp(elapsed_s, elapsed_s[has_stamp], stamps[has_stamp])
    steps_s = _clock_unit_s(stamps, elapsed_s) * np.diff(stamps)
    # A stamp may mark the end or the start of its interval. Take whichever agrees better.
    candidates_s = [steps_s - rr_s[1:], steps_s - rr_s[:-1]]
    unlisted_s = min(candidates_s, key=lambda errors_s: np.median(np.abs(errors_s)))
    are_beat_times = np.quantile(np.abs(unlisted_s), 0.7) < _MAX_BEAT_STAMP_ERROR_S
    min_break_s = _MIN_BREAK_S if are_beat_times else _MIN_PACKET_BREAK_S
    return np.r_[0, np.where(unlisted_s > min_break_s, unlisted_s, 0)]


def _from_intervals(
    values: Floats, given: str | None, stated: str | None = None, stamps: Floats | None = None
) -> RRList:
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
        breaks_s = _breaks_s(rr_s[valid], stamps[valid])
        if total_s := breaks_s.sum():
            notes.append(f"its clock shows {total_s:,.1f} s with no intervals, kept as breaks.")
    # Breaks and intervals alternate. A beat ends each, except a later break of no length.
    steps_s = np.c_[breaks_s, rr_s[valid]].ravel()
    is_interval = np.tile([False, True], valid.sum())
    is_beat = np.r_[True, steps_s[1:] > 0]
    time_s = np.cumsum(steps_s)[is_beat]
    return RRList(time_s, is_interval[is_beat], 0.0, time_s[-1] + _END_MARGIN_S, notes=tuple(notes))


def _from_text(path: Path, unit: str | None, channel: str | int | None) -> RRList:
    table = next(read_tables(path))
    signals, clock, _, _ = find_roles(table)
    rr_columns = [i for i, column in signals.items() if names_intervals(column.name)]
    if not rr_columns and any(names_ecg(c.name) or parse_unit(c.unit) for c in signals.values()):
        raise IsSignal
    if channel is None and len(rr_columns or signals) > 1:
        names = ", ".join(column.name or str(i) for i, column in enumerate(signals.values()))
        raise ECGError(f"several columns may be the intervals; choose one with --channel: {names}.")
    index = next(iter(rr_columns or signals))
    if channel is not None:
        position, _ = pick_by_name_or_alias(*names_and_aliases(signals), channel)
        index = list(signals)[position]
    if not unit and index not in rr_columns:
        raise ECGError("it does not state its intervals' unit; give --rr-unit (unit in Python).")
    stated = time_unit(f"{signals[index].name} {signals[index].unit}")
    values = table.read(index, strays=max(round(_MAX_STRAY_SHARE * len(table)), 1))
    found = _from_intervals(values, unit, stated, None if clock is None else table.read(clock))
    return replace(found, notes=table.notes + found.notes)


def _from_annotations(path: Path, extension: str | None, fs_hz: float | None) -> RRList:
    suffixes = [path.suffix] if path.suffix != ".hea" else BEAT_SUFFIXES
    present = [suffix for suffix in suffixes if path.with_suffix(suffix).is_file()]
    if not (extension or present):
        raise ECGError("it has no signal, and no beats beside it; name those with --annotations.")
    time_s, symbols = beat_annotations(path, extension or present[0], fs_hz)
    if len(time_s) < 3:
        raise ECGError("its annotations hold fewer than 3 beats; name others with --annotations.")
    notes: tuple[str, ...] = ()
    if not extension and len(present) > 1:
        notes = (f"took the beats in {present[0]}; --annotations picks others.",)
    # A detector labels every beat N, so labels that are all N do not show which beats are normal.
    normal = np.isin(symbols, NORMAL_SYMBOLS) if (symbols != "N").any() else None
    joined = np.arange(len(time_s)) > 0
    return RRList(time_s, joined, 0.0, time_s[-1] + _END_MARGIN_S, normal, notes=notes)


def load_rr(
    source: Any,
    unit: str | None,
    channel: str | int | None = None,
    annotations: str | None = None,
    fs_hz: float | None = None,
) -> RRList:
    """Do the work of `read_rr`, leaving what was assumed in the list's notes."""
    is_array = hasattr(source, "__len__") and not isinstance(source, str)
    if not is_array:
        check_type("read_rr", source, (str, os.PathLike), "a path, or an array of intervals")
    name = "array" if is_array else str(source)
    with naming(name):
        if unit is not None:
            check_option("the intervals' unit", unit, RR_UNITS)
        path = Path() if is_array else existing(Path(source).expanduser())
        if is_array or reader_of(path) is open_npy:
            if not unit:
                raise ECGError("it does not state its unit; give --rr-unit (unit in Python).")
            contents = open_array(np.asanyarray(source)) if is_array else open_npy(path)
            position, _ = contents.choose(channel)
            (column,) = contents.read([position])
            found = _from_intervals(column.values, unit)
        elif annotations or path.suffix.lower() in (".hea", *BEAT_SUFFIXES):
            found = _from_annotations(path, annotations, fs_hz)
        elif reader_of(path):
            raise IsSignal
        else:
            found = _from_text(path, unit, channel)
        return replace(found, source=name)


def read_rr(
    source: Any,
    *,
    unit: str | None = None,
    channel: str | int | None = None,
    annotations: str | None = None,
) -> RRList:
    """Read a list of RR intervals, for `ecg_helpers.features.hrv_table`.

    Parameters
    ----------
    source : str, path or array_like
        Text or ``.npy`` with an interval in each row, or a WFDB record with beat annotations.
    unit : {"ms", "s"}, optional
        Needed unless a header names the column RR, IBI or NN.
    channel : str or int, optional
        The column, where several may be the intervals.
    annotations : str, optional
        The extension of a WFDB record's beats; by default ``atr``, or else ``qrs``.

    Returns
    -------
    RRList
        The beats' times. An entry that is not an interval, or a jump in a column of time, is
        kept as a break.

    Raises
    ------
    ECGError
        If the source is missing, damaged or ambiguous, or its numbers cannot be intervals.

    Warns
    -----
    ECGWarning
        For each thing that was assumed. The same text is kept in `RRList.notes`.
    """
    found = load_rr(source, unit, channel, annotations)
    warn_of(found.source, found.notes)
    return found
