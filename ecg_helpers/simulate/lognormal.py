"""Simulated epochs whose lognormal parameters are known."""

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.checks import as_broadcastable, check_count
from ..base.errors import ECGError
from ..base.files import PathLike
from ..beats import EPOCH_TIME
from ..lognormal import Prior, Prototype, load_prototype, waves, windows
from ..lognormal.prototype import allows_peaks
from ..lognormal.solver.alignment import peak_jacobian, peak_to_t0, t0_to_peak


def _draw(prototype: Prototype, prior: Prior | None, n: int, rng: np.random.Generator) -> Floats:
    """Draw valid parameters, by rejection."""
    kept = np.empty((0, 6, 4))
    for _ in range(200):
        size = 4 * n + 1000
        if prior is None:
            draws = rng.uniform(prototype.lower, prototype.upper, (size, 6, 4))
        else:
            root = np.linalg.cholesky(prior.covariance)
            draws = prior.mean + (rng.standard_normal((size, 24)) @ root.T).reshape(-1, 6, 4)
            if prototype.guide:  # its Gaussian holds for the peaks; see `as_problem`
                moves = (draws - prior.mean).reshape(-1, 24) @ peak_jacobian(prior.mean).T
                draws = peak_to_t0(t0_to_peak(prior.mean) + moves.reshape(-1, 6, 4))
        valid = ((prototype.lower <= draws) & (draws <= prototype.upper)).all(axis=(1, 2))
        kept = np.concatenate([kept, draws[valid & allows_peaks(prototype, draws)]])
        if len(kept) >= n:
            return kept[:n]
    raise ECGError(f"too few draws from {prototype.name} are in order; narrow its box or prior.")


def lognormal_epochs(
    n: int, prototype: Prototype | PathLike = "paper", *, snr_db: ArrayLike = 20, seed: int = 0
) -> tuple[Floats, Floats]:
    """Simulate beats whose true parameters are known.

    The parameters are drawn from the prototype's prior. If it has no prior, they are drawn
    uniformly between its bounds.

    Parameters
    ----------
    n : int
        The number of beats.
    prototype : str, path or Prototype
        The prototype to draw from. A draw is kept only if it lies within the bounds and its peaks
        are in order.
    snr_db : float or array_like, shape (n,)
        The signal-to-noise ratio in the fitted window, which sets the level of the white noise.
    seed : int
        The same seed gives the same beats.

    Returns
    -------
    epochs_uv : ndarray, shape (n, 500)
        Simulated epochs, without their neighbours' waves.
    params : ndarray, shape (n, 6, 4)
        The true parameters.
    """
    check_count("n", n, least=0)
    advice = "give one level in dB, or one for each beat"
    levels_db = as_broadcastable("snr_db", snr_db, (n,), advice)
    if levels_db.ndim > 1 or not (levels_db > -np.inf).all():
        raise ECGError(f"snr_db is {snr_db!r}; {advice}.")
    rng, box = np.random.default_rng(seed), load_prototype(prototype)
    params = _draw(box, box.prior, n, rng)
    clean = waves(params, EPOCH_TIME).sum(axis=1)
    noise_uv = np.sqrt(np.square(windows(clean)).mean(axis=1)) / 10 ** (np.asarray(snr_db) / 20)
    return clean + noise_uv[:, None] * rng.standard_normal(clean.shape), params
