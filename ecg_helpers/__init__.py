"""Four ECG papers, made runnable and checkable. Research software: it diagnoses nobody."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from .base.errors import ECGError, ECGWarning
from .base.version import __version__

if TYPE_CHECKING:
    from . import beats, features, lognormal, plots, simulate, studies
    from .cohort import fit_cohort
    from .io import RRList, example, fetch, read, read_leads, read_rr
    from .pipeline import LeadsResult, Result, fit, fit_leads, load
    from .recording import Recording

__all__ = [
    "ECGError",
    "ECGWarning",
    "LeadsResult",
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
    "fit_leads",
    "load",
    "lognormal",
    "plots",
    "read",
    "read_leads",
    "read_rr",
    "simulate",
    "studies",
]
_HOMES = dict.fromkeys(("RRList", "example", "fetch", "read", "read_leads", "read_rr"), "io")
_HOMES |= dict.fromkeys(("LeadsResult", "Result", "fit", "fit_leads", "load"), "pipeline")
_HOMES |= {"Recording": "recording", "fit_cohort": "cohort"}


def __getattr__(name: str) -> Any:
    """Import each part on first use, so that the command starts at once."""
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name.isalpha() and find_spec(f".{name}", __name__):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
