"""Run one piece of work on many recordings, on this machine's cores or on a Dask cluster."""

import asyncio
import multiprocessing
import os
import queue
import signal
import sys
import threading
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from multiprocessing.connection import wait
from typing import Any, TypeVar

from tqdm import tqdm

from ..base.compiled import NOTICE
from ..base.errors import ECGError, ECGWarning, require
from ..base.threads import count_jobs
from ..io.entry import Entry

_Out = TypeVar("_Out")
Work = Callable[[Entry, int | None], _Out]  # an entry, and the threads that it may use
_File = dict[int, Entry]  # the entries that read one channel of one file, by their index
_Outcome = tuple[int, Any]  # an entry's index, and its result or its error
_CRASH = "its worker died, perhaps for lack of memory; try it alone, or in segments."


def _attempt(work: Work[_Out], index: int, entry: Entry, jobs: int | None) -> _Outcome:
    """Return the work's result, or the error that says why there is none."""
    try:
        return index, work(entry, jobs)
    except ECGError as error:
        return index, ECGError(str(error))
    except Exception as error:  # one recording must not stop a cohort
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return index, ECGError(f"{entry.columns['file']}: unexpected {cause}; please report it.")


def _attempt_file(work: Work[_Out], file: _File, jobs: int | None) -> Iterator[_Outcome]:
    """Work on the entries of one file, which share its reading, and then let go of that."""
    for index, entry in file.items():
        yield _attempt(work, index, entry, jobs)
    entry.memo.clear()


def _failed(file: _File, cause: str) -> list[_Outcome]:
    return [(i, ECGError(f"{entry.columns['file']}: {cause}")) for i, entry in file.items()]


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


def _in_worker(work: Work[_Out], file: _File, speaks: bool) -> list[_Outcome]:
    NOTICE.due &= speaks  # every worker compiles, and one says so
    return list(_attempt_file(work, file, 1))


def _in_new_processes(tasks: list[Any], jobs: int) -> Iterator[list[_Outcome]]:
    from joblib import Parallel, delayed

    start = {"initializer": _follow, "initargs": (os.getpid(),)}
    pool = Parallel(jobs, return_as="generator_unordered", batch_size=1, **start)
    return pool(delayed(_in_worker)(*task) for task in tasks)


def _serve(tasks: list[Any], n_taken: Any, pipe: Any, parent_pid: int) -> None:
    """In a fork, take the next task and send its outcomes, until no task is left."""
    _follow(parent_pid)
    while True:
        with n_taken.get_lock():
            index = n_taken.value
            n_taken.value += 1
        if index >= len(tasks):
            pipe.send(None)
            return
        pipe.send(_in_worker(*tasks[index]))


def _in_forks(tasks: list[Any], jobs: int) -> Iterator[list[_Outcome]]:
    """Copy this process, which saves each worker the seconds that its imports take.

    Each worker has a pipe of its own, which closes when it dies. `ProcessPoolExecutor` shares one
    pipe among them, and so waits for ever if a worker dies partway through sending a result.
    """
    context = multiprocessing.get_context("fork")
    n_taken = context.Value("q", 0)
    workers: dict[Any, Any] = {}  # by the pipe that each writes to
    try:
        for _ in range(min(jobs, len(tasks))):
            reader, writer = context.Pipe()
            arguments = tasks, n_taken, writer, os.getpid()
            worker = context.Process(target=_serve, args=arguments, daemon=True)
            worker.start()
            workers[reader] = worker
            writer.close()
        busy = list(workers)
        n_unanswered = len(tasks)
        while n_unanswered:
            ready: list[Any] = wait(busy)
            for reader in ready:
                try:
                    outcomes = reader.recv()
                except (EOFError, OSError):
                    raise BrokenExecutor from None
                if outcomes is None:
                    busy.remove(reader)
                else:
                    n_unanswered -= 1
                    yield outcomes
    finally:
        for reader, worker in workers.items():
            worker.kill()
            worker.join()
            reader.close()


def _on_cores(work: Work[_Out], files: list[_File], jobs: int) -> Iterator[_Outcome]:
    # A fork is safe only on Linux, and only while no other thread could be holding a lock.
    alone = set(threading.enumerate()) <= {threading.main_thread(), tqdm.monitor}
    alone &= not multiprocessing.current_process().daemon
    pool = _in_forks if sys.platform == "linux" and alone else _in_new_processes

    left = {min(file): file for file in files}  # by the index of its first entry

    def run(some: list[_File]) -> Iterator[_Outcome]:
        for outcomes in pool([(work, file, file is some[0]) for file in some], jobs):
            del left[outcomes[0][0]]
            yield from outcomes

    while left:
        try:
            yield from run(list(left.values()))
        except BrokenExecutor:  # try those that may have been running alone, to find the cause
            for file in list(left.values())[: 2 * jobs]:
                try:
                    yield from run([file])
                except BrokenExecutor:
                    yield from _failed(left.pop(min(file)), _CRASH)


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


def _on_cluster(work: Work[_Out], files: list[_File], address: str) -> Iterator[_Outcome]:
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ECGError(
            f"no Dask scheduler answers at {address} ({error}); start one, or drop --scheduler."
        ) from None
    left = set(range(len(files)))
    with client:
        try:
            futures = {client.submit(_in_worker, work, files[i], True, pure=False): i for i in left}
            for future in _from_cluster(client, futures):
                index = futures.pop(future)
                try:
                    outcomes = future.result()
                except distributed.KilledWorker:
                    outcomes = _failed(files[index], _CRASH)
                future.release()
                left.remove(index)
                yield from outcomes
        except (Exception, asyncio.CancelledError) as error:
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            why = (
                f"the cluster at {address} failed ({cause}); check that it runs, with this "
                "release of ecg-helpers on every worker, and run again."
            )
            for index in sorted(left):
                yield from _failed(files[index], why)


def run_all(
    work: Work[_Out],
    entries: Sequence[Entry],
    jobs: int | None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Generator[tuple[int, _Out | ECGError], None, None]:
    """Yield each entry's index, with its result or its error, as each is finished."""
    cores = count_jobs(jobs)
    by_file: dict[Any, _File] = defaultdict(dict)
    for index, entry in enumerate(entries):
        by_file[entry.path, entry.get("channel")][index] = entry
    files = list(by_file.values())
    if scheduler and files:
        running = _on_cluster(work, files, scheduler)
    elif cores > 1 and len(files) > 1 and len(entries) > 2:
        running = _on_cores(work, files, min(cores, len(files)))
    else:
        running = (outcome for file in files for outcome in _attempt_file(work, file, cores))
    yield from tqdm(running, total=len(entries), unit="recording", disable=not progress)
