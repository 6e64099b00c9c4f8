"""The sigma-lognormal model of O'Reilly et al. (2023), in plain NumPy.

Parameters are arrays of shape (..., 6, 4): the waves of `WAVES` by the parameters of
`PARAMETERS`. Time is normalised: 0 at the R peak, and -1 and 1 at its neighbours.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats, Ints
from ..base.checks import as_broadcastable, as_floats
from ..base.display import html_table
from ..base.errors import ECGError
from ..beats.epochs import EPOCH_TIME, centred

WAVES = ("P", "Q", "R", "S", "Tp", "Tm")
PARAMETERS = ("mu", "sigma", "t0", "D")
NAMES = tuple(f"{wave}_{parameter}" for wave in WAVES for parameter in PARAMETERS)
MU, SIGMA, T0, AREA = range(4)
P, Q, R, S, TP, TM = range(6)

WINDOW = slice(175, 425)
WINDOW_TIME = EPOCH_TIME[WINDOW]


def density(elapsed: ArrayLike, mu: ArrayLike, sigma: ArrayLike) -> Floats:
    """Return the unit-area lognormal, which is 0 until `elapsed` is positive."""
    started = np.asarray(elapsed) > 0
    safe = np.where(started, elapsed, 1.0)
    z = (np.log(safe) - mu) / np.asarray(sigma)
    return np.where(started, np.exp(-z * z / 2) / (safe * sigma * np.sqrt(2 * np.pi)), 0.0)


def split(params: ArrayLike) -> Floats:
    """Move the last axis first, so that the result unpacks as mu, sigma, t0, D."""
    values = as_floats("params", params)
    if values.shape[-1:] != (len(PARAMETERS),):
        raise ECGError(
            f"params has shape {values.shape}; give mu, sigma, t0 and D of each wave, "
            "in shape (..., 6, 4)."
        )
    return values.transpose(-1, *range(values.ndim - 1))


def waves(params: ArrayLike, time: ArrayLike = WINDOW_TIME) -> Floats:
    """Compute the six lognormal waves of a beat from their parameters (the paper's equation 1).

    Parameters
    ----------
    params : array_like, shape (..., 6, 4)
        A row for each of the waves P, Q, R, S, Tp and Tm. The columns are mu (the log of the wave's
        delay), sigma (its spread in log time), t0 (its start) and D (its signed area).
    time : array_like, shape (m,)
        The times at which to compute the waves, in the same unit as t0. By default, these are the
        250 normalised times of `WINDOW_TIME`, where R is at 0 and the next R is at 1.

    Returns
    -------
    ndarray, shape (..., 6, m)
        The waves in µV. Their sum over axis -2 is the beat.

    References
    ----------
    .. [1] O'Reilly C, Oruganti SDR, Tilwani D, Bradshaw J (2023). Model-Driven Analysis of ECG
       Using Reinforcement Learning. Bioengineering 10, 696. doi:10.3390/bioengineering10060696

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> params = eh.lognormal.load_prototype("paper").start
    >>> waves_uv = eh.lognormal.waves(params)
    >>> waves_uv.shape
    (6, 250)
    >>> beat_uv = waves_uv.sum(axis=0)
    >>> print(round(beat_uv.max()))
    2348
    """
    mu, sigma, t0, area = split(params)[..., None]
    time = as_broadcastable("time", time, t0.shape, "give the times in one row")
    return area * density(time - t0, mu, sigma)


def peak_times(params: ArrayLike) -> Floats:
    """Return the time at which each wave peaks, ``t0 + exp(mu - sigma**2)``.

    Parameters
    ----------
    params : array_like, shape (..., 6, 4)
        mu, sigma, t0 and D of each wave.

    Returns
    -------
    ndarray, shape (..., 6)
        Peak times, in the unit of t0. In a fitted beat they are in the order of `WAVES`, except
        that some prototypes let Tm come before Tp.
    """
    mu, sigma, t0, _ = split(params)
    return t0 + np.exp(mu - sigma**2)


def peak_gaps(peaks: Floats, follows: Ints) -> Floats:
    """Return the time to each peak after P's, from the peak that it must follow."""
    return peaks[..., 1:] - peaks[..., follows[1:]]


def denormalise(params: ArrayLike, alpha_s: ArrayLike) -> Floats:
    """Convert parameters from normalised time to seconds (the paper's section 3.6).

    In normalised time, an RR interval has a length of 1. The conversion multiplies t0 and D by
    `alpha_s`, adds the log of `alpha_s` to mu, and leaves sigma unchanged.

    Parameters
    ----------
    params : array_like, shape (..., 6, 4)
        Parameters in normalised time.
    alpha_s : array_like, shape (...)
        The mean of each beat's two RR intervals.

    Returns
    -------
    ndarray, shape (..., 6, 4)
        The same curves, with t0 in seconds from the R peak and D in µV·s.

    References
    ----------
    .. [1] O'Reilly C, Oruganti SDR, Tilwani D, Bradshaw J (2023). Model-Driven Analysis of ECG
       Using Reinforcement Learning. Bioengineering 10, 696. doi:10.3390/bioengineering10060696
    """
    mu, sigma, t0, area = split(params)
    alpha = as_broadcastable("alpha_s", alpha_s, mu.shape[:-1], "give one for each beat")[..., None]
    scaled = np.broadcast_arrays(mu + np.log(alpha), sigma, t0 * alpha, area * alpha)
    return np.stack(scaled, axis=-1)


def check_epochs(epochs_uv: ArrayLike, least: int = 0, name: str = "epochs_uv") -> Floats:
    """Refuse anything but finite, 500-sample epochs."""
    epochs = as_floats(name, epochs_uv)
    if epochs.ndim != 2 or epochs.shape[1] != 500 or len(epochs) < least:
        raise ECGError(f"{name} has shape {epochs.shape}; give one 500-sample epoch a row.")
    if len(broken := np.flatnonzero(~np.isfinite(epochs).all(axis=1))):
        raise ECGError(f"epoch {broken[0]} holds NaN or infinity; leave such epochs out.")
    return epochs


def windows(epochs_uv: ArrayLike) -> Floats:
    """Return the 250 samples of each epoch that the model is fitted to.

    Parameters
    ----------
    epochs_uv : array_like, shape (..., 500)
        Epochs, as `ecg_helpers.beats.make_epochs` makes them.

    Returns
    -------
    ndarray, shape (..., 250)
        The samples at `WINDOW_TIME`, less the median of the whole epoch.
    """
    epochs = as_floats("epochs_uv", epochs_uv)
    if epochs.shape[-1:] != EPOCH_TIME.shape:
        raise ECGError(f"epochs_uv has shape {epochs.shape}; give one 500-sample epoch a row.")
    return np.ascontiguousarray(centred(epochs)[..., WINDOW])


def wave_table(title: str, params: Floats) -> str:
    """Lay out one beat's 24 parameters, in normalised time, for a notebook."""
    rows = [
        [wave, f"{mu:.2f}", f"{sigma:.3f}", f"{t0:.3f}", f"{area:.1f}", f"{peak:.3f}"]
        for wave, (mu, sigma, t0, area), peak in zip(WAVES, params, peak_times(params), strict=True)
    ]
    return html_table(title, rows, header=["Wave", *PARAMETERS, "Peak time"])
