"""Array types, and two ways to cut an array up."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def runs(mask: Bools) -> Ints:
    """Return the start and stop of each run of True, shape (n, 2)."""
    changes = np.flatnonzero(mask[1:] != mask[:-1]) + 1
    open_start, open_end = np.flatnonzero(mask[:1]), np.flatnonzero(mask[-1:]) + len(mask)
    return np.concatenate([open_start, changes, open_end]).reshape(-1, 2)


def even_slices(length: int, size: int) -> list[slice]:
    """Cut `length` items into nearly equal slices of about `size`, with no short tail."""
    if (count := round(length / size)) <= 1:
        return [slice(0, length)] if length else []
    edges = np.linspace(0, length, count + 1).astype(int)
    return [slice(a, b) for a, b in pairwise(edges) if b > a]
