"""Sample entropy and detrended fluctuation analysis."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.arrays import Floats
from ..base.checks import as_floats, as_number
from ..base.compiled import cached
from ..base.errors import ECGError

_Ranks = NDArray[np.uint32]


def check_series(x: ArrayLike, least: int) -> Floats:
    """Refuse anything but a finite series of at least `least` values."""
    series = np.array(as_floats("the series", x))
    if series.ndim != 1 or len(series) < least:
        raise ECGError(
            f"the series has shape {series.shape}; give {least} or more values in a row."
        )
    if not np.isfinite(series).all():
        raise ECGError("the series holds NaN or infinity; give a stretch without gaps.")
    return series


@cached()
def _neighbours(ordered: Floats, radius: float) -> tuple[_Ranks, _Ranks]:
    """For each sorted value, return the first rank within the radius, and how many are."""
    first, count = np.empty(len(ordered), np.uint32), np.empty(len(ordered), np.uint32)
    low = high = 0
    for i, value in enumerate(ordered):
        while value - ordered[low] > radius:
            low += 1
        while high < len(ordered) and ordered[high] - value <= radius:
            high += 1
        first[i], count[i] = low, high - low
    return first, count


@cached()
def _count_matches(ranks: _Ranks, first: _Ranks, count: _Ranks) -> tuple[int, int]:
    """Count the pairs of templates that match on all but their last value, and on all.

    `ranks` has a column for each template, sorted by its first value, so that its possible
    matches are its neighbours. A rank is near another if it is less than `count` past
    `first`: one unsigned comparison, of which SIMD makes many at once.
    """
    m, size = len(ranks) - 1, ranks.shape[1]
    short = full = stop = 0
    alive = np.ones(size, np.uint32)
    for i in range(size):
        while stop < size and ranks[0, stop] < first[ranks[0, i]] + count[ranks[0, i]]:
            stop += 1
        for k in range(1, m - 1):
            row, low, width = ranks[k, i + 1 : stop], first[ranks[k, i]], count[ranks[k, i]]
            for j in range(len(row)):
                alive[j] = (k == 1 or alive[j] == 1) and np.uint32(row[j] - low) < width
        row, low, width = ranks[m - 1, i + 1 : stop], first[ranks[m - 1, i]], count[ranks[m - 1, i]]
        last, last_low, last_width = ranks[m, i + 1 : stop], first[ranks[m, i]], count[ranks[m, i]]
        some = every = np.uint32(0)
        for j in range(len(row)):
            near = np.uint32(np.uint32(row[j] - low) < width) & alive[j]
            some = np.uint32(some + near)
            every = np.uint32(
                every + (near & np.uint32(np.uint32(last[j] - last_low) < last_width))
            )
        short += int(some)
        full += int(every)
    return short, full


def sample_entropy(x: ArrayLike, m: int = 2, r: float = 0.2) -> float:
    """Compute sample entropy, which measures how unpredictable a series is.

    Every run of `m` consecutive values is compared with every other run. The result is exact, and
    the memory that it needs grows only in proportion to the length of the series.

    Parameters
    ----------
    x : array_like, shape (n,)
        The series.
    m : int
        The number of values in a run.
    r : float
        The tolerance, as a share of the series' standard deviation (with divisor n). Two runs match
        if no pair of corresponding values differs by more than the tolerance.

    Returns
    -------
    float
        Minus the log of the chance that two runs which match for `m` values also match for the next
        value. It is NaN if no runs match, and infinite if none also match for the next value.

    References
    ----------
    .. [1] Richman JS, Moorman JR (2000). Physiological time-series analysis using approximate
       entropy and sample entropy. American Journal of Physiology: Heart and Circulatory Physiology
       278, H2039-H2049.

    Examples
    --------
    A sine wave is predictable, and white noise is not.

    >>> import numpy as np
    >>> import ecg_helpers as eh
    >>> round(eh.features.sample_entropy(np.sin(np.arange(2000) / 10)), 1)
    0.2
    >>> noise = np.random.default_rng(0).normal(size=2000)
    >>> round(eh.features.sample_entropy(noise), 1)
    2.2
    """
    r = as_number("r", r)
    if not isinstance(m, int | np.integer) or m < 1 or not 0 <= r < np.inf:
        raise ECGError(f"m is {m!r} and r is {r!r}; give a whole m from 1, and r from 0.")
    m = int(m)  # a narrow NumPy integer would overflow
    series = check_series(x, m + 2)
    order = np.argsort(series)
    rank = np.empty(len(series), np.uint32)
    rank[order] = np.arange(len(series))
    templates = order[order < len(series) - m] + np.arange(m + 1)[:, None]
    short, full = _count_matches(rank[templates], *_neighbours(series[order], r * series.std()))
    return np.nan if not short else np.inf if not full else float(np.log(short / full))


@cached(fastmath={"reassoc"})
def _mean_square_residual(walk: Floats, size: int) -> float:
    """Fit a line to each whole box of `size` values, and return the mean square that is left."""
    n_boxes = len(walk) // size
    middle = (size - 1) / 2
    ramp_squares = size * (size * size - 1) / 12
    total = 0.0
    for first in range(0, n_boxes * size, size):
        level = slope = 0.0
        for i in range(size):
            level += walk[first + i]
            slope += walk[first + i] * (i - middle)
        level /= size
        slope /= ramp_squares
        for i in range(size):
            total += (walk[first + i] - level - slope * (i - middle)) ** 2
    return total / (n_boxes * size)


def dfa(x: ArrayLike) -> float:
    """Compute the scaling exponent of detrended fluctuation analysis (DFA).

    The running sum of the series is cut into pieces, and a straight line is removed from each
    piece. The exponent says how fast the remaining fluctuation grows with the length of the pieces.

    Parameters
    ----------
    x : array_like, shape (n,)
        The series. The pieces do not overlap. Their length grows by a fifth at a time, from 4
        values to n / 10.

    Returns
    -------
    float
        About 0.5 for white noise, about 1.5 for a random walk, and NaN for a constant.

    References
    ----------
    .. [1] Peng C-K, Buldyrev SV, Havlin S, Simons M, Stanley HE, Goldberger AL (1994). Mosaic
       organization of DNA nucleotides. Physical Review E 49, 1685-1689.

    Examples
    --------
    >>> import numpy as np
    >>> import ecg_helpers as eh
    >>> noise = np.random.default_rng(0).normal(size=20_000)
    >>> round(eh.features.dfa(noise), 1)
    0.5
    >>> round(eh.features.dfa(noise.cumsum()), 1)
    1.5
    """
    series = check_series(x, 60)
    walk = np.cumsum(series - series.mean())
    steps = int(np.log(len(series) / 40) / np.log(1.2))
    sizes = np.unique((4 * 1.2 ** np.arange(steps + 1)).astype(int))
    squares = np.array([_mean_square_residual(walk, size) for size in sizes])
    if not np.ptp(series) or not squares.all():
        return np.nan
    return float(np.polyfit(np.log(sizes), np.log(squares) / 2, 1)[0])
