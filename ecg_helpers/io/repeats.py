"""A slow channel in a faster table, whose rows are filled by repeating or omitting its samples."""

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from ..recording import MIN_FS_HZ

_MAX_CYCLE_ROWS = 125  # 256 Hz in a table of 1,000 Hz has 32 samples in every 125 rows
_MIN_CHANGES_PER_ROW = 10  # of a cycle; with fewer, some of its rows could have none by chance
_INSPECTED_ROWS = 200_000
_MAX_STRAY_SHARE = 0.05  # of the changes, which may fall off the cycle at the edges of gaps


def _changes(values: Floats) -> Ints:
    """Return the rows whose value is not that of the row before."""
    return np.flatnonzero(np.isfinite(values[1:]) & (values[1:] != values[:-1])) + 1


def _find_cycle(values: Floats) -> Bools | None:
    """Return which rows of a repeating cycle bring a new sample, if no more than half do."""
    start = max((len(values) - _INSPECTED_ROWS) // 2, 0)
    changes = start + _changes(values[start : start + _INSPECTED_ROWS])
    spacings = np.diff(changes)
    if not len(spacings) or np.mean(spacings == 1) > _MAX_STRAY_SHARE:
        return None
    # After a long pause the cycle may start anew, so it is sought in the longest run without one.
    changes = max(np.split(changes, np.flatnonzero(spacings > _MAX_CYCLE_ROWS) + 1), key=len)
    cycles = []
    for length in range(2, min(_MAX_CYCLE_ROWS, len(changes) // _MIN_CHANGES_PER_ROW) + 1):
        counts = np.bincount(changes % length, minlength=length)
        is_new = counts > _MAX_STRAY_SHARE * counts.max()
        if is_new.mean() <= 0.5:
            cycles.append(is_new)
    return min(cycles, key=np.mean, default=None)


def without_repeats(values: Floats, fs_hz: float) -> tuple[Floats, float]:
    """Return each of a channel's own samples once, and their rate."""
    cycle = _find_cycle(values)
    if cycle is None:
        return values, fs_hz
    own_hz = fs_hz * int(cycle.sum()) / len(cycle)
    own = values[np.resize(cycle, len(values))]
    loses_samples = len(_changes(own)) < (1 - _MAX_STRAY_SHARE) * len(_changes(values))
    return (values, fs_hz) if own_hz < MIN_FS_HZ or loses_samples else (own, own_hz)
