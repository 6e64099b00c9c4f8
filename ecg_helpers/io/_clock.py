"""A sampling rate, and gaps, from timestamps."""

import re

import numpy as np
import pandas as pd

from .._base.arrays import Floats
from .._base.errors import ECGError
from ..recording import MIN_FS_HZ, check_size

_SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "min": 60.0}
_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milli ?sec(ond)?s?",
    "µs": "[uμ]s|[uμ]secs?|micros|micro ?sec(ond)?s?",
    "ns": "ns|nsecs?|nanos|nano ?sec(ond)?s?",
    "min": "min|minutes?",
}
_TIME_NAME = re.compile(r"time|stamp|elapsed|date|zeit|temps|tiempo|tempo|hh:mm|^t\b|^ts\b")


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


def parse_dates(cells: pd.Series) -> Floats | None:
    """Return seconds from ISO dates or clock times, or None if they are neither."""
    cells = cells.str.strip(" '[]").str.replace(",", ".")
    first = cells.dropna().iloc[0]
    if re.fullmatch(r"(\d+:)?\d+:\d\d(\.\d+)?", first):
        padded = cells.where(cells.str.count(":") == 2, "0:" + cells)
        seconds = pd.to_timedelta(padded, errors="coerce").dt.total_seconds().to_numpy()
        past_midnight = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -86_000)
        return seconds + 86_400 * past_midnight
    if re.match(r"\d{4}-\d\d-\d\d[T ]\d", first):
        dates = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        return (dates - dates.min()).dt.total_seconds().to_numpy()
    if re.search(r"\s\d+:\d\d:\d\d", first):  # a local date's order is unknown, and not needed
        return parse_dates(cells.str.extract(r"\s(\d+:\d\d:\d\d\S*)", expand=False))
    return None


def _steps(ticks: Floats) -> tuple[float, Floats]:
    """Return the mean step, and the time lost at each jump. Stamps may be rounded or jitter."""
    steps = np.diff(ticks)
    stride = max(min(256, len(ticks) // 16), 1)
    step = float(np.median(ticks[stride:] - ticks[:-stride])) / stride
    longest = 2.5 * step
    if np.quantile(steps, 0.05) < 0.5 * step:  # samples are stamped in packets
        packets = steps[steps > 0.5 * step]
        longest = max(longest, 2.5 * float(np.median(packets)))
    elif np.quantile(np.abs(steps - step), 0.9) < 0.02 * step:
        longest = 1.5 * step
    jumps = steps > longest
    if jumps.all():
        return float(step), np.zeros(len(steps))
    step = steps[~jumps].mean()
    return float(step), np.where(jumps, steps - step, 0.0)


def on_grid(
    values: Floats, ticks: Floats, name: str, unit: str | None, given_hz: float | None
) -> tuple[Floats, float | None, tuple[str, ...]]:
    """Return the samples with NaN where time jumps, their rate if it is certain, and notes."""
    if len(ticks) < 3 or ticks[-1] == ticks[0]:
        return values, None, ()
    if (back := np.flatnonzero(np.diff(ticks) < 0)).size:
        raise ECGError(
            f"the time in {name!r} runs backward at sample {back[0] + 2}; "
            "sort the rows, or split the file there."
        )
    step, lost = _steps(ticks)
    if not step > 0:
        return values, None, ()
    notes, fs_hz = [], None
    counter = abs(step - 1) < 1e-9 and ticks[0] < 1e11  # milliseconds, or just row numbers
    if unit:
        fs_hz = 1 / (step * _SECONDS[unit])
    elif not counter:
        unit = next((u for u in ("s", "ms", "µs") if step * _SECONDS[u] <= 1.01 / MIN_FS_HZ), "ns")
        fs_hz = 1 / (step * _SECONDS[unit])
        if given_hz is None:
            notes.append(f"took {name!r} to be in {unit}, so {fs_hz:.6g} Hz; --fs overrides that.")
        elif abs(given_hz / fs_hz - 1) > 0.01:
            notes.append(
                f"used {given_hz:g} Hz, as asked, though {name!r} suggests {fs_hz:.6g} Hz."
            )
        fs_hz = given_hz or fs_hz
    if fs_hz and given_hz is None and abs(fs_hz - round(fs_hz)) < 0.5 * fs_hz / len(ticks):
        fs_hz = float(round(fs_hz))  # the stamps cannot tell it from a whole number

    check_size(fs_hz or MIN_FS_HZ, len(values) + lost.sum() / step)
    slots = np.r_[0, np.cumsum(1 + np.round(lost / step))].astype(np.int64)
    if fs_hz and (drift_s := np.ptp((ticks - ticks[0]) / step - slots) / fs_hz) > 0.25:
        notes.append(f"its timestamps stray {drift_s:.2g} s from an even rate; the mean was used.")
    signal = np.full(slots[-1] + 1, np.nan)
    signal[slots] = values
    return signal, fs_hz, tuple(notes)
