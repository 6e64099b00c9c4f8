"""How hot loops are compiled.

Their callers make their arrays, so that they need not count references in their loops. They check
no bounds, so a public function must check the shape of every array that it passes on to them.
"""

import atexit
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher

_Compiler = Callable[[Callable[..., Any]], Any]
njit: Any = numba.njit  # its annotations leave some options out
_ALWAYS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
# No "nnan" or "ninf": unbounded peaks and absent waves are written as inf and NaN.
_FAST = {"reassoc", "contract", "arcp", "nsz"}


def _temporary_cache() -> Path:
    """Return a folder for compiled code that only this user can write to, since the code is run."""
    user = os.getuid() if hasattr(os, "getuid") else 0  # on Windows, each user has a folder
    folder = Path(tempfile.gettempdir(), f"ecg-helpers-compiled-{user}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        facts = folder.lstat()
        is_private = os.name == "nt" or (stat.S_ISDIR(facts.st_mode) and not facts.st_mode & 0o077)
        if facts.st_uid == user and is_private:
            return folder
    folder = Path(tempfile.mkdtemp(prefix="ecg-helpers-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def cached(**options: Any) -> _Compiler:
    """Return a decorator that compiles on first use, and keeps the result on disk."""
    compiler = njit(cache=True, nogil=True, **options)

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return compiler(function)
        except RuntimeError as error:
            if "cannot cache" not in str(error):
                raise
        folder = str(_temporary_cache())
        os.environ["NUMBA_CACHE_DIR"] = folder  # for the workers too
        numba.core.config.reload_config()
        print(
            f"note: neither the install nor the home folder can be written to, so compiled code is "
            f"kept in {folder}. Set NUMBA_CACHE_DIR to keep it elsewhere.",
            file=sys.stderr,
        )
        return compiler(function)

    return decorate


# For Python to call.
kernel = cached(fastmath=_FAST, **_ALWAYS)
# The same, with its sums in the order that they are written in.
ordered_kernel = cached(fastmath={"contract"}, **_ALWAYS)
# A kernel that may make arrays.
allocating = cached(fastmath=_FAST, error_model="numpy")


class _InnerFunction(CPUDispatcher):
    """A compiled function that has no entry from Python. Numba itself would crash on a call."""

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(f"{self.py_func.__name__} is an @inner function; call it from a kernel.")


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function for kernels alone to call, which takes less time than a `kernel` does.

    It is always inlined, or else a first run would use another copy of it than later runs do,
    and round differently.
    """
    options = {"nopython": True, "no_cpython_wrapper": True, "forceinline": True, "fastmath": _FAST}
    return _InnerFunction(function, targetoptions=options | _ALWAYS)


class _Notice(event.Listener):
    """Say, once, why a first run is slow."""

    due = True

    def on_start(self, started: Any) -> None:
        if self.due and started.data["dispatcher"].__module__.startswith("ecg_helpers"):
            self.due = False
            note = "compiling for this machine, which can take half a minute. Later runs skip this."
            print(f"note: {note}", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


NOTICE = _Notice()
event.register("numba:compile", NOTICE)
