"""Filtering, R peaks, beat status and epochs."""

from .epochs import EPOCH_TIME, make_epochs, segment_snr_db
from .finding import find_beats
from .result import Beats

__all__ = ["EPOCH_TIME", "Beats", "find_beats", "make_epochs", "segment_snr_db"]
