"""Figures: each function takes results, and returns a Matplotlib figure."""

from .results import beat_waves, trace
from .style import panels

__all__ = ["beat_waves", "panels", "trace"]
