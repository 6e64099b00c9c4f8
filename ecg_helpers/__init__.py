"""Four ECG papers, made runnable and checkable. Research software: it diagnoses nobody."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import beats, lognormal
from ._base.errors import ECGError, ECGWarning
from ._base.version import __version__
from .cohort import fit_cohort
from .io import RRList, example, fetch, read, read_rr
from .pipeline import Result, fit
from .recording import Recording

if TYPE_CHECKING:
    from . import features, plots, simulate, studies

__all__ = [
    "ECGError",
    "ECGWarning",
    "RRList",
    "Recording",
    "Result",
    "__version__",
    "beats",
    "example",
    "features",
    "fetch",
    "fit",
    "fit_cohort",
    "lognormal",
    "plots",
    "read",
    "read_rr",
    "simulate",
    "studies",
]


def __getattr__(name: str) -> ModuleType:
    """Import the heavier subpackages on first use."""
    if name in ("features", "plots", "simulate", "studies"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
