"""Each paper's models and statistics, on one subject-wise evaluation."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from .evaluation import Evaluation, cross_validate, permutation_test

if TYPE_CHECKING:
    from . import age, autism, markers, twa, vf

__all__ = [
    "Evaluation",
    "age",
    "autism",
    "cross_validate",
    "markers",
    "permutation_test",
    "twa",
    "vf",
]


def __getattr__(name: str) -> ModuleType:
    """Import a study, and the libraries that it needs, on first use."""
    if name in ("age", "autism", "markers", "twa", "vf"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
