"""Two things that NumPy does too, compiled for the shapes in which they take most of the time."""

import numpy as np

from .arrays import Floats, Ints
from .compiled import inner, kernel
from .lanes import in_order, load, store

_COLUMNS = 32  # that are sorted side by side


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
    out = np.empty((len(starts), count))
    _interpolate(np.ascontiguousarray(signal), starts, steps, out)
    return out


@inner
def _sort_columns(block: Floats) -> None:
    """Sort by Batcher's merge exchange, whose steps are the same in every column."""
    top = 1
    while 2 * top < len(block):
        top *= 2
    bit = top
    while bit:
        span, wanted, apart = top, 0, bit
        while apart:
            for i in range(len(block) - apart):
                if i & bit == wanted:
                    a, b = i * _COLUMNS, (i + apart) * _COLUMNS
                    low, high = in_order(load(block, a, _COLUMNS), load(block, b, _COLUMNS))
                    store(block, a, low)
                    store(block, b, high)
            span, wanted, apart = span // 2, bit, span - bit
        bit //= 2


@kernel
def _run_medians(values: Floats, edges: Ints, block: Floats, out: Floats) -> None:
    width = values.shape[1]
    for run in range(len(out)):
        count = edges[run + 1] - edges[run]
        for column in range(0, width, _COLUMNS):
            first = min(column, width - _COLUMNS)
            for i in range(count):
                store(block[i], 0, load(values[edges[run] + i], first, _COLUMNS))
            _sort_columns(block[:count])
            low, high = (
                load(block[(count - 1) // 2], 0, _COLUMNS),
                load(block[count // 2], 0, _COLUMNS),
            )
            store(out[run], first, 0.5 * (low + high))


def run_medians(values: Floats, edges: Ints) -> Floats:
    """Return the median of the rows between each two edges. Rows hold 32 values or more."""
    out, block = (
        np.empty((len(edges) - 1, values.shape[1])),
        np.empty((np.diff(edges).max(), _COLUMNS)),
    )
    _run_medians(np.ascontiguousarray(values, float), edges, block, out)
    return out


def median(values: Floats, axis: int) -> Floats:
    """Return `np.median` of finite values, several times sooner."""
    low, high = (values.shape[axis] - 1) // 2, values.shape[axis] // 2
    if axis == 0 and values.ndim == 2 and 0 < len(values) <= 512 and values.shape[1] >= _COLUMNS:
        return run_medians(values, np.array([0, len(values)]))[0]
    if values.size < 1024:
        return np.sort(values, axis).take([low, high], axis).sum(axis) / 2
    parted = np.moveaxis(values, axis, -1).copy()
    parted.partition(high)
    return (parted[..., : low + 1].max(axis=-1) + parted[..., high]) / 2
