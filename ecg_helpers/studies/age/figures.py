"""The age study's figure."""

import pandas as pd
from matplotlib.figure import Figure

from ...lognormal import NAMES
from ...plots.style import BLUE, GREY, RED, panels

_UNITS = {"mu": "log s", "sigma": "no unit", "t0": "s", "D": "µV·s"}


def age_trends(bands: pd.DataFrame, tests: pd.DataFrame, *, title: str = "") -> Figure:
    """Draw each parameter against age (the first paper's Figure 7).

    Parameters
    ----------
    bands, tests : DataFrame
        From `ecg_helpers.studies.age.bands` and `ecg_helpers.studies.age.kendall_tests`.
    title : str
        The figure's title.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Two stars mean that a parameter passes the test adjusted for heart rate. One
        star means that it passes the paper's test but not the adjusted test.
    """
    figure, axes = panels(6, 4, title=title, height=1.45, sharex=True)
    for panel, name in zip(axes.flat, NAMES, strict=True):
        test = tests.loc[name]
        stars = "**" if test["significant_hr_adjusted"] else "*" if test["significant"] else ""
        colour = {"**": RED, "*": BLUE, "": GREY}[stars]
        panel.plot(bands.index, bands["mean"][name], ".-", color=colour)
        panel.fill_between(
            bands.index, bands["low"][name], bands["high"][name], color=colour, alpha=0.25, lw=0
        )
        panel.set_title(f"{name}: τ = {test['tau']:.2f} {stars}", fontsize=9)
        panel.set_ylabel(_UNITS[name.split("_")[1]], fontsize=8)
        panel.tick_params(labelsize=8)
    for panel in axes[-1]:
        panel.set_xlabel("Age (months)")
    return figure
