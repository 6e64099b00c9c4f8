"""How hot loops are compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit

# No "nnan" or "ninf": unbounded peaks and absent waves are written as inf and NaN.
kernel: Callable[[Callable[..., Any]], Any] = njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp", "nsz"}
)
