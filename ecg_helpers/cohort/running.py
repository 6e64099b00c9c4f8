"""Run one piece of work on many recordings, on this machine's cores or on a Dask cluster."""

import asyncio
import inspect
import multiprocessing
import os
import queue
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from typing import Any, TypeVar

from tqdm import tqdm

from ..base.compiled import NOTICE
from ..base.errors import ECGError, ECGWarning, check_option, require
from ..base.threads import count_jobs
from ..io.entry import Entry

_Out = TypeVar("_Out")
Work = Callable[[Entry, int | None], _Out]  # an entry, and the threads that it may use
_NOT_SETTINGS = ("recording", "edits", "jobs", "progress")
_CRASH = "its worker died, perhaps for lack of memory; try it alone, or in segments."


def _attempt(work: Work[_Out], index: int, entry: Entry, jobs: int | None) -> tuple[int, Any]:
    """Return the work's result, or the error that says why there is none."""
    try:
        return index, work(entry, jobs)
    except ECGError as error:
        return index, ECGError(str(error))
    except Exception as error:  # one recording must not stop a cohort
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return index, ECGError(f"{entry.columns['file']}: unexpected {cause}; please report it.")


def _follow(parent_pid: int) -> None:
    """End this worker when its parent ends, even by a signal that lets it tidy nothing."""

    def watch() -> None:
        if os.name == "nt" and (parent := multiprocessing.parent_process()) and parent.sentinel:
            parent.join()  # on Windows, an orphan keeps its parent's number
        else:
            while os.getppid() == parent_pid:
                time.sleep(0.5)
        os._exit(1)

    if os.getpid() != parent_pid:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and ends it
        threading.Thread(target=watch, daemon=True).start()


def _in_worker(work: Work[_Out], index: int, entry: Entry, speaks: bool) -> tuple[int, Any]:
    NOTICE.due &= speaks  # every worker compiles, and one says so
    return _attempt(work, index, entry, 1)


def _in_new_processes(tasks: list[Any], jobs: int) -> Iterator[tuple[int, Any]]:
    from joblib import Parallel, delayed

    start = {"initializer": _follow, "initargs": (os.getpid(),)}
    pool = Parallel(jobs, return_as="generator_unordered", batch_size=1, **start)
    return pool(delayed(_in_worker)(*task) for task in tasks)


def _in_forks(tasks: list[Any], jobs: int) -> Iterator[tuple[int, Any]]:
    """Copy this process, which saves each worker the seconds that its imports take."""
    others, context = set(multiprocessing.active_children()), multiprocessing.get_context("fork")
    with ProcessPoolExecutor(min(jobs, len(tasks)), context, _follow, (os.getpid(),)) as pool:
        try:
            for future in as_completed([pool.submit(_in_worker, *task) for task in tasks]):
                yield future.result()
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _on_cores(work: Work[_Out], entries: Sequence[Entry], jobs: int) -> Iterator[tuple[int, Any]]:
    # A fork is safe only on Linux, and only while no other thread could be holding a lock.
    alone = set(threading.enumerate()) <= {threading.main_thread(), tqdm.monitor}
    alone &= not multiprocessing.current_process().daemon
    pool = _in_forks if sys.platform == "linux" and alone else _in_new_processes

    def run(indices: list[int]) -> Iterator[tuple[int, Any]]:
        return pool([(work, i, entries[i], i == indices[0]) for i in indices], jobs)

    left = set(range(len(entries)))
    while left:
        try:
            for index, result in run(sorted(left)):
                left.remove(index)
                yield index, result
        except BrokenExecutor:  # try those that may have been running alone, to find the cause
            for index in sorted(left)[: 2 * jobs]:
                left.remove(index)
                try:
                    yield from run([index])
                except BrokenExecutor:
                    yield index, ECGError(f"{entries[index].columns['file']}: {_CRASH}")


def _from_cluster(client: Any, futures: dict[Any, int]) -> Iterator[Any]:
    """Yield futures as they end, and say so while no worker is there to run them."""
    ended, quiet_s = queue.SimpleQueue[Any](), 0
    for future in futures:
        future.add_done_callback(ended.put)
    while futures:
        try:
            yield ended.get(timeout=1)
        except queue.Empty:
            if client.status != "running":
                raise OSError("its scheduler stopped") from None
            if quiet_s % 60 == 0 and not client.sync(client.scheduler.ncores, callback_timeout=30):
                note = f"the cluster at {client.scheduler.address} has no workers; waiting for one."
                warnings.warn(f"{note} Start it with `dask worker`.", ECGWarning, stacklevel=2)
            quiet_s += 1


def _on_cluster(
    work: Work[_Out], entries: Sequence[Entry], address: str
) -> Iterator[tuple[int, Any]]:
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ECGError(
            f"no Dask scheduler answers at {address} ({error}); start one, or drop --scheduler."
        ) from None
    left = set(range(len(entries)))
    with client:
        try:
            futures = {client.submit(_attempt, work, i, entries[i], 1, pure=False): i for i in left}
            for future in _from_cluster(client, futures):
                index = futures.pop(future)
                try:
                    result = future.result()[1]
                except distributed.KilledWorker:
                    result = ECGError(f"{entries[index].columns['file']}: {_CRASH}")
                future.release()
                left.remove(index)
                yield index, result
        except (Exception, asyncio.CancelledError) as error:
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            why = (
                f"the cluster at {address} failed ({cause}); check that it runs, with this "
                "release of ecg-helpers on every worker, and run again."
            )
            yield from ((i, ECGError(f"{entries[i].columns['file']}: {why}")) for i in sorted(left))


def with_defaults(function: Callable[..., Any], settings: dict[str, Any]) -> dict[str, Any]:
    """Complete settings from a function's own defaults, so they can be checked before a run."""
    parameters = inspect.signature(function).parameters
    defaults = {name: p.default for name, p in parameters.items() if name not in _NOT_SETTINGS}
    for name in settings:
        check_option("a setting", name, defaults)
    return defaults | settings


def run_all(
    work: Work[_Out],
    entries: Sequence[Entry],
    jobs: int | None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Generator[tuple[int, _Out | ECGError], None, None]:
    """Yield each entry's index, with its result or its error, as each is finished."""
    cores = count_jobs(jobs)
    if scheduler and entries:
        running = _on_cluster(work, entries, scheduler)
    elif cores > 1 and len(entries) > 2:
        running = _on_cores(work, entries, min(cores, len(entries)))
    else:
        running = (_attempt(work, i, entry, cores) for i, entry in enumerate(entries))
    yield from tqdm(running, total=len(entries), unit="recording", disable=not progress)
