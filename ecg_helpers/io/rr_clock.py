"""Check a list of RR intervals against its time stamps, which show its breaks and its true unit.

A stamp is either a beat's own time, or the time at which a packet of beats arrived. Intervals
that share a stamp, or follow one without a stamp of their own, are taken as one packet.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Bools, Floats, Ints
from ..base.errors import ECGError
from .text.timestamps import SECONDS, with_stamps_filled

BLUETOOTH_SCALE = 1000 / 1024  # straps count in 1/1024 s, which many programs pass on as ms
_CLOCK_UNITS_S = (*SECONDS.values(), 86_400)  # spreadsheets count in days
# A time that no interval accounts for is a break if it lasts this long. The limit grows with the
# stamps' jitter, up to the longest wait for a packet.
_MIN_BREAK_S = 0.2
_MAX_PACKET_WAIT_S = 2.5
_CATCH_UP_PACKETS = 6  # a packet that was only late is made up for within so many
_MAX_CLOCK_DRIFT = 0.003  # between two honest clocks
_MAX_STRAY_S = 1.0  # a clock that wanders further from the intervals gets a note
_MAX_START_S = 86_400  # a clock that starts later holds dates, and not the time into a session
_MAX_MISMATCH = 0.1  # beyond this, the rows cannot be successive beats


class ClockCheck(NamedTuple):
    """What a clock says of the intervals beside it."""

    scale: float  # by which to multiply them
    breaks_s: Floats  # before each, and mostly 0
    notes: list[str]


class _Comparison(NamedTuple):
    breaks_s: Floats  # before each packet but the first
    speed: float  # the clock's seconds for each second of intervals
    uncertainty: float  # of the speed
    stray_s: float  # how far the clock wanders from that speed, beyond the error of one stamp


def _unlisted_s(steps_s: Floats, packets_s: Floats) -> Floats:
    """Return the time from each stamp to the next that no interval accounts for."""
    # A stamp may mark the end or the start of its intervals. Take whichever varies less.
    candidates_s = [steps_s - packets_s[1:], steps_s - packets_s[:-1]]
    return min(candidates_s, key=lambda errors_s: np.ptp(np.quantile(errors_s, [0.05, 0.5])))


def _find_breaks(steps_s: Floats, unlisted_s: Floats, spanning_s: Floats) -> Bools:
    """Mark the steps of the clock in which beats were lost.

    `spanning_s` is the longer of the two intervals that meet in each step.
    """
    errors_s = np.abs(unlisted_s[unlisted_s < _MIN_BREAK_S])
    if not len(errors_s):
        return unlisted_s > _MAX_PACKET_WAIT_S
    # Packets arrive at a steady pace, whatever the heart does.
    is_steady = np.median(np.abs(steps_s - np.median(steps_s))) < 0.9 * np.median(errors_s)
    if not is_steady:
        jitter_s = np.quantile(errors_s, 0.9)
        return unlisted_s > np.clip(4 * jitter_s, _MIN_BREAK_S, _MAX_PACKET_WAIT_S)
    # A shorter wait is a loss if no interval is long enough to have left packets empty for so
    # long, and if the clock then stays ahead, as it would not after a mere delay.
    early_s = np.quantile(steps_s, 0.1)
    period_s = np.median(steps_s[steps_s <= 1.5 * abs(early_s)])
    empty_s = steps_s - period_s - 2 * (period_s - early_s)  # less an allowance for jitter
    lag_s = pd.Series(np.r_[0, np.cumsum(unlisted_s)])
    before_s = lag_s.rolling(_CATCH_UP_PACKETS, min_periods=1).min().to_numpy()[:-1]
    after_s = lag_s[::-1].rolling(_CATCH_UP_PACKETS, min_periods=1).min().to_numpy()[::-1][1:]
    is_lost = (empty_s > spanning_s) & (after_s - before_s > spanning_s / 3) & (unlisted_s > 0)
    return is_lost | (unlisted_s > _MAX_PACKET_WAIT_S)


def _clock_speed(steps_s: Floats, errors_s: Floats, is_break: Bools) -> tuple[float, float, float]:
    """Return `speed`, `uncertainty` and `stray_s` for a `_Comparison`.

    The speed is the slope of one time against the other, within the stretches between breaks.
    """
    times = pd.DataFrame({"listed": steps_s - errors_s, "lag": errors_s}).cumsum()
    times -= times.groupby(np.cumsum(is_break)).transform("mean")
    spread = (times["listed"] ** 2).sum()
    if not spread:
        return 1.0, np.inf, 0.0
    slope = (times["listed"] * times["lag"]).sum() / spread
    # The slope would be this far off if the stamps' errors all leant one way, as they can.
    error_s = max(np.abs(errors_s[~is_break]).max(), 0.001)
    uncertainty = 0.5 * error_s * times["listed"].abs().sum() / spread
    stray_s = np.ptp(np.quantile(times["lag"] - slope * times["listed"], [0.02, 0.98]))
    return 1 + slope, uncertainty, stray_s - error_s


def _compare(steps_s: Floats, rr_s: Floats, firsts: Ints) -> _Comparison:
    """Compare the clock's steps with the intervals. `firsts` are the first of each packet."""
    unlisted_s = _unlisted_s(steps_s, np.add.reduceat(rr_s, firsts))
    spanning_s = np.maximum(rr_s[firsts[1:]], rr_s[firsts[1:] - 1])
    is_break = _find_breaks(steps_s, unlisted_s, spanning_s)
    breaks_s = np.where(is_break, unlisted_s, 0)
    ends = [0, -1]  # the first and last packets may be partly filled
    breaks_s[ends] *= steps_s[ends] > 1.5 * np.median(steps_s)
    return _Comparison(breaks_s, *_clock_speed(steps_s, unlisted_s, is_break))


