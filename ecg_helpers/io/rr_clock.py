"""Check a list of RR intervals against its time stamps, which show its breaks and its true unit.

A stamp is either a beat's own time, or the time at which a packet of beats arrived. Intervals
that share a stamp, or follow one without a stamp of their own, are taken as one packet.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Bools, Floats
from ..base.errors import ECGError
from .text.timestamps import SECONDS

BLUETOOTH_SCALE = 1000 / 1024  # straps count in 1/1024 s, which many programs pass on as ms
_CLOCK_UNITS_S = (*SECONDS.values(), 86_400)  # spreadsheets count in days
# A time that no interval accounts for is a break if it lasts this long. The limit grows with the
# stamps' jitter, up to the longest wait for a packet.
_MIN_BREAK_S = 0.2
_MAX_PACKET_WAIT_S = 2.5
_MAX_CLOCK_DRIFT = 0.003  # between two honest clocks
_MAX_MISMATCH = 0.1  # beyond this, the rows cannot be successive beats


class ClockCheck(NamedTuple):
    """What a clock says of the intervals beside it."""

    scale: float  # by which to multiply them
    breaks_s: Floats  # before each, and mostly 0
    notes: list[str]


def _unlisted_s(steps_s: Floats, packets_s: Floats) -> Floats:
    """Return the time from each stamp to the next that no interval accounts for."""
    # A stamp may mark the end or the start of its intervals. Take whichever varies less.
    candidates_s = [steps_s - packets_s[1:], steps_s - packets_s[:-1]]
    return min(candidates_s, key=lambda errors_s: np.ptp(np.quantile(errors_s, [0.05, 0.5])))


def _min_break_s(steps_s: Floats, unlisted_s: Floats) -> float:
    """Return the shortest break that the stamps are precise enough to show."""
    errors_s = np.abs(unlisted_s[unlisted_s < _MIN_BREAK_S])
    if not len(errors_s):
        return _MAX_PACKET_WAIT_S
    # Packets arrive at a steady pace, whatever the heart does.
    is_steady = np.median(np.abs(steps_s - np.median(steps_s))) < 0.9 * np.median(errors_s)
    jitter_s = np.inf if is_steady else np.quantile(errors_s, 0.9)
    return float(np.clip(4 * jitter_s, _MIN_BREAK_S, _MAX_PACKET_WAIT_S))


def _clock_speed(steps_s: Floats, errors_s: Floats, is_break: Bools) -> tuple[float, float]:
    """Return the clock's seconds for each second of intervals, and that figure's uncertainty.

    This is the slope of one time against the other, within the stretches between breaks.
    """
    times = pd.DataFrame({"listed": steps_s - errors_s, "lag": errors_s}).cumsum()
    times -= times.groupby(np.cumsum(is_break)).transform("mean")
    spread = (times["listed"] ** 2).sum()
    if not spread:
        return 1.0, np.inf
    slope = (times["listed"] * times["lag"]).sum() / spread
    # The slope would be this far off if the stamps' errors all leant one way, as they can.
    error_s = max(np.abs(errors_s[~is_break]).max(), 0.001)
    return 1 + slope, 0.5 * error_s * times["listed"].abs().sum() / spread


def _compare(steps_s: Floats, packets_s: Floats) -> tuple[Floats, float, float]:
    """Return the break before each packet but the first, and the results of `_clock_speed`."""
    unlisted_s = _unlisted_s(steps_s, packets_s)
    is_break = unlisted_s > _min_break_s(steps_s, unlisted_s)
    breaks_s = np.where(is_break, unlisted_s, 0)
    ends = [0, -1]  # the first and last packets may be partly filled
    breaks_s[ends] *= steps_s[ends] > 1.5 * np.median(steps_s)
    return breaks_s, *_clock_speed(steps_s, unlisted_s, is_break)


def check_against_clock(rr_s: Floats, stamps: Floats) -> ClockCheck:
    """Compare intervals with their time stamps, whose unit may be any."""
    stamps = pd.Series(stamps).where(np.isfinite(stamps)).ffill().bfill().to_numpy()
    firsts = np.flatnonzero(np.r_[True, stamps[1:] != stamps[:-1]])  # of each packet
    packets_s = np.add.reduceat(rr_s, firsts)
    steps = np.diff(stamps[firsts])
    ticks_per_s = np.quantile(steps / packets_s[1:], 0.25) if len(steps) else 0
    if not ticks_per_s > 0:
        raise ECGError("its times are missing or do not rise; mend that column, or delete it.")
    steps_s = steps * min(_CLOCK_UNITS_S, key=lambda unit_s: abs(np.log(ticks_per_s * unit_s)))
    if (backward := steps_s < -_MAX_PACKET_WAIT_S).any():
        raise ECGError(
            f"its time runs backward at interval {firsts[backward.argmax() + 1] + 1:,}; "
            "sort the rows, or split the file there."
        )

    scale, notes = 1.0, []
    packet_breaks_s, speed, uncertainty = _compare(steps_s, packets_s)
    tolerance = uncertainty + _MAX_CLOCK_DRIFT
    if abs(speed - BLUETOOTH_SCALE) < min(tolerance, abs(speed - 1)):
        if 1 - speed > tolerance:
            scale = BLUETOOTH_SCALE
            notes.append("its clock shows that the intervals count 1/1024 s; they were converted.")
            packet_breaks_s, speed, uncertainty = _compare(steps_s, scale * packets_s)
        else:
            notes.append(
                "its clock suggests that the intervals count 1/1024 s, and so are 2.4% too long. "
                "The list is too short to be sure, so they were left as they are."
            )
    if abs(speed - 1) > _MAX_MISMATCH + uncertainty or np.mean(packet_breaks_s > 0) > 0.9:
        raise ECGError(
            "its intervals do not add up to its times; give every interval once, or delete the "
            "column of times."
        )
    if abs(speed - 1) > uncertainty + _MAX_CLOCK_DRIFT:
        cause = "missing" if speed > 1 else "repeated"
        notes.append(
            f"its intervals add up to {1 / speed:.1%} of the time on its clock, so some may be "
            f"{cause} at places that the clock cannot show."
        )
    if total_s := packet_breaks_s.sum():
        notes.append(f"its clock shows {total_s:,.1f} s with no intervals, kept as breaks.")
    breaks_s = np.zeros(len(rr_s))
    breaks_s[firsts[1:]] = packet_breaks_s
    return ClockCheck(scale, breaks_s, notes)
