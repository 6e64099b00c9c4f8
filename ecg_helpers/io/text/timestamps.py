"""A sampling rate, and gaps, from timestamps or from a count of samples."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import minimum_filter1d

from ...base.arrays import Bools, Floats, Ints, even_slices
from ...base.errors import ECGError
from ...recording import MIN_FS_HZ
from ..channel import NO_GAPS, Channel

SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_UNIT_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milli ?sec(ond)?s?",
    "µs": "[uμ]s|[uμ]secs?|micros|micro ?sec(ond)?s?",
    "ns": "ns|nsecs?|nanos|nano ?sec(ond)?s?",
    "min": "mins?|minutes?",
    "h": "h|hours?",
}
_TIME_NAME = re.compile(r"time|stamp|elapsed|date|zeit|temps|tiempo|tempo|hh:mm|^t\b|^ts\b")
BLOCK_STAMPS = 65_536  # handled at a time, where all at once would take more memory
_MAX_STRIDE_STAMPS = 256  # the first estimate of the step is measured over this many
_INSPECTED_WAITS = 65_536  # to tell whether a clock is exact
# A stamp that was only delayed is made up for by the next ones. After a loss, they all stay late.
_CATCH_UP_STAMPS = 256
_MIN_LASTING_SHARE = 0.25  # of a stamp's lateness, which must remain for it to be a loss
_MAX_RATE_MISMATCH = 0.01  # a given rate that differs more from the clock's gets a note
_MAX_DRIFT_S = 0.25  # stamps that stray further from an even rate get a note
_MIN_UNIT_STEP_SHARE = 0.8  # of a counter's steps; the others may be losses or restarts
_MIN_RISING_SHARE = 0.99  # of a clock's steps; below 1, so that a fault in it is still reported
_MIN_TICKING_SHARE = 0.1  # of its steps; a column that rises more seldom numbers trials or packets
MIN_EPOCH_S = 1e8  # a number this high counts from 1970, and not from the start of a recording
_MAX_HEADER_RATE_MISMATCH = 0.02  # between a header and a clock; beyond it, one of them is wrong


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name.casefold()).strip()


def time_unit(name: str) -> str | None:
    """Return the unit of time in a column's name."""
    words = _words(name)
    for unit, spelling in _UNIT_SPELLINGS.items():
        if re.search(rf"(\b|time)({spelling})\b", words):
            return unit
    return None


def is_time(name: str) -> bool:
    """Whether a column's name says that it holds time."""
    words = _words(name)
    is_only_a_unit = any(re.fullmatch(spelling, words) for spelling in _UNIT_SPELLINGS.values())
    return is_only_a_unit or bool(_TIME_NAME.search(words))


class Clock(NamedTuple):
    """What a column of timestamps says."""

    step: float  # from one sample to the next, in the stamps' unit; 0 if they do not tell
    uncertainty: float = 0  # of the step, as a share of it
    gaps: Floats = NO_GAPS  # as in `Channel.gaps`
    # The start and stop of each run of samples that holds a gap at an unknown place.
    unplaced: Ints = np.empty((0, 2), np.int64)
    drift: float = 0  # how far the stamps stray from an even rate, in samples


def _max_lateness(late: Floats, step: float, counts: Ints) -> float:
    """Return how late a stamp can be with nothing lost. Stamps may be rounded, or jitter."""
    earliest = max(-late.min(), 0)
    if earliest < 0.55 * step:  # jitter makes some waits as short as it makes others long
        # Where rounding makes samples share a stamp, their count is uncertain by one.
        is_rounded = earliest > 0.01 * step and counts.max() > 1
        return 1.01 * step if is_rounded else max(0.5 * step, 1.1 * earliest)
    if np.median(counts) > 1:  # samples share their stamps
        return max(1.5 * step, 2 * earliest)
    between_bursts = late > -0.5 * step
    if np.quantile(late, 0.05) < -0.5 * step and between_bursts.any():  # samples come in bursts
        return max(1.5 * step, 2.5 * np.median(late[between_bursts]) + 1.5 * step)
    return 1.5 * step


