"""Share one recording's work among threads."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from .errors import ECGError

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
