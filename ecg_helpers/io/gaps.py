"""Missing samples: readers say where they are, and they are put in here."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Floats
from ..base.errors import ECGError
from ..recording import Span, check_size
from .channel import COUNTS, MICROVOLTS, Channel, parse_unit

# Gaps are held as NaN while they take no more room than this, so a wrong date cannot fill memory.
_MAX_GAP_RATIO = 3  # missing samples for each recorded one
_MIN_GAP_ROOM = 4_000_000  # missing samples that are held however short the recording is
_SHORTENED_GAP_S = 10  # what is held of each long gap otherwise, so that plots show a break


def insert_gaps(channel: Channel, fs_hz: float) -> tuple[Floats, tuple[tuple[float, float], ...]]:
    """Return the samples with NaN in their gaps, and `Recording.skips` for any that was cut."""
    values = channel.values
    if not len(channel.gaps):
        return values, ()
    next_sample = channel.gaps[:, 0]
    lost = np.round(channel.gaps[:, 1])
    room = max(_MAX_GAP_RATIO * len(values), _MIN_GAP_ROOM)
    held = lost
    if lost.sum() > room:
        held = np.minimum(lost, max(min(round(_SHORTENED_GAP_S * fs_hz), room // len(lost)), 1))
    check_size(fs_hz, len(values) + held.sum())
    places = np.repeat(next_sample.astype(np.int64), held.astype(np.int64))
    # What is skipped is the middle of a gap.
    skip_start = next_sample + np.cumsum(lost) - lost + held / 2
    skips_s = np.c_[skip_start, lost - held][lost > held] / fs_hz
    return np.insert(values, places, np.nan), tuple(map(tuple, skips_s.tolist()))


def _common_unit(parts: Sequence[Channel]) -> tuple[str | None, list[float]]:
    """Return one unit for all the parts, and the factor that brings each part to it."""
    units = [parse_unit(part.unit) or part.unit for part in parts]
    if len(set(units)) == 1:
        return parts[0].unit, [1.0] * len(parts)
    if not set(units) <= set(MICROVOLTS):
        raise ECGError(
            f"its unit changes partway ({', '.join(map(str, dict.fromkeys(units)))}), so the "
            f"sizes cannot be compared; read the parts in {COUNTS} and in volts on their own."
        )
    return "µV", [MICROVOLTS[str(unit)] for unit in units]


def join(parts: Sequence[Channel], lost: Sequence[float]) -> Channel:
    """Join pieces of one channel. `lost` counts the missing samples before each piece."""
    fs_hz = parts[0].fs_hz
    if any(part.fs_hz != fs_hz for part in parts):
        raise ECGError("its sampling rate changes partway; export each part as its own file.")
    unit, factors = _common_unit(parts)
    gaps, spans = [], []
    recorded_so_far, lost_so_far = 0, 0.0
    for part, lost_before in zip(parts, lost, strict=True):
        lost_so_far += lost_before
        gaps += [[[recorded_so_far, lost_before]], part.gaps + np.array([recorded_so_far, 0])]
        shift_s = (recorded_so_far + lost_so_far) / (fs_hz or 1)
        for start_s, end_s, label in part.annotations:
            spans.append(Span(start_s + shift_s, end_s + shift_s, label))
        recorded_so_far += len(part.values)
        lost_so_far += part.gaps[:, 1].sum()
    values = np.concatenate([p.values * factor for p, factor in zip(parts, factors, strict=True)])
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    all_gaps = np.concatenate(gaps)
    real_gaps = all_gaps[all_gaps[:, 1] > 0]
    return Channel(values, fs_hz, unit, parts[0].name, tuple(spans), notes, real_gaps)
