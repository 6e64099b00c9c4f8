"""Let one run at a time write to a folder.

The operating system holds the lock for the process, so it ends when a run is killed.
"""

import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import ECGWarning

LOCK_FILE = ".ecg-helpers.lock"
_SECONDS_BETWEEN_TRIES = 0.2

if sys.platform == "win32":

    def _try_lock(path: Path) -> int | None:
        """Return the open lock file, or None if another run has it. Closing it deletes it."""
        try:
            return os.open(path, os.O_CREAT | os.O_EXCL | os.O_RDWR | os.O_TEMPORARY)
        except FileExistsError:
            with suppress(OSError):  # one that came in a copy of a folder is held by nobody
                os.close(os.open(path, os.O_RDONLY))
                path.unlink()
            return None

else:
    import fcntl

    def _try_lock(path: Path) -> int | None:
        """Return the open lock file, or None if another run has it."""
        descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have deleted the file since it was opened here.
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        except (BlockingIOError, FileNotFoundError):
            pass
        except OSError as error:
            cause = f"it cannot be locked ({error.strerror})"
            note = f"{path.parent}: {cause}; let only one run at a time write to it."
            warnings.warn(note, ECGWarning, stacklevel=2)
            return descriptor
        os.close(descriptor)
        return None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make a folder if need be, and wait until no other run is writing to it."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / LOCK_FILE
    descriptor = _try_lock(path)
    if descriptor is None:
        note = f"{folder}: another run is writing to it, so this one waits. Ctrl-C stops it."
        warnings.warn(note, ECGWarning, stacklevel=3)
    while descriptor is None:
        time.sleep(_SECONDS_BETWEEN_TRIES)
        descriptor = _try_lock(path)
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)
