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
    """Remove the slow parts of an ECG by empirical mode decomposition (EMD).

    EMD splits a signal into oscillations called modes, from the fastest to the slowest. Each mode
    is refined (sifted) five times, and the three fastest modes are kept.

    Parameters
    ----------
    signal : array_like, shape (n,)
        A slice of ECG, at 512 Hz in the thesis.

    Returns
    -------
    ndarray, shape (n,)
        The QRS complexes and the fast noise, without the baseline.

    References
    ----------
    .. [1] Tilwani D (2022). Predicting Familial Likelihood of Autism Spectrum Disorder in Infancy
       Using ECG. M.Tech thesis, The LNM Institute of Information Technology.
    """
    emd = require("PyEMD", "studies").EMD(FIXE=5)
    emd.emd(check_series(signal, 8), max_imf=3)
    return emd.get_imfs_and_residue()[0][:3].sum(axis=0)


def denoise_dwt(signal: ArrayLike) -> Floats:
    """Remove fast noise from an ECG by the discrete wavelet transform (DWT).

    The signal is split into six levels of detail with the db4 wavelet. In each level, every
    coefficient is shrunk toward 0 by 0.15 of the largest one, which is called soft thresholding.

    Parameters
    ----------
    signal : array_like, shape (n,)
        A slice of ECG, at 512 Hz in the thesis.

    Returns
    -------
    ndarray, shape (n,)
        The waveform without its fast noise. The baseline stays.

    References
    ----------
    .. [1] Tilwani D (2022). Predicting Familial Likelihood of Autism Spectrum Disorder in Infancy
       Using ECG. M.Tech thesis, The LNM Institute of Information Technology.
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
