"""The band that holds every beat of a prototype's box (equations 4-7)."""

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.checks import as_broadcastable
from ..base.files import PathLike
from .model import WINDOW_TIME, density, split
from .prototype import Prototype, load_prototype


def envelope(
    prototype: Prototype | PathLike, time: ArrayLike = WINDOW_TIME
) -> tuple[Floats, Floats]:
    """Return the lowest and highest value that each wave can take within a prototype's bounds.

    Parameters
    ----------
    prototype : Prototype, str or path
        A prototype, or what `load_prototype` takes.
    time : array_like, shape (m,)
        Normalised times. By default, the fitted window.

    Returns
    -------
    lower_uv, upper_uv : ndarray, shape (6, m)
        The limits of each wave at each time. Their sums over axis 0 are limits for the whole beat,
        without its baseline.

    References
    ----------
    .. [1] O'Reilly C, Oruganti SDR, Tilwani D, Bradshaw J (2023). Model-Driven Analysis of ECG
       Using Reinforcement Learning. Bioengineering 10, 696. doi:10.3390/bioengineering10060696
    """
    box = load_prototype(prototype)
    mu_lo, sigma_lo, t0_lo, area_lo = split(box.lower)[..., None]
    mu_hi, sigma_hi, t0_hi, area_hi = split(box.upper)[..., None]
    time = as_broadcastable("time", time, t0_lo.shape, "give the times in one row")
    shortest, longest = time - t0_hi, time - t0_lo

    # Equation 4. The density has one maximum in each argument, so it is least at a corner.
    least = np.min(
        [
            density(elapsed, mu, sigma)
            for elapsed in (shortest, longest)
            for mu in (mu_lo, mu_hi)
            for sigma in (sigma_lo, sigma_hi)
        ],
        axis=0,
    )
    # Equation 5. Its ten cases are three clips: the elapsed time nearest the tallest
    # wave's mode, the mu nearest its log, and the sigma nearest the distance that is left.
    elapsed = np.clip(np.exp(mu_lo - sigma_lo**2), shortest, longest)
    log_elapsed = np.log(np.maximum(elapsed, 1e-300))
    mu = np.clip(log_elapsed, mu_lo, mu_hi)
    most = density(elapsed, mu, np.clip(np.abs(log_elapsed - mu), sigma_lo, sigma_hi))
    # Equations 6 and 7.
    return (
        area_lo * np.where(area_lo > 0, least, most),
        area_hi * np.where(area_hi > 0, most, least),
    )
