"""Missing samples: readers say where they are, and they are put in here."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Floats
from ..base.errors import ECGError
from ..recording import check_size
from .channel import COUNTS, MICROVOLTS, Channel, parse_unit

# Gaps are held whole up to this many times the samples, or this many samples if that is more.
_MOST_TIMES, _ALWAYS_HELD = 3, 4_000_000
_SHORTENED_S = 10


def spread(channel: Channel, fs_hz: float) -> tuple[Floats, tuple[tuple[float, float], ...]]:
    """Return the samples with NaN in their gaps, and `Recording.skips` for any that was cut."""
    values, (before, lost) = channel.values, channel.gaps.T
    if not len(lost):
        return values, ()
    room, held = max(_MOST_TIMES * len(values), _ALWAYS_HELD), np.round(lost)
    if held.sum() > room:
        held = np.minimum(held, max(min(round(_SHORTENED_S * fs_hz), room // len(lost)), 1))
    check_size(fs_hz, len(values) + held.sum())
    signal = np.insert(values, np.repeat(before.astype(np.int64), held.astype(np.int64)), np.nan)
    middle, cut = before + np.cumsum(held) - held / 2, np.round(lost) - held
    return signal, tuple(map(tuple, (np.c_[middle, cut][cut > 0] / fs_hz).tolist()))


def join(parts: Sequence[Channel], lost: Sequence[float]) -> Channel:
    """Join pieces of one channel, each of which follows so many lost samples."""
    first, units = parts[0], [parse_unit(part.unit) or part.unit for part in parts]
    if len({part.fs_hz for part in parts}) > 1:
        raise ECGError("its sampling rate changes partway; export each part as its own file.")
    unit, scales = first.unit, [1.0] * len(parts)
    if len(set(units)) > 1:
        if not set(units) <= set(MICROVOLTS):
            raise ECGError(
                f"its unit changes partway ({', '.join(map(str, dict.fromkeys(units)))}), so the "
                f"sizes cannot be compared; read the parts in {COUNTS} and in volts on their own."
            )
        unit, scales = "µV", [MICROVOLTS[str(own)] for own in units]
    gaps, spans, held, passed = [], [], 0, 0.0
    for part, before in zip(parts, lost, strict=True):
        passed += before
        gaps += [[[held, before]], part.gaps + np.array([held, 0])]
        shift_s = (held + passed) / (first.fs_hz or 1)
        spans += [
            s._replace(start_s=s.start_s + shift_s, end_s=s.end_s + shift_s)
            for s in part.annotations
        ]
        held, passed = held + len(part.values), passed + part.gaps[:, 1].sum()
    values = np.concatenate([p.values * scale for p, scale in zip(parts, scales, strict=True)])
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    every = np.concatenate(gaps)
    return Channel(
        values, first.fs_hz, unit, first.name, tuple(spans), notes, every[every[:, 1] > 0]
    )
