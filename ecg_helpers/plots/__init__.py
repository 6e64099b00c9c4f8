"""Figures: each function takes results, and returns a Matplotlib figure."""

from ._studies import age_trends, intervals, roc_curves
from .results import beat_waves, trace
from .style import panels

__all__ = ["age_trends", "beat_waves", "intervals", "panels", "roc_curves", "trace"]
