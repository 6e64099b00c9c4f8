"""Ventricular fibrillation predicted from QRS shape (Taye et al., 2019), and checks on that."""

from .analysis import (
    FEATURE_SETS,
    compare_models,
    evaluate,
    flag_rates,
    group_table,
    models,
    select,
    within_patient,
)
from .paired import paired_tests
from .windows import measure_windows

__all__ = [
    "FEATURE_SETS",
    "compare_models",
    "evaluate",
    "flag_rates",
    "group_table",
    "measure_windows",
    "models",
    "paired_tests",
    "select",
    "within_patient",
]
