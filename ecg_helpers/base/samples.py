"""Values between the samples of a signal, and the median of many pieces of it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats
from .compiled import inner, kernel
from .errors import ECGError


@inner
def value_at(values: Floats, place: float) -> float:
    """Read between samples. Beyond an end, the end's value holds."""
    place = min(place, len(values) - 1.0) if place > 0 else 0.0
    share, before = place - int(place), np.uint64(int(place))  # unsigned, it is not checked
    after = values[before + np.uint64(share > 0)]  # a NaN beside an exact hit stays out of it
    return values[before] + share * (after - values[before])


@kernel
def _interpolate(signal: Floats, starts: Floats, steps: Floats, out: Floats) -> None:
    for row in range(len(out)):
        for i in range(out.shape[1]):
            out[row, i] = value_at(signal, starts[row] + i * steps[row])


def interpolated(signal: Floats, starts: Floats, steps: Floats, count: int) -> Floats:
    """Return a row of `count` evenly spaced values for each start and step, all in samples."""
    if starts.ndim != 1 or starts.shape != steps.shape:
        raise ECGError("the times and the intervals do not pair up; give the times in one row.")
    if len(starts) and not len(signal):
        raise ECGError("the signal is empty; give one that has samples.")
    out = np.empty((len(starts), count))
    _interpolate(np.ascontiguousarray(signal), starts, steps, out)
    return out


def median(values: NDArray[Any], axis: int = 0) -> Floats:
    """Return the median of finite values. NumPy sorts short rows faster than it partitions them."""
    count = values.shape[axis]
    ordered = np.sort(values, axis)
    return (ordered.take((count - 1) // 2, axis) + ordered.take(count // 2, axis)) / 2
