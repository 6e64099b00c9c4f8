"""Learn a prototype from a user's own beats."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._common import PathLike
from .._errors import ECGError
from .fitting import fit_beats
from .model import AREA, windows
from .prototype import Prior, Prototype, load_prototype

_SHRINKAGE = 0.1


def learn_prototype(
    epochs_uv: ArrayLike,
    name: str = "learned",
    *,
    base: Prototype | PathLike = "general",
    min_snr_db: float = 10,
) -> Prototype:
    """Fit beats with one prototype, and make their spread the prior of another.

    Parameters
    ----------
    epochs_uv : array_like, shape (n, 500)
        Normal beats of the people whom the prototype is to serve, each person's together.
    name : str
        The new prototype's name.
    base : {"general", "paper"}, path or Prototype
        What to fit them with. Its bounds and baseline setting are kept.
    min_snr_db : float
        Poorer fits are left out.

    Returns
    -------
    Prototype
        It starts at the most central fit. Its prior has the fits' mean and covariance,
        with the correlations shrunk by a tenth, and each variance widened by the squared
        standard error, since fits that share a start agree more than their beats do.
    """
    base = load_prototype(base)
    fits = fit_beats(epochs_uv, base)
    good = fits.snr_db >= min_snr_db
    if good.sum() < 10:
        raise ECGError(
            f"only {good.sum()} beats were fitted above {min_snr_db:g} dB, and 10 are needed; "
            "give more or cleaner beats, or lower min_snr_db."
        )
    params, errors = fits.params[good], fits.standard_errors[good]
    if base.amplitude_uv:
        gain = base.amplitude_uv / np.ptp(windows(epochs_uv)[good], axis=1)[:, None]
        params[..., AREA] *= gain
        errors[..., AREA] *= gain
    params = np.clip(params, base.lower, base.upper)
    flat, variance = params.reshape(-1, 24), np.nanmedian(errors.reshape(-1, 24) ** 2, axis=0)
    covariance = np.cov(flat.T)
    covariance = (1 - _SHRINKAGE) * covariance + np.diag(
        _SHRINKAGE * np.diag(covariance) + variance
    )
    distance = (np.square(flat - flat.mean(axis=0)) / np.diag(covariance)).sum(axis=1)
    prior = Prior(params.mean(axis=0), covariance)
    return replace(base, name=name, start=params[distance.argmin()], prior=prior)
