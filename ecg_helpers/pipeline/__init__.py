"""The main job: from a recording to every beat's parameters, and to a folder and back."""

from .fitting import fit
from .result import Result
from .storage import load

__all__ = ["Result", "fit", "load"]