def _lateness(waits: Floats, counts: Ints, step: float) -> Floats:
    """Return how much longer each wait is than its count of samples should take."""
    expected = step * counts
    return np.subtract(waits, expected, out=expected)


def _find_jumps(waits: Floats, counts: Ints, step: float) -> Bools:
    """Mark the waits in which samples were lost: those that are long, and not made up for."""
    late = _lateness(waits, counts, step)
    jumps = late > _max_lateness(late, step, counts)
    # The last stamps have too few after them to make up for rounding, so they must lose a sample.
    jumps[-_CATCH_UP_STAMPS:] &= late[-_CATCH_UP_STAMPS:] > 0.999 * step
    if not jumps.any():
        return jumps
    excess = late[jumps]
    lag = np.cumsum(late, out=late)
    lag_before = lag[jumps] - excess
    for start in range(0, len(lag), BLOCK_STAMPS):  # replace each lag with the least that follows
        ahead = lag[start : start + BLOCK_STAMPS + _CATCH_UP_STAMPS]
        least = minimum_filter1d(
            ahead, _CATCH_UP_STAMPS, origin=-_CATCH_UP_STAMPS // 2, mode="nearest"
        )
        lag[start : start + BLOCK_STAMPS] = least[:BLOCK_STAMPS]
    jumps[jumps.copy()] = lag[jumps] - lag_before > _MIN_LASTING_SHARE * excess
    return jumps


def _losses(waits: Floats, jumps: Bools) -> Ints:
    """Return which waits are jumps, except where a clock only begins to tick more coarsely.

    Times that are written to six digits do so at each power of ten. The first long wait then
    holds too few samples, but the next is just as long and holds all of its own.
    """
    at = np.flatnonzero(jumps)
    before, after = np.maximum(at - 1, 0), np.minimum(at + 1, len(waits) - 1)
    coarsens = (waits[at] > 1.5 * waits[before]) & (waits[at] < 1.1 * waits[after]) & ~jumps[after]
    return at[~coarsens]


def _smallest_type(counts: Ints) -> Ints:
    return counts.astype(np.min_scalar_type(counts.max()))


def _exact_step(waits: Floats, counts: Ints) -> float | None:
    """Return the usual wait, if all others are its multiples and so show scattered losses.

    Those would lengthen a step that is measured over many stamps. Rounding can also double a
    wait, but it does so at regular intervals.
    """
    usual = float(np.median(waits))
    multiples = waits / usual
    spacings = np.diff(np.flatnonzero(multiples > 1.5))
    is_exact = counts.max() == 1 and np.abs(multiples - np.round(multiples).clip(1)).max() < 0.02
    is_irregular = len(spacings) > 2 and np.ptp(np.quantile(spacings, [0.1, 0.9])) > 2
    return usual if is_exact and is_irregular else None


