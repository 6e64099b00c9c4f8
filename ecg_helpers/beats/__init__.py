"""Filtering, R peaks, beat status and epochs."""

from .detection import Beats, find_beats
from .epochs import EPOCH_TIME, make_epochs, segment_snr_db

__all__ = ["EPOCH_TIME", "Beats", "find_beats", "make_epochs", "segment_snr_db"]
