"""The release. It is part of each result's fingerprint, so a new one redoes old results."""

__version__ = "0.3.0"
