"""Files, manifests and the PhysioNet cache, to recordings."""

from .physionet import fetch
from .reading import example, read
from .rr import RRList, read_rr

__all__ = ["RRList", "example", "fetch", "read", "read_rr"]
