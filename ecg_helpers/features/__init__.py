"""Heart-rate variability, complexity, QRS shape and T-wave alternans."""

from ._alternans import alternans
from ._complexity import dfa, sample_entropy
from ._denoising import denoise_dwt, denoise_emd
from ._hrv import hrv
from ._qrs_shape import qrs_shape
from ._windows import hrv_table

__all__ = [
    "alternans",
    "denoise_dwt",
    "denoise_emd",
    "dfa",
    "hrv",
    "hrv_table",
    "qrs_shape",
    "sample_entropy",
]
