"""Array aliases and the small tools that every layer uses."""

import os
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ._errors import ECGError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
PathLike = str | os.PathLike[str]

_In = TypeVar("_In")
_Out = TypeVar("_Out")


def count_jobs(jobs: int | None) -> int:
    """Return `jobs`, or the number of cores that this process may use."""
    if jobs is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if not isinstance(jobs, int | np.integer) or jobs < 1:
        raise ECGError(f"jobs is {jobs!r}; give 1 or more, or leave it out to use every core.")
    return int(jobs)


def in_threads(
    work: Callable[[_In], _Out], items: Iterable[_In], jobs: int | None
) -> Iterator[_Out]:
    """Map in order over threads. It pays when `work` releases the GIL, as the kernels do."""
    items = list(items)
    workers = min(count_jobs(jobs), len(items))
    if workers <= 1:
        yield from map(work, items)
    else:
        with ThreadPoolExecutor(workers) as pool:
            yield from pool.map(work, items)


def runs(mask: Bools) -> Ints:
    """Return the start and stop of each run of True, shape (n, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def even_slices(length: int, size: int) -> list[slice]:
    """Cut `length` items into nearly equal slices of about `size`, with no short tail."""
    edges = np.linspace(0, length, max(1, round(length / size)) + 1).astype(int)
    return [slice(a, b) for a, b in pairwise(edges) if b > a]


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block completes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text whole or not at all."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
