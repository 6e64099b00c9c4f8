"""Two things that NumPy does too, compiled for the shapes in which they take most of the time."""

import numpy as np

from .._base.arrays import Floats
from .._base.compiled import inner, kernel
from .._base.lanes import in_order, load, store

_COLUMNS = 32  # that are sorted side by side


@inner
def value_at(values: Floats, place: float) -> float:
    """Read between samples. Beyond an end, the end's value holds."""
    place = min(max(place, 0.0), len(values) - 1.0)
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
    out = np.empty((len(starts), count))
    _interpolate(np.ascontiguousarray(signal), starts, steps, out)
    return out


@kernel
def _sort_columns(values: Floats) -> None:
    """Sort by Batcher's merge exchange, whose steps are the same in every column."""
    (count, width), top = values.shape, 1
    while 2 * top < count:
        top *= 2
    for column in range(0, width, _COLUMNS):
        first, bit = min(column, width - _COLUMNS), top
        while bit:
            span, wanted, apart = top, 0, bit
            while apart:
                for i in range(count - apart):
                    if i & bit == wanted:
                        a, b = first + i * width, first + (i + apart) * width
                        low, high = in_order(load(values, a, _COLUMNS), load(values, b, _COLUMNS))
                        store(values, a, low)
                        store(values, b, high)
                span, wanted, apart = span // 2, bit, span - bit
            bit //= 2


def median(values: Floats, axis: int) -> Floats:
    """Return `np.median` of finite values, several times sooner."""
    low, high = (values.shape[axis] - 1) // 2, values.shape[axis] // 2
    if axis == 0 and values.ndim == 2 and len(values) <= 256 and values.shape[1] >= _COLUMNS:
        _sort_columns(ordered := np.array(values, float, order="C"))
        return (ordered[low] + ordered[high]) / 2
    if values.size < 1024:
        return np.sort(values, axis).take([low, high], axis).sum(axis) / 2
    parted = np.moveaxis(values, axis, -1).copy()
    parted.partition(high)
    return (parted[..., : low + 1].max(axis=-1) + parted[..., high]) / 2
