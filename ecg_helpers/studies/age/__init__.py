"""How the lognormal parameters change with age (O'Reilly et al., 2023)."""

from .cohort import eligible, measure_cohort
from .figures import age_trends
from .models import mixed_models, predict_age, predicted_beats
from .trends import bands, kendall_tests

__all__ = [
    "age_trends",
    "bands",
    "eligible",
    "kendall_tests",
    "measure_cohort",
    "mixed_models",
    "predict_age",
    "predicted_beats",
]
