"""Lists of RR intervals, and beat annotations that come with no signal."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Bools, Floats
from ..base.choices import RR_UNITS
from ..base.errors import ECGError, check_option
from ..recording import segment_limits
from .channel import IsSignal, interval_units, names_ecg, names_intervals, parse_unit
from .formats.others import from_array, read_npy
from .formats.wfdb_records import BEAT_SUFFIXES, NORMAL_SYMBOLS, beat_annotations
from .reading import existing, naming, reader_of, warn_of
from .text.rows import read_tables
from .text.signals import choose, find_roles
from .text.timestamps import SECONDS, time_unit

_LAST_BEAT_S = 1e-6  # a list ends just after its last beat
_MOST_STRAYS = 0.01  # the share of lines that may hold something else
_LONGEST_RISE = 20  # intervals in a row
_EXACT_S, _LATE_S = 0.02, 2.5  # a stamp is a beat's own time, or else when a packet of them came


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
        own = slice(*np.searchsorted(self.time_s, [start, end]))
        joined = self.joined[own] & (np.arange(own.stop - own.start) > 0)
        normal = None if self.normal is None else self.normal[own]
        return RRList(self.time_s[own], joined, start, end - start, normal, self.source, self.notes)


def _in_seconds(values: Floats, given: str | None, stated: str | None) -> tuple[Floats, list[str]]:
    """Take the unit that was given, or else stated. Only one can suit a heart."""
    values = np.where((values > 0) & (values < np.inf), values, np.nan)
    if np.isfinite(values).sum() < 2:
        raise ECGError("it holds fewer than 2 intervals; export it again.")
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) >= _LONGEST_RISE and (steps > 0).mean() > 1 - _MOST_STRAYS:
        raise ECGError("its numbers only rise; give intervals, not times.")
    claimed, usual = given or stated, np.nanmedian(values)
    if not (units := interval_units(values)) or (claimed and units[0] not in (given, stated)):
        advice = f"give --rr-unit {units[0]}" if units else "give intervals, not times or rates"
        raise ECGError(f"its median of {usual:g} {claimed or 'units'} is no RR interval; {advice}.")
    unit, notes = units[0], []
    if unit != claimed:
        cause = f"as it states, and not in {given}" if stated else f"from their median of {usual:g}"
        notes.append(f"took the intervals to be in {unit}, {cause}.")
    return values * SECONDS[unit], notes


def _lost_s(rr_s: Floats, stamps: Floats) -> Floats:
    """Return the time that passes unlisted before each interval, by a clock in any unit."""
    total_s, stamped = np.cumsum(rr_s), np.isfinite(stamps)
    if stamped.any():
        stamps = np.interp(total_s, total_s[stamped], stamps[stamped])
    stride = max(min(16, len(rr_s) // 4), 1)
    passed, beaten = (x[stride:] - x[:-stride] for x in (stamps, total_s))
    if not (ratio := np.median(passed / beaten)) > 0:
        raise ECGError("its times are missing or do not rise; mend that column, or delete it.")
    second = min(SECONDS.values(), key=lambda own: abs(np.log(ratio * own)))
    if not 0.8 < ratio * second < 2:
        raise ECGError("its intervals do not add up to its times; give one row for each beat.")
    # A stamp may stand at either end of its interval.
    waits = [second * np.diff(stamps) - own for own in (rr_s[1:], rr_s[:-1])]
    late = min(waits, key=lambda own: np.median(np.abs(own)))
    exact = np.quantile(np.abs(late), 0.7) < _EXACT_S
    return np.r_[0, np.where(late > (10 * _EXACT_S if exact else _LATE_S), late, 0)]


def _listed(
    values: Floats, given: str | None, stated: str | None = None, stamps: Floats | None = None
) -> RRList:
    rr_s, notes = _in_seconds(values, given, stated)
    known = np.isfinite(rr_s)
    if stamps is None:
        lost_s = np.nanmedian(rr_s) * (np.diff(np.flatnonzero(known), prepend=-1) - 1)
        if count := (~known).sum():
            notes.append(
                f"{count:,} of its {len(known):,} entries, first number {known.argmin() + 1:,}, "
                "hold no interval. Each is a break, as long as the median interval."
            )
    elif (lost_s := _lost_s(rr_s[known], stamps[known])).any():
        notes.append(f"its clock shows {lost_s.sum():,.1f} s with no intervals, kept as breaks.")
    steps_s, joined = np.c_[lost_s, rr_s[known]].ravel(), np.tile([False, True], known.sum())
    beats = np.r_[True, steps_s[1:] > 0]
    time_s = np.cumsum(steps_s)[beats]
    return RRList(time_s, joined[beats], 0.0, time_s[-1] + _LAST_BEAT_S, notes=tuple(notes))


def _from_text(path: Path, unit: str | None, channel: str | int | None) -> RRList:
    table = next(read_tables(path))
    signals, clock, _ = find_roles(table)
    named = {i: column for i, column in signals.items() if names_intervals(column.name)}
    if not named and any(names_ecg(c.name) or parse_unit(c.unit) for c in signals.values()):
        raise IsSignal
    if channel is None and len(named or signals) > 1:
        names = ", ".join(c.name or str(k) for k, c in enumerate(signals.values()))
        raise ECGError(f"several columns may be the intervals; choose one with --channel: {names}.")
    index = next(iter(named or signals)) if channel is None else choose(signals, channel)[0]
    if not unit and index not in named:
        raise ECGError("it does not state its intervals' unit; give --rr-unit (unit in Python).")
    stated = time_unit(f"{signals[index].name} {signals[index].unit}")
    values = table.read(index, strays=max(round(_MOST_STRAYS * len(table)), 1))
    found = _listed(values, unit, stated, None if clock is None else table.read(clock))
    return replace(found, notes=table.notes + found.notes)


def _from_annotations(path: Path, extension: str | None, fs_hz: float | None) -> RRList:
    suffixes = [path.suffix] if path.suffix != ".hea" else BEAT_SUFFIXES
    there = [suffix for suffix in suffixes if path.with_suffix(suffix).is_file()]
    if not (extension or there):
        raise ECGError("it has no signal, and no beats beside it; name those with --annotations.")
    time_s, symbols = beat_annotations(path, extension or there[0], fs_hz)
    if len(time_s) < 3:
        raise ECGError("its annotations hold fewer than 3 beats; name others with --annotations.")
    notes: tuple[str, ...] = ()
    if not extension and len(there) > 1:
        notes = (f"took the beats in {there[0]}; --annotations picks others.",)
    # A detector calls every beat N, so such labels say nothing.
    normal = np.isin(symbols, NORMAL_SYMBOLS) if (symbols != "N").any() else None
    joined = np.arange(len(time_s)) > 0
    return RRList(time_s, joined, 0.0, time_s[-1] + _LAST_BEAT_S, normal, notes=notes)


def load_rr(
    source: Any,
    unit: str | None,
    channel: str | int | None = None,
    annotations: str | None = None,
    fs_hz: float | None = None,
) -> RRList:
    """Do the work of `read_rr`, leaving what was assumed in the list's notes."""
    is_array = hasattr(source, "__len__") and not isinstance(source, str)
    with naming(name := "array" if is_array else str(source)):
        if unit is not None:
            check_option("the intervals' unit", unit, RR_UNITS)
        path = Path() if is_array else existing(Path(source).expanduser())
        if is_array or reader_of(path) is read_npy:
            if not unit:
                raise ECGError("it does not state its unit; give --rr-unit (unit in Python).")
            if is_array:
                column = from_array(np.asanyarray(source), channel)
            else:
                column = read_npy(path, channel)
            found = _listed(column.values, unit)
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
        The beats' times. What is no interval, and a jump in a column of time, are breaks.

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
