"""The main job: from a recording to every beat's parameters."""

from .fitting import fit
from .result import Result

__all__ = ["Result", "fit"]
