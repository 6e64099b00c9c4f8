"""Dates and clock times, as seconds."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...base.arrays import Floats

_DAY = r"\d+[-./]\w+[-./]\d+"
_CLOCK = r"((?:\d+:)?\d+:\d\d(?:[.,]\d+)?)(?:\s?([AaPp])\.?\s?[Mm]\.?)?"
_ZONE = r"[-+]\d\d(?::?\d\d)?| [-+](?:0\d|1[0-4]):?(?:00|30|45)"
# Its groups are the day, the time of day, and the A or P of AM or PM.
DATE = re.compile(rf"['\[]*(?:({_DAY})[T, ]*)?(?:{_CLOCK}(?:\s?(?:Z|UTC)|{_ZONE})?)?['\]]*")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ][^AaPp]+")
_WRAPPING = " '[]"  # as in '[12:00:00.000]'
_HOUR_S = 3600
_HALF_DAY_S = 12 * _HOUR_S
_DAY_S = 24 * _HOUR_S
_MIN_RESTART_SHARE = 0.98  # of a clock's period; a smaller step back is an error in the file


def parse_dates(column: Iterable[pd.Series], first_cell: str) -> Floats:
    """Return seconds from a column of dates or clock times. What is neither becomes NaN.

    The column is given in chunks of trimmed text. Its first filled cell tells the format.
    """
    if _ISO_DATE.fullmatch(first_cell.strip().strip(_WRAPPING)):
        dates = pd.concat(map(_iso_dates, column), ignore_index=True)
        return (dates - dates.min()).dt.total_seconds().to_numpy(copy=True)
    seconds, has_days = _clock_seconds(column)
    _undo_restarts(seconds, has_days)
    return seconds


def _iso_dates(cells: pd.Series) -> pd.Series:
    texts = [
        text.strip(_WRAPPING).replace(",", ".").removesuffix("UTC").strip()
        for text in cells.to_numpy(object, na_value="")
    ]
    return pd.Series(pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce"))


def _clock_fields(cells: pd.Series, day_numbers: dict[str, int]) -> pd.DataFrame:
    """Split a chunk's cells into numbers. Days are numbered from 1 as they first appear."""
    groups = cells.str.strip(_WRAPPING).str.extract(f"^{DATE.pattern}$")
    day, clock, am_or_pm = (groups[group] for group in range(3))
    clock = clock.str.replace(",", ".")
    has_hours = (clock.str.count(":") == 2).to_numpy(bool, na_value=False)
    for name in day.dropna().unique():
        day_numbers.setdefault(name, len(day_numbers) + 1)
    return pd.DataFrame(
        {
            "time": pd.to_timedelta(clock.where(has_hours, "0:" + clock), errors="coerce"),
            "has_hours": has_hours,
            "is_am": am_or_pm.isin(["A", "a"]),
            "is_pm": am_or_pm.isin(["P", "p"]),
            "day": pd.to_numeric(day.map(day_numbers).fillna(0), downcast="unsigned"),
        }
    )


def _clock_seconds(column: Iterable[pd.Series]) -> tuple[Floats, bool]:
    """Return the seconds since the first midnight, and whether any cell names its day."""
    day_numbers: dict[str, int] = {}
    fields = pd.concat((_clock_fields(cells, day_numbers) for cells in column), ignore_index=True)
    seconds = fields.pop("time").dt.total_seconds().to_numpy(copy=True)
    if fields["is_am"].any() or fields["is_pm"].any():
        seconds %= _HALF_DAY_S
        seconds[fields["is_pm"]] += _HALF_DAY_S
    if day_numbers:
        seconds[~fields["has_hours"]] = np.nan  # after a date, 12:30 is not minutes and seconds
        day = fields["day"].where(fields["day"] > 0).ffill().bfill().to_numpy(int)
        seconds += _DAY_S * _elapsed_days(list(day_numbers))[day - 1]
    return seconds, bool(day_numbers)


def _elapsed_days(dates: list[str]) -> Floats:
    """Count days from the first date, reading day or month first so that less time passes."""
    readings = []
    for day_first in (False, True):
        parsed = pd.to_datetime(dates, format="mixed", dayfirst=day_first, errors="coerce")
        days = ((parsed - parsed[0]) / pd.Timedelta(days=1)).to_numpy()
        if np.isfinite(days).all() and (np.diff(days) > 0).all():
            readings.append(days)
    return min(readings, key=np.max, default=np.arange(len(dates), dtype=float))


def _undo_restarts(seconds: Floats, has_days: bool) -> None:
    """Add the time that is lost where a clock starts again, or where summer time ends."""
    known = np.isfinite(seconds)
    steps_s = np.diff(seconds if known.all() else seconds[known])
    large = np.flatnonzero((steps_s < -_MIN_RESTART_SHARE * _HOUR_S) | (steps_s > _HOUR_S))
    back_s = -steps_s[large]
    del steps_s
    lost_s = np.zeros(len(large))
    for period_s in (_HOUR_S, _HALF_DAY_S):
        lost_s[(back_s > _MIN_RESTART_SHARE * period_s) & (back_s <= period_s)] = period_s
    lost_s[back_s > _HALF_DAY_S] = _DAY_S
    if not has_days:  # a leap of over 23 hours is a step back across midnight
        lost_s[back_s < _HOUR_S - _DAY_S] = -_DAY_S
    if lost_s.any():
        firsts = np.flatnonzero(known)[large + 1]
        seconds += np.repeat(np.r_[0, np.cumsum(lost_s)], np.diff(np.r_[0, firsts, len(seconds)]))
