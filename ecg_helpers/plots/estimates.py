"""Figures that studies share: ROC curves, and estimates with their intervals."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..base.arrays import Floats
from .style import BLACK, BLUE, GREY, panels


class Evaluation(Protocol):
    """What an ROC curve needs of an `ecg_helpers.studies.Evaluation`."""

    def metrics(self) -> pd.DataFrame:
        """Return a table with the AUROC."""

    def roc(self) -> tuple[Floats, Floats]:
        """Return the false and true positive rates."""


def roc_curves(
    evaluations: Mapping[str, Evaluation], *, title: str = "", axes: Any = None
) -> Figure:
    """Draw an ROC curve for each evaluation.

    Parameters
    ----------
    evaluations : dict of Evaluation
        By the name to show.
    title : str
        The panel's title.
    axes : Axes, optional
        Where to draw; by default, in a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    axes = axes or panels(height=4)[1]
    axes.plot([0, 1], [0, 1], color=GREY, lw=0.8)
    for i, (name, evaluation) in enumerate(evaluations.items()):
        label = f"{name}: {evaluation.metrics().loc['auroc', 'value']:.2f}"
        axes.plot(*evaluation.roc(), ls=("-", "--", "-.")[i % 3], label=label)
    axes.set(xlabel="False positive rate", ylabel="True positive rate", aspect=1)
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.legend(
        title="AUROC", frameon=False, fontsize=9, loc="center left", bbox_to_anchor=(1, 0.5)
    )
    return axes.figure


def intervals(
    table: pd.DataFrame, label: str, *, line: float | None = None, title: str = ""
) -> Figure:
    """Draw estimates with their intervals, one under another.

    Parameters
    ----------
    table : DataFrame
        Three columns: the estimate, and its lower and upper limit. The index names the rows.
    label : str
        Of the axis.
    line : float, optional
        Where to mark chance, or no effect.
    title : str
        The figure's title.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    figure, axes = panels(title=title, height=0.9 + 0.26 * len(table))
    (value, low, high), rows = table.to_numpy(float).T, -np.arange(len(table))
    axes.hlines(rows, low, high, color=BLUE)
    axes.plot(value, rows, "o")
    if line is not None:
        axes.axvline(line, color=BLACK, ls=":", lw=1)
    names = [", ".join(name) if isinstance(name, tuple) else str(name) for name in table.index]
    axes.set_yticks(rows, names, parse_math=False)
    axes.set(xlabel=label, ylim=(0.4 - len(table), 0.6))
    return figure
