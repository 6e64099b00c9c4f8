"""A sampling rate, and gaps, from timestamps or from a count of samples."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import minimum_filter1d

from ...base.arrays import Floats, Ints
from ...base.errors import ECGError
from ...recording import MIN_FS_HZ
from ..channel import NO_GAPS

SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milli ?sec(ond)?s?",
    "µs": "[uμ]s|[uμ]secs?|micros|micro ?sec(ond)?s?",
    "ns": "ns|nsecs?|nanos|nano ?sec(ond)?s?",
    "min": "mins?|minutes?",
    "h": "h|hours?",
}
_TIME_NAME = re.compile(r"time|stamp|elapsed|date|zeit|temps|tiempo|tempo|hh:mm|^t\b|^ts\b")
_DAY = r"\d+[-./]\w+[-./]\d+"
_CLOCK = r"((?:\d+:)?\d+:\d\d(?:[.,]\d+)?)(?:\s?([AaPp])\.?\s?[Mm]\.?)?"
_ZONE = r"[-+]\d\d(?::?\d\d)?| [-+](?:0\d|1[0-4]):?(?:00|30|45)"
DATE = re.compile(rf"['\[]*(?:({_DAY})[T, ]*)?(?:{_CLOCK}(?:\s?(?:Z|UTC)|{_ZONE})?)?['\]]*")
_CATCH_UP = 256  # stamps within which a late one is made up for, if nothing was lost


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name.casefold()).strip()


def time_unit(name: str) -> str | None:
    """Return the unit of time in a column's name."""
    found = (
        u for u, form in _SPELLINGS.items() if re.search(rf"(\b|time)({form})\b", _words(name))
    )
    return next(found, None)


def is_time(name: str) -> bool:
    """Whether a column's name says that it holds time."""
    only_a_unit = any(re.fullmatch(form, _words(name)) for form in _SPELLINGS.values())
    return only_a_unit or bool(_TIME_NAME.search(_words(name)))


def _days(dates: pd.Series) -> Floats:
    """Count days. Of day-first and month-first, the order that lets less time pass is taken."""
    codes, names = pd.factorize(dates.ffill().bfill())
    readings = [
        pd.to_datetime(names, format="mixed", dayfirst=first, errors="coerce")
        for first in (False, True)
    ]
    days = [((own - own[0]) / pd.Timedelta(days=1)).to_numpy() for own in readings]
    rising = [own for own in days if (np.diff(own) > 0).all() and np.isfinite(own).all()]
    return min(rising, key=np.max, default=np.arange(len(names), dtype=float))[codes]


def parse_dates(cells: pd.Series) -> Floats:
    """Return seconds from dates or clock times; what is neither becomes NaN."""
    cells = cells.str.strip(" '[]")
    if re.fullmatch(r"\d{4}-\d\d-\d\d[T ][^AaPp]+", cells.dropna().iloc[0]):
        iso = cells.str.replace(",", ".").str.removesuffix("UTC").str.strip()
        dates = pd.to_datetime(iso, format="ISO8601", utc=True, errors="coerce")
        return (dates - dates.min()).dt.total_seconds().to_numpy()
    day, clock, half = (part for _, part in cells.str.extract(f"^{DATE.pattern}$").items())
    clock = clock.str.replace(",", ".")
    clock = clock.where(clock.str.count(":") == 2, "0:" + clock if day.isna().all() else None)
    seconds = pd.to_timedelta(clock, errors="coerce").dt.total_seconds().to_numpy(copy=True)
    if half.notna().any():
        seconds = seconds % 43_200 + 43_200 * half.str.lower().isin(["p"]).to_numpy()
    if day.notna().any():
        seconds += 86_400 * _days(day)
    # A clock face starts again after an hour, half a day or a day; and summer time ends.
    known = np.isfinite(seconds)
    back = -np.diff(seconds[known], prepend=-np.inf)
    turns = [(back > 0.98 * period) & (back <= period) for period in (3600, 43_200)]
    turns += [back > 43_200, (back < -82_800) & np.isfinite(back) & day.isna().all()]
    seconds[known] += np.cumsum(np.select(turns, [3600, 43_200, 86_400, -86_400]))
    return seconds


class Clock(NamedTuple):
    """What a column of timestamps says."""

    step: float  # from one sample to the next, in the stamps' unit; 0 if they do not tell
    doubt: float = 0  # as a share of the step
    gaps: Floats = NO_GAPS
    unplaced: Ints = np.empty((0, 2), np.int64)  # runs of samples that a gap lies somewhere among
    drift: float = 0  # how far the stamps stray from an even rate, in samples


