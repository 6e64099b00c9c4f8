"""Many recordings, for ``fit``, ``hrv`` and ``twa`` alike: running, resuming and tables."""

from .fitting import fit_cohort

__all__ = ["fit_cohort"]
