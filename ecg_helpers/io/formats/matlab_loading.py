"""Load a MAT-file's variables. Run as a script, it tries that in a process of its own.

A damaged MAT-file can crash SciPy's or HDF5's reader, or make it fill the memory. The script
imports nothing from this package, so that it starts quickly.
"""

import contextlib
import math
import sys
from pathlib import Path
from typing import Any

import scipy.io

_MAX_COMPRESSION = 1100  # zlib cannot do better
_BASE_MEMORY_BYTES = 2 * 1024**3


def is_hdf5(path: Path) -> bool:
    """Whether a MAT-file is of version 7.3, which SciPy does not read."""
    with path.open("rb") as file:
        return bool(scipy.io.matlab.matfile_version(file)[0] == 2)


def load_variables(path: Path) -> dict[str, Any]:
    """Return a file's variables, with structs as dicts and cells as sequences."""
    if is_hdf5(path):
        import pymatreader

        return dict(pymatreader.read_mat(path))
    with path.open("rb") as file:
        return dict(scipy.io.loadmat(file, simplify_cells=True))


def _largest_array(path: Path) -> int:
    """Return the most numbers that an array claims to hold, without loading any."""
    if not is_hdf5(path):
        with path.open("rb") as file:
            return max((math.prod(shape) for _, shape, _ in scipy.io.whosmat(file)), default=0)
    import h5py

    sizes = [0]
    with h5py.File(path) as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0)))
    return max(sizes)


def _try_loading(path: Path, max_samples: int, max_cpu_s: int) -> None:
    """Print the size of the largest array, and load the file unless that is too large."""
    with contextlib.suppress(ImportError, ValueError):  # not every system has these limits
        import resource

        memory_bytes = _BASE_MEMORY_BYTES + _MAX_COMPRESSION * path.stat().st_size
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (max_cpu_s, max_cpu_s))
        resource.setrlimit(resource.RLIMIT_AS, (memory_bytes, memory_bytes))
    largest = _largest_array(path)
    print(largest, flush=True)
    if largest <= max_samples:
        load_variables(path)


if __name__ == "__main__":
    _try_loading(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
