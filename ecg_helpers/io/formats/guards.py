"""What every adapter over another library's parser must guard against."""

import mmap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...base.arrays import Floats
from ...base.errors import ECGError

_MAX_SAMPLE = 1e20  # even the nanoseconds since 1970 are fewer
# In UTF-8, and in UTF-16 of either byte order.
_ENTITY_DECLARATIONS = b"<!ENTITY", "<!ENTITY".encode("utf-16-le").rstrip(b"\0")


def damaged(format_name: str, cause: str = "it is cut short or damaged") -> ECGError:
    """Return the error for a file that its format's library cannot be trusted with."""
    return ECGError(f"it cannot be read as {format_name}: {cause}; copy or export it again.")


@contextmanager
def in_our_words(format_name: str) -> Iterator[list[warnings.WarningMessage]]:
    """Hold back a library's warnings, which are yielded, and replace its errors.

    Their text may quote the file, and so a patient's name.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield caught
        except (ECGError, MemoryError, PermissionError):
            raise
        except Exception as error:  # each library has its own ways to fail on a bad file
            if "Unsupported" in type(error).__name__ or isinstance(error, NotImplementedError):
                raise ECGError(
                    f"this version or compression of {format_name} is not read; "
                    "export it uncompressed, or as EDF or DICOM."
                ) from None
            raise damaged(format_name) from None


def as_samples(numbers: np.ndarray, format_name: str) -> Floats:
    """Return a copy in double precision. Stray bytes among floats show as absurdly large ones."""
    with np.errstate(invalid="ignore"):
        samples = numbers.astype(float)
        if ((np.abs(samples) > _MAX_SAMPLE) & np.isfinite(samples)).any():
            raise damaged(format_name, "some of its samples are too large to be measurements")
    return samples


def refuse_xml_entities(path: Path) -> None:
    """Refuse a file that declares XML entities, which can fill the memory or read other files."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if any(data.find(declaration) >= 0 for declaration in _ENTITY_DECLARATIONS):
            raise ECGError("its XML declares entities, which are never expanded; export it again.")
