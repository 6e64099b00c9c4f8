"""The onset, peak and end of each beat's P, QRS and T."""

from .delineation import HAS_P, Marks, delineate
from .network import MARKS

__all__ = ["HAS_P", "MARKS", "Marks", "delineate"]
