"""A prototype's prior, and the guide that aligns it to each beat."""

from dataclasses import dataclass, field

import numpy as np

from ..base.arrays import Floats
from ..base.checks import as_floats
from ..base.errors import ECGError

DEFAULT_PAIR_WEIGHTS = (1.0, 4.0, 1.0, 0.4)


def check_flag(name: str, value: object) -> None:
    """Refuse a setting that is neither true nor false."""
    if not isinstance(value, bool):
        raise ECGError(f"{name} is {value!r}; give true or false, unquoted.")


def freeze(owner: object, name: str, shape: tuple[int, ...], finite: bool = True) -> None:
    """Replace a field by a checked, read-only copy."""
    values = np.array(as_floats(name, getattr(owner, name)))
    if values.shape != shape:
        raise ECGError(f"{name} has shape {values.shape}; it must have shape {shape}.")
    if np.isnan(values).any() or (finite and np.isinf(values).any()):
        raise ECGError(f"{name} holds NaN or infinity; give finite numbers.")
    values.flags.writeable = False
    object.__setattr__(owner, name, values)


@dataclass(frozen=True, eq=False)
class Prior:
    """A Gaussian distribution that says which values of the 24 parameters are likely.

    Attributes
    ----------
    mean : ndarray, shape (6, 4)
        Mean, in normalised time.
    covariance : ndarray, shape (24, 24)
        Covariance, in the order of `NAMES`.
    """

    mean: Floats
    covariance: Floats

    def __post_init__(self) -> None:
        freeze(self, "mean", (6, 4))
        freeze(self, "covariance", (24, 24))
        symmetric = np.allclose(self.covariance, self.covariance.T)
        if not symmetric or np.linalg.eigvalsh(self.covariance).min() <= 0:
            raise ECGError(
                "the prior's covariance is not symmetric and positive definite; "
                "make every SD positive, and weaken the correlations."
            )


@dataclass(frozen=True, eq=False)
class Guide:
    """How the prior is moved and stretched to match each beat's wave marks.

    The wave marks are the onsets and ends of P, QRS and T, found on the signal before the fit.

    Attributes
    ----------
    spans : ndarray, shape (3, 2)
        The centre and the duration of P, QRS and T in the beat that the start values and the prior
        describe. They are moved and stretched from these spans to each beat's own marks.
    misfit : float
        The assumed standard deviation of the noise, as a share of the beat's peak-to-peak size. A
        larger value gives the prior more weight, so the parameters are steadier and the fit is less
        close.
    overlap : float
        The penalty on neighbouring waves that cancel each other, from 0 to 1. It is the weight of
        their product in the cost, in which the squared residual has a weight of 1.
    pair_weights : ndarray, shape (4,)
        Factors on `overlap`, for the pairs Q and R, R and S, S and Tp, and Tp and Tm.
    isoelectric : bool
        Whether the baseline is the beat's isoelectric (resting) level, measured at its marks. If
        so, the penalty on R and S is also raised where the trace hardly dips below that level.
    """

    spans: Floats
    misfit: float
    overlap: float
    pair_weights: Floats = field(default_factory=lambda: np.array(DEFAULT_PAIR_WEIGHTS))
    isoelectric: bool = False

    def __post_init__(self) -> None:
        freeze(self, "spans", (3, 2))
        freeze(self, "pair_weights", (4,))
        check_flag("isoelectric", self.isoelectric)
        if (self.spans[:, 1] <= 0).any() or not 0 < self.misfit < np.inf:
            raise ECGError("the guide's misfit or a duration is not positive; raise it above 0.")
        if not 0 <= self.overlap <= 1:
            raise ECGError(f"overlap is {self.overlap}; give 0 to 1.")
        if (self.pair_weights < 0).any():
            raise ECGError(f"pair_weights is {self.pair_weights.tolist()}; give none below 0.")
