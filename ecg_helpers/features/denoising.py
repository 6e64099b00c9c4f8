"""The signal processing of Tilwani (2022): 512 Hz, two denoisers, and Hamilton's detector."""

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import resample_poly

from ..base.arrays import Floats
from ..base.errors import require
from .complexity import check_series

THESIS_HZ = 512
DWT_SAMPLES = 448  # the fewest that six levels of db4 take


def resample(signal: Floats, fs_hz: float, to_hz: float) -> Floats:
    """Change the rate of a signal that has no gaps."""
    ratio = Fraction(to_hz / fs_hz).limit_denominator(1000)
    return resample_poly(signal, ratio.numerator, ratio.denominator, padtype="line")


def denoise_emd(signal: ArrayLike) -> Floats:
    """Keep the three fastest modes of an empirical mode decomposition, sifted five times each.

    Parameters
    ----------
    signal : array_like, shape (n,)
        A slice of ECG, at 512 Hz in the thesis.

    Returns
    -------
    ndarray, shape (n,)
        The QRS complexes and the fast noise, without the baseline.
    """
    emd = require("PyEMD", "studies").EMD(FIXE=5)
    emd.emd(check_series(signal, 8), max_imf=3)
    return emd.get_imfs_and_residue()[0][:3].sum(axis=0)


def denoise_dwt(signal: ArrayLike) -> Floats:
    """Soft-threshold six levels of db4 details, each at 0.15 of its own largest.

    Parameters
    ----------
    signal : array_like, shape (n,)
        A slice of ECG, at 512 Hz in the thesis.

    Returns
    -------
    ndarray, shape (n,)
        The waveform without its fast noise. The baseline stays.
    """
    import pywt

    series = check_series(signal, DWT_SAMPLES)
    coarse, *details = pywt.wavedec(series, "db4", level=6)
    shrunk = [np.sign(d) * np.maximum(np.abs(d) - 0.15 * np.abs(d).max(), 0) for d in details]
    return pywt.waverec([coarse, *shrunk], "db4")[: len(series)]


def hamilton_peaks(signal: Floats, fs_hz: float) -> Floats:
    """Return beats in seconds from the start, by BioSPPy's Hamilton after EMD at 512 Hz."""
    ecg = require("biosppy.signals.ecg", "studies").ecg
    modes = denoise_emd(resample(signal, fs_hz, THESIS_HZ))
    try:
        return np.unique(ecg(modes, THESIS_HZ, show=False)["rpeaks"]) / THESIS_HZ
    except ValueError:  # it found too few beats for a heart rate
        return np.empty(0)
