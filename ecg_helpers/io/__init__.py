"""Files, manifests and the PhysioNet cache, to recordings."""

from .physionet import fetch
from .reading import example, read

__all__ = ["example", "fetch", "read"]
