"""Files, manifests and the PhysioNet cache, to recordings."""

from .leads import read_leads
from .physionet import fetch
from .reading import example, read
from .rr import read_rr
from .rr_list import RRList

__all__ = ["RRList", "example", "fetch", "read", "read_leads", "read_rr"]