def _longest_wait(late: Floats, step: float, counts: Ints) -> float:
    """Return how late a stamp can be with nothing lost. Stamps may be rounded, or jitter."""
    early = max(-late.min(), 0)
    if early < 0.55 * step:  # jitter would make as many steps short as long
        return max(0.5 * step, 1.1 * early)
    if np.median(counts) > 1:  # samples share their stamps
        return max(1.5 * step, 2 * early)
    if np.quantile(late, 0.05) < -0.5 * step and (late > -0.5 * step).any():  # they come in bursts
        return max(1.5 * step, 2.5 * np.median(late[late > -0.5 * step]) + 1.5 * step)
    return 1.5 * step


def read_clock(ticks: Floats, name: str) -> Clock:
    """Find the step between samples, and where samples were lost."""
    if (back := np.flatnonzero(np.diff(ticks) < 0)).size:
        raise ECGError(
            f"the time in {name!r} runs backward at sample {back[0] + 2}; "
            "sort the rows, or split the file there."
        )
    at = np.flatnonzero(np.diff(ticks, prepend=-np.inf))  # the first sample of each stamp
    shared = len(at) < len(ticks) / 2
    at = at[1:] if shared else at  # the first stamp's time may have begun before the file did
    if len(at) < 3:
        return Clock(0)
    times, stride = ticks[at] - ticks[at[0]], max(min(256, len(at) // 16), 1)
    waits, counts = np.diff(times), np.diff(at)
    step = np.median((times[stride:] - times[:-stride]) / (at[stride:] - at[:-stride]))
    for _ in range(3):  # frequent gaps lengthen the first estimate
        late = waits - step * counts
        longest, lag = _longest_wait(late, step, counts), np.cumsum(late)
        least = minimum_filter1d(lag, _CATCH_UP, origin=-_CATCH_UP // 2, mode="nearest")
        jumps = (late > longest) & (least - (lag - late) > 0.25 * late)
        last, step = step, waits[~jumps].sum() / counts[~jumps].sum()
        if abs(step / last - 1) < 1e-6:
            break
    late = waits - step * counts
    error = 2 * np.quantile(np.abs(late[~jumps]), 0.99) + step * (1 if shared else 0.5)
    short = jumps & (counts < np.median(counts) - 1)
    return Clock(
        float(step),
        error * np.sqrt(1 + jumps.sum()) / waits[~jumps].sum(),
        np.c_[at[1:], late / step][jumps],
        np.c_[at[:-1], at[1:]][short],
        np.ptp(np.cumsum(late * ~jumps)) / step,
    )


def clock_rate(
    clock: Clock, name: str, unit: str | None, given_hz: float | None
) -> tuple[float | None, tuple[str, ...]]:
    """Return the rate that a clock gives, if any, and notes on what was assumed."""
    if not clock.step:
        return None, ()
    units = [u for u in ("s", "ms", "µs") if clock.step * SECONDS[u] <= 1.01 / MIN_FS_HZ]
    likely = unit or [*units, "ns"][0]
    fs_hz, notes = 1 / (clock.step * SECONDS[likely]), []
    for plain_hz in filter(None, (given_hz, round(fs_hz))):
        if abs(plain_hz / fs_hz - 1) <= clock.doubt:  # the stamps cannot tell them apart
            fs_hz = float(plain_hz)
            break
    if not unit and not given_hz:
        notes.append(f"took {name!r} to be in {likely}, so {fs_hz:.6g} Hz; --fs overrides that.")
    elif not unit and given_hz:
        if abs(given_hz / fs_hz - 1) > 0.01:
            notes.append(
                f"used {given_hz:g} Hz, as asked, though {name!r} suggests {fs_hz:.6g} Hz."
            )
        fs_hz = given_hz
    if (drift_s := clock.drift / fs_hz) > 0.25:
        notes.append(f"its timestamps stray {drift_s:.2g} s from an even rate; the mean was used.")
    return fs_hz, tuple(notes)


def counts_up(numbers: Floats) -> bool:
    """Whether a column numbers the samples."""
    return len(numbers) > 2 and bool(np.mean(np.diff(numbers) == 1) > 0.8)


def counter_gaps(numbers: Floats, name: str) -> tuple[Floats, tuple[str, ...]]:
    """Return where a count of samples jumps, and a note if it cannot tell how far."""
    lost, turn = np.diff(numbers) - 1, np.ptp(numbers) + 1
    wraps = (lost < -1).sum()
    if wraps == 1 and np.log2(turn) % 1:
        raise ECGError(
            f"the count in {name!r} runs backward at sample {lost.argmin() + 2}; "
            "sort the rows, or split the file there."
        )
    lost = lost % turn if wraps else lost
    gaps = np.c_[np.arange(1, len(numbers)), lost][lost > 0]
    note = (
        f"{name!r} shows lost samples in {len(gaps)} place{'s' * (len(gaps) > 1)}. It starts again "
        f"every {turn:g}, so each gap has the least size that fits, and later times may be early."
    )
    return gaps, (note,) if wraps and len(gaps) else ()
