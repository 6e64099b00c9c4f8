"""The project's one implementation of heart-rate variability."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Bools, Floats
from ..base.checks import as_floats
from ..base.errors import ECGError, ECGWarning
from ..beats.quality.verdict import LONGEST_RR_S
from ..beats.shapes import running_median
from .spectra import SPECTRAL, Bands, band_edges, spectral_measures

SPREAD = ("mean_nn_ms", "median_nn_ms", "sdnn_ms", "cvnn", "hti")
SUCCESSIVE = ("rmssd_ms", "pnn50", "pnn20", "sd1_ms", "sd2_ms")
POINCARE = ("sd1_sd2", "csi", "cvi")
HRV_FEATURES = SPREAD + SUCCESSIVE + POINCARE + SPECTRAL

_BIN_MS = 1000 / 128
_MIN_HOLE_RATIO = 1.7  # to the usual interval; leaving out one beat doubles it
_MIN_HOLE_DEVIATIONS = 8  # median deviations, which atrial fibrillation and bigeminy stay within
_MIN_INTERVALS_FOR_HOLES = 5
_TINY_MS = 1e-6  # the rounding of times must not tip a tie


def _spread(nn: Floats) -> tuple[float, ...]:
    # Bins start at multiples of 1/128 s, and the last one is closed.
    last = max(np.ceil((nn.max() - _TINY_MS) / _BIN_MS) - 1, 0)
    bins = np.minimum((nn + _TINY_MS) // _BIN_MS, last).astype(int)
    sdnn = nn.std(ddof=1)
    return nn.mean(), np.median(nn), sdnn, sdnn / nn.mean(), len(nn) / np.bincount(bins).max()


def _successive(first: Floats, second: Floats) -> tuple[float, ...]:
    change = second - first
    pnn50, pnn20 = (100 * np.mean(np.abs(change) > limit + _TINY_MS) for limit in (50, 20))
    sd1, sd2 = (axis.std(ddof=1) / np.sqrt(2) for axis in (change, second + first))
    return np.sqrt(np.square(change).mean()), pnn50, pnn20, sd1, sd2


def unbroken(annotated_s: Floats) -> Bools:
    """Flag the intervals that a heart made. Annotators skip what they cannot read."""
    return np.diff(annotated_s) <= LONGEST_RR_S


def _warn_of_holes(rr_ms: Floats) -> None:
    """Warn of intervals that span a beat which was left out of an otherwise regular rhythm."""
    if len(rr_ms) < _MIN_INTERVALS_FOR_HOLES:
        return
    usual_ms = running_median(rr_ms, 11)
    excess_ms = rr_ms - usual_ms
    stands_out = excess_ms > _MIN_HOLE_DEVIATIONS * np.median(np.abs(excess_ms))
    if holes := np.count_nonzero(stands_out & (rr_ms > _MIN_HOLE_RATIO * usual_ms)):
        warnings.warn(
            f"{holes:,} of the {len(rr_ms):,} intervals are so long that beats seem to be left "
            "out, which inflates HRV; give every beat's time, with `valid` to say which intervals "
            "count, or use hrv_table.",
            ECGWarning,
            stacklevel=3,
        )


def hrv(
    time_s: ArrayLike, valid: ArrayLike | None = None, *, bands: Bands = "adult"
) -> dict[str, Any]:
    """Compute heart-rate variability (HRV) from the times of beats.

    Standard deviations divide by n - 1, and SD2 is measured on the Poincaré plot of each interval
    against the next, as in NeuroKit2.

    The spectrum of the intervals is estimated by Welch's method. High-frequency (HF) power and
    respiratory sinus arrhythmia (RSA, the variation with breathing) need 30 s of beats.
    Low-frequency (LF) power needs over 64 s, and very-low-frequency (VLF) power needs 300 s. For
    these measures, intervals that do not count are bridged: replaced by estimates from the rhythm
    around them.

    Parameters
    ----------
    time_s : array_like, shape (n,)
        The times of the R peaks, in rising order.
    valid : array_like of bool, shape (n - 1,), optional
        Which intervals count. A successive difference is taken only between two adjacent intervals
        that both count.
    bands : {"adult", "child", "infant"} or sequence of float
        The frequency bands. HF is 0.15 to 0.4 Hz for ``adult``, 0.24 to 1.04 Hz for ``child``, and
        0.3 to 1.3 Hz for ``infant``. LF runs from 0.04 Hz to the start of HF. For your own bands,
        give three frequencies (the start of LF, the border, and the end of HF) or four (both limits
        of each band).

    Returns
    -------
    dict
        ``mean_nn_ms``, ``median_nn_ms``, ``sdnn_ms``, ``cvnn``, ``hti``, ``rmssd_ms``,
        ``pnn50`` and ``pnn20`` in percent, ``sd1_ms``, ``sd2_ms``, ``sd1_sd2``, ``csi``,
        ``cvi``, ``vlf_ms2``, ``lf_ms2``, ``hf_ms2`` and ``lf_hf``. RSA is given as ``ln_hf``,
        and as ``rsa_ln_ms2`` by the Porges-Bohrer method. ``bridged_share`` is the share of the
        time that was bridged. A value that cannot be computed is NaN, and ``reason`` says why.

    Warns
    -----
    ECGWarning
        If `valid` is not given and beats are obviously missing, as they are when only the ``ok``
        beats are passed.

    References
    ----------
    .. [1] Task Force of the European Society of Cardiology and the North American Society of Pacing
       and Electrophysiology (1996). Heart rate variability: standards of measurement, physiological
       interpretation and clinical use. Circulation 93, 1043-1065.
    .. [2] Toichi M, Sugiura T, Murai T, Sengoku A (1997). A new method of assessing cardiac
       autonomic function and its comparison with spectral analysis and coefficient of variation of
       R-R interval. Journal of the Autonomic Nervous System 62, 79-84.
    .. [3] Lewis GF, Furman SA, McCool MF, Porges SW (2012). Statistical strategies to quantify
       respiratory sinus arrhythmia: are commonly used metrics equivalent? Biological Psychology 89,
       349-364. We follow NeuroKit2's account of its Porges-Bohrer method.

    Examples
    --------
    >>> import numpy as np
    >>> import ecg_helpers as eh
    >>> time_s = np.cumsum([0, 0.80, 0.84, 0.78, 0.82, 0.76])
    >>> measures = eh.features.hrv(time_s)
    >>> round(measures["sdnn_ms"], 1)  # the standard deviation of the intervals
    31.6
    >>> round(measures["rmssd_ms"], 1)  # the root mean square of their successive differences
    51.0
    """
    time = as_floats(
        "time_s", time_s, "beat times in seconds; hrv_table takes a Recording or a Result"
    )
    edges = band_edges(bands)
    if time.ndim != 1 or not np.isfinite(time).all() or (np.diff(time) <= 0).any():
        raise ECGError("time_s must be finite and rising; give the beats' times, not intervals.")
    rr_ms = 1000 * np.diff(time)
    if valid is None:
        _warn_of_holes(rr_ms)
    keep = np.ones(len(rr_ms), bool) if valid is None else np.asarray(valid, dtype=bool)
    if keep.shape != rr_ms.shape:
        raise ECGError(
            f"valid has shape {keep.shape}; give a flag for each of {len(rr_ms)} intervals."
        )
    nn, pairs = rr_ms[keep], keep[1:] & keep[:-1]
    out: dict[str, Any] = dict.fromkeys(HRV_FEATURES, np.nan)
    if len(nn) < 2:
        return out | {"reason": "HRV needs at least 2 usable intervals."}

    reasons = []
    out.update(zip(SPREAD, _spread(nn), strict=True))
    if pairs.sum() < 2:
        reasons.append("Successive differences need at least 2 pairs of adjacent intervals.")
    else:
        values = _successive(rr_ms[:-1][pairs], rr_ms[1:][pairs])
        out.update(zip(SUCCESSIVE, values, strict=True))
        sd1, sd2 = out["sd1_ms"], out["sd2_ms"]
        if min(sd1, sd2) > _TINY_MS:
            out.update(zip(POINCARE, (sd1 / sd2, sd2 / sd1, np.log10(16 * sd1 * sd2)), strict=True))
        else:
            reasons.append("The Poincaré plot has no width, so it has no ratios.")

    spectral, spectral_reasons = spectral_measures(time, keep, edges)
    out |= spectral
    reasons += spectral_reasons
    return {name: float(value) for name, value in out.items()} | {"reason": " ".join(reasons)}
