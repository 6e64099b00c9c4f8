"""What `fit` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._base.arrays import Floats
from ..beats import Beats
from ..lognormal import Fits

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Result:
    """What `fit` found in one recording.

    Attributes
    ----------
    beats : DataFrame
        A row for every detected beat, as in ``beats.csv``.
    summary : dict
        As in ``summary.json``. Its ``status`` is ``ok``, or ``rejected`` with a ``reason``.
    detected : Beats
        The clean signal and its R peaks.
    fits : Fits
        The fits in normalised time, of every beat that is not at an ``edge``, in order.
    typical_uv : ndarray, shape (250,)
        The median beat of the stretch with the most normal beats, at `WINDOW_TIME`.
    typical_fit : Fits
        Its fit.
    """

    beats: pd.DataFrame = field(repr=False)
    summary: dict[str, Any]
    detected: Beats = field(repr=False)
    fits: Fits = field(repr=False)
    typical_uv: Floats = field(repr=False)
    typical_fit: Fits = field(repr=False)

    def __repr__(self) -> str:
        text = "{source}: {status}, {n_ok} of {n_beats} beats usable, {mean_hr_bpm:.0f} bpm"
        return f"<Result of {text.format(**self.summary)}>"

    def plot(self) -> "Figure":
        """Draw the trace, and the typical beat with its six waves.

        Returns
        -------
        matplotlib.figure.Figure
            A figure that a notebook shows, and that ``savefig`` writes.
        """
        from ..plots.results import overview

        return overview(self)
