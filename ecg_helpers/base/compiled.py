"""How hot loops are compiled.

Their callers make their arrays, so that they need not count references in their loops. They check
no bounds, so a public function must check the shape of every array that it passes on to them.
"""

import sys
from collections.abc import Callable
from typing import Any, NoReturn

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher

_Compiler = Callable[[Callable[..., Any]], Any]
njit: Any = numba.njit  # its annotations leave some options out
_ALWAYS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
# No "nnan" or "ninf": unbounded peaks and absent waves are written as inf and NaN.
_FAST = {"reassoc", "contract", "arcp", "nsz"}

# For Python to call. It is compiled on first use, and kept on disk.
kernel: _Compiler = njit(cache=True, nogil=True, fastmath=_FAST, **_ALWAYS)
# The same, with its sums in the order that they are written in.
ordered_kernel: _Compiler = njit(cache=True, nogil=True, fastmath={"contract"}, **_ALWAYS)
# A kernel that may make arrays.
allocating: _Compiler = njit(cache=True, nogil=True, fastmath=_FAST, error_model="numpy")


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