def _waits_and_rough_step(ticks: Floats, is_new: Bools) -> tuple[Floats, Ints, float]:
    """Return the time and the samples from each new stamp to the next, and the median step.

    The times are written over `ticks`.
    """
    samples = _smallest_type(np.flatnonzero(is_new))
    times = ticks[: len(samples)]
    times[:] = ticks[is_new]
    times -= times[0]
    # Steps are measured over many stamps, which evens out their rounding.
    stride = max(min(_MAX_STRIDE_STAMPS, len(times) // 16), 1)
    steps = times[stride:] - times[:-stride]
    for part in even_slices(len(steps), BLOCK_STAMPS):
        steps[part] /= samples[stride:][part] - samples[part]
    step = np.median(steps, overwrite_input=True)
    del steps
    waits = times[:-1]
    waits[:] = np.diff(times)
    counts = _smallest_type(np.diff(samples))
    return waits, counts, _exact_step(waits[:_INSPECTED_WAITS], counts) or step


def with_stamps_filled(stamps: Floats) -> Floats:
    """Give each row that has no stamp the one before it, or else the first that there is."""
    return pd.Series(stamps).where(np.isfinite(stamps)).ffill().bfill().to_numpy()


def _read_clock(ticks: Floats, name: str) -> Clock:
    """Find the step between samples, and where samples were lost.

    An array as long as `ticks` takes about as much memory as their text, so few are held at once,
    and `ticks` itself is overwritten.
    """
    stamped = np.isfinite(ticks)
    if not stamped.any():
        return Clock(0)
    first_stamped = stamped.argmax()
    if not stamped.all():
        ticks[:] = with_stamps_filled(ticks)
    del stamped
    if (backward := ticks[1:] < ticks[:-1]).any():
        raise ECGError(
            f"the time in {name!r} runs backward at sample {backward.argmax() + 2}; "
            "sort the rows, or split the file there."
        )
    del backward
    is_new = np.r_[True, ticks[1:] != ticks[:-1]]  # the first sample of each stamp
    stamps_are_shared = is_new.sum() < len(ticks) / 2
    is_new[0] = False
    # If stamps are shared, the first one's time may have begun before the file did.
    is_new[first_stamped] = not stamps_are_shared
    if is_new.sum() < 3:
        return Clock(0)
    waits, counts, step = _waits_and_rough_step(ticks, is_new)
    for _ in range(3):  # frequent gaps lengthen the first estimate
        jumps = _find_jumps(waits, counts, step)
        unbroken_time = waits[~jumps].sum()
        previous_step = step
        step = unbroken_time / counts[~jumps].sum()
        if abs(step / previous_step - 1) < 1e-6:
            break
    late = _lateness(waits, counts, step)

    samples = np.flatnonzero(is_new)
    losses = _losses(waits, jumps)
    gaps = np.c_[samples[1:][losses], late[losses] / step]
    # A stamp with fewer samples than usual may have lost them before, among or after its own.
    incomplete = losses[counts[losses] < np.median(counts) - 1]
    unplaced = np.c_[samples[:-1][incomplete], samples[1:][incomplete]]
    del samples

    jitter = late[~jumps]
    jitter = np.quantile(np.abs(jitter, out=jitter), 0.99, overwrite_input=True)
    error = 2 * jitter + step * (1 if stamps_are_shared else 0.5)
    late[jumps] = 0
    drift = np.ptp(np.cumsum(late, out=late)) / step
    uncertainty = error * np.sqrt(1 + jumps.sum()) / unbroken_time  # each unbroken run adds error
    return Clock(float(step), uncertainty, gaps, unplaced, drift)


def _likely_unit(step: float) -> str:
    """Return the largest unit in which a step gives a rate that is high enough for an ECG."""
    max_step_s = 1.01 / MIN_FS_HZ
    return next((unit for unit in ("s", "ms", "µs") if step * SECONDS[unit] <= max_step_s), "ns")


def _clock_rate(
    clock: Clock, name: str, unit: str | None, given_hz: float | None
) -> tuple[float | None, tuple[str, ...]]:
    """Return the rate that a clock gives, if any, and notes on what was assumed."""
    if not clock.step:
        return None, ()
    used_unit = unit or _likely_unit(clock.step)
    fs_hz = 1 / (clock.step * SECONDS[used_unit])
    # Prefer the given rate, or else a whole number, if the stamps cannot tell it from their own.
    for preferred_hz in (given_hz, round(fs_hz)):
        if preferred_hz and abs(preferred_hz / fs_hz - 1) <= clock.uncertainty:
            fs_hz = float(preferred_hz)
            break
    notes = []
    if not unit and not given_hz:
        notes.append(f"took {name!r} to be in {used_unit}, so {fs_hz:.6g} Hz; --fs overrides that.")
    elif not unit and given_hz:
        if abs(given_hz / fs_hz - 1) > _MAX_RATE_MISMATCH:
            notes.append(
                f"used {given_hz:g} Hz, as asked, though {name!r} suggests {fs_hz:.6g} Hz."
            )
        fs_hz = given_hz
    drift_s = clock.drift / fs_hz
    if drift_s > _MAX_DRIFT_S:
        notes.append(f"its timestamps stray {drift_s:.2g} s from an even rate; the mean was used.")
    return fs_hz, tuple(notes)


def apply_clock(
    channel: Channel, ticks: Floats, name: str, unit: str | None, given_hz: float | None
) -> Channel:
    """Take a channel's gaps from its time stamps, and its rate too if none is stated.

    `name` and `unit` are those of the stamps, which are overwritten.
    """
    is_epoch = np.fmin.reduce(ticks, initial=np.inf) >= 1000 * MIN_EPOCH_S
    clock = _read_clock(ticks, name)
    for first, stop in clock.unplaced:
        channel.values[first:stop] = np.nan
    channel = channel._replace(gaps=clock.gaps)

    may_be_row_numbers = abs(clock.step - 1) < 1e-9 and not is_epoch
    if not unit and (channel.fs_hz or may_be_row_numbers):
        return channel
    stated_hz = channel.fs_hz
    clock_hz, notes = _clock_rate(clock, name, unit, stated_hz or given_hz)
    if stated_hz and clock_hz and abs(clock_hz / stated_hz - 1) > _MAX_HEADER_RATE_MISMATCH:
        raise ECGError(
            f"its header says {stated_hz:g} Hz, but {name!r} gives {clock_hz:.6g} Hz; "
            "delete the one that is wrong."
        )
    return channel._replace(fs_hz=stated_hz or clock_hz, notes=channel.notes + notes)


def _steps(numbers: Floats) -> Floats:
    known = np.isfinite(numbers)
    return np.diff(numbers if known.all() else numbers[known])


def never_falls(numbers: Floats) -> bool:
    """Whether nearly every number is at least as large as the one before it."""
    steps = _steps(numbers)
    return bool(len(steps) and (steps >= 0).mean() > _MIN_RISING_SHARE)


def rises(numbers: Floats) -> bool:
    """Whether a column never falls, and is not constant."""
    return never_falls(numbers) and bool(np.nanmax(numbers) > np.nanmin(numbers))


def keeps_time(numbers: Floats) -> bool:
    """Whether a column rises as a clock does, whatever it is called."""
    return never_falls(numbers) and bool((_steps(numbers) > 0).mean() > _MIN_TICKING_SHARE)


def counts_rows(numbers: Floats) -> bool:
    """Whether a column numbers the rows. A clock that ticks about once a row does not."""
    return counts_up(numbers) and bool(_steps(numbers).all() and not numbers[0] >= MIN_EPOCH_S)


def counts_up(numbers: Floats) -> bool:
    """Whether a column numbers the samples."""
    return len(numbers) > 2 and bool(np.mean(np.diff(numbers) == 1) > _MIN_UNIT_STEP_SHARE)


def counter_gaps(numbers: Floats, name: str) -> tuple[Floats, tuple[str, ...]]:
    """Return where a count of samples jumps, and a note if it cannot tell how far."""
    lost = np.diff(numbers)
    lost -= 1
    period = np.ptp(numbers) + 1
    restarts = (lost < -1).sum()
    if restarts == 1 and np.log2(period) % 1:  # a device's counter restarts at a power of 2
        raise ECGError(
            f"the count in {name!r} runs backward at sample {lost.argmin() + 2}; "
            "sort the rows, or split the file there."
        )
    if restarts:
        lost %= period
    before_gap = np.flatnonzero(lost > 0)
    gaps = np.c_[before_gap + 1, lost[before_gap]]
    if not restarts or not len(gaps):
        return gaps, ()
    places = "places" if len(gaps) > 1 else "place"
    return gaps, (
        f"{name!r} shows lost samples in {len(gaps)} {places}. It starts again every {period:g}, "
        "so each gap has the least size that fits, and later times may be early.",
    )