def _scale_to_seconds(speed: float, uncertainty: float) -> tuple[float, list[str]]:
    """Return `BLUETOOTH_SCALE` if the clock shows that unit, or else 1; and any note."""
    tolerance = uncertainty + _MAX_CLOCK_DRIFT
    if abs(speed - BLUETOOTH_SCALE) >= min(tolerance, abs(speed - 1)):
        return 1.0, []
    if 1 - speed > tolerance:
        note = "its clock shows that the intervals count 1/1024 s, so they were converted."
        return BLUETOOTH_SCALE, [note]
    return 1.0, [
        "its clock suggests that the intervals count 1/1024 s, and so are 2.4% too long. "
        "That is not certain, so they were left as they are."
    ]


def check_against_clock(rr_s: Floats, stamps: Floats) -> ClockCheck:
    """Compare intervals with their time stamps, whose unit may be any."""
    stamps = with_stamps_filled(stamps)
    firsts = np.flatnonzero(np.r_[True, stamps[1:] != stamps[:-1]])  # of each packet
    packets_s = np.add.reduceat(rr_s, firsts)
    steps = np.diff(stamps[firsts])
    ticks_per_s = np.quantile(steps / packets_s[1:], 0.25) if len(steps) else 0
    if not ticks_per_s > 0:
        raise ECGError("its times are missing or do not rise; mend that column, or delete it.")
    unit_s = min(_CLOCK_UNITS_S, key=lambda seconds: abs(np.log(ticks_per_s * seconds)))
    steps_s = unit_s * steps
    if (backward := steps_s < -_MAX_PACKET_WAIT_S).any():
        raise ECGError(
            f"its time runs backward at interval {firsts[backward.argmax() + 1] + 1:,}; "
            "sort the rows, or split the file there."
        )

    comparison = _compare(steps_s, rr_s, firsts)
    scale, notes = _scale_to_seconds(comparison.speed, comparison.uncertainty)
    if scale != 1:
        comparison = _compare(steps_s, scale * rr_s, firsts)
    packet_breaks_s, speed, uncertainty, stray_s = comparison
    if abs(speed - 1) > _MAX_MISMATCH + uncertainty or np.mean(packet_breaks_s > 0) > 0.9:
        raise ECGError(
            "its intervals do not add up to its times, so some are missing or repeated; "
            "export every beat's interval once, and not a series at a fixed rate."
        )
    if abs(speed - 1) > uncertainty + _MAX_CLOCK_DRIFT or stray_s > _MAX_STRAY_S:
        notes.append(
            f"its intervals do not keep step with its clock, and add up to {1 / speed:.1%} of its "
            "time. Some may be missing or repeated at unknown places, or they may count 1/1024 s."
        )
    if _MAX_PACKET_WAIT_S < (start_s := unit_s * stamps[0] - packets_s[0]) < _MAX_START_S:
        notes.append(
            f"its clock reads {start_s:,.1f} s at the first beat, but times, segments and events "
            "count from that beat."
        )
    if total_s := packet_breaks_s.sum():
        notes.append(f"its clock shows {total_s:,.1f} s with no intervals, kept as breaks.")
    breaks_s = np.zeros(len(rr_s))
    breaks_s[firsts[1:]] = packet_breaks_s
    return ClockCheck(scale, breaks_s, notes)
