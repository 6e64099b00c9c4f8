"""Delineation: the onset, peak and end of each beat's P, QRS and T, which we call its marks.

The modules run in this order:

1. `delineation` sorts the beats by shape, and averages neighbouring beats into templates.
2. `network` marks each template.
3. `following` carries a template's marks to each of its beats.
4. `delineation` blends the marks that a beat gets from its two nearest templates.
5. `p_repetition` finds where an irregular rhythm has no P waves.
"""

from .delineation import (
    MIN_P_CHANCE,
    PQ_BEFORE_QRS_S,
    Marks,
    beats_by_shape,
    delineate,
    recurring_shapes,
)
from .network import MARKS
from .p_repetition import lacks_p

__all__ = [
    "MARKS",
    "MIN_P_CHANCE",
    "PQ_BEFORE_QRS_S",
    "Marks",
    "beats_by_shape",
    "delineate",
    "lacks_p",
    "recurring_shapes",
]
