"""The sigma-lognormal model of O'Reilly et al. (2023), in plain NumPy.

Parameters are arrays of shape (..., 6, 4): the waves of `WAVES` by the parameters of
`PARAMETERS`. Time is normalised: 0 at the R peak, and -1 and 1 at its neighbours.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.errors import ECGError
from ..beats.epochs import EPOCH_TIME, centred

WAVES = ("P", "Q", "R", "S", "Tp", "Tm")
PARAMETERS = ("mu", "sigma", "t0", "D")
NAMES = tuple(f"{wave}_{parameter}" for wave in WAVES for parameter in PARAMETERS)
MU, SIGMA, T0, AREA = range(4)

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
    return np.moveaxis(np.asarray(params, dtype=float), -1, 0)


def waves(params: ArrayLike, time: ArrayLike = WINDOW_TIME) -> Floats:
    """Evaluate each wave (equation 1).

    Parameters
    ----------
    params : array_like, shape (..., 6, 4)
        mu, sigma, t0 and D of each wave.
    time : array_like, shape (m,)
        Times, in the unit of t0. By default, the fitted window.

    Returns
    -------
    ndarray, shape (..., 6, m)
        The waves in µV. Their sum over axis -2 is the beat.
    """
    mu, sigma, t0, area = split(params)[..., None]
    return area * density(np.asarray(time) - t0, mu, sigma)


def peak_times(params: ArrayLike) -> Floats:
    """Return the time at which each wave peaks, ``t0 + exp(mu - sigma**2)``.

    Parameters
    ----------
    params : array_like, shape (..., 6, 4)
        mu, sigma, t0 and D of each wave.

    Returns
    -------
    ndarray, shape (..., 6)
        Peak times, in the unit of t0. In a valid beat they never decrease.
    """
    mu, sigma, t0, _ = split(params)
    return t0 + np.exp(mu - sigma**2)


def denormalise(params: ArrayLike, alpha_s: ArrayLike) -> Floats:
    """Convert parameters from normalised time to seconds (the paper's section 3.6).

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
    """
    mu, sigma, t0, area = split(params)
    alpha = np.asarray(alpha_s, dtype=float)[..., None]
    scaled = np.broadcast_arrays(mu + np.log(alpha), sigma, t0 * alpha, area * alpha)
    return np.stack(scaled, axis=-1)


def check_epochs(epochs_uv: ArrayLike, least: int = 0) -> Floats:
    """Refuse anything but finite, 500-sample epochs."""
    epochs = np.asarray(epochs_uv, dtype=float)
    if epochs.ndim != 2 or epochs.shape[1] != 500 or len(epochs) < least:
        raise ECGError(f"epochs_uv has shape {epochs.shape}; give one 500-sample epoch a row.")
    if len(broken := np.flatnonzero(~np.isfinite(epochs).all(axis=1))):
        raise ECGError(f"epoch {broken[0]} holds NaN or infinity; leave such epochs out.")
    return epochs


def windows(epochs_uv: ArrayLike) -> Floats:
    """Return what the model is fitted to: 250 samples of each median-removed epoch.

    Parameters
    ----------
    epochs_uv : array_like, shape (..., 500)
        Epochs, as `ecg_helpers.beats.make_epochs` makes them.

    Returns
    -------
    ndarray, shape (..., 250)
        The samples at `WINDOW_TIME`, less the median of the whole epoch.
    """
    return np.ascontiguousarray(centred(epochs_uv)[..., WINDOW])
