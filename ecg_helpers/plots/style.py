"""One style for every figure, in Okabe and Ito's colour-blind-safe colours."""

import io
from typing import Any

from matplotlib.figure import Figure

BLACK, GREY = "#222222", "#999999"
BLUE, ORANGE, GREEN, RED, PINK, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, BLACK)
NORMALISED_TIME = "Normalised time (RR intervals from R)"


class _Figure(Figure):
    """A figure that a notebook shows without pyplot, and so without global state."""

    def _repr_png_(self) -> bytes:
        from PIL import Image

        drawn, packed = io.BytesIO(), io.BytesIO()
        self.savefig(drawn, format="png", pil_kwargs={"compress_level": 0})
        # Plots hold few colours, so a palette makes them a third of the size.
        image = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        image.save(packed, format="png")
        return packed.getvalue()


def voltage_label(calibrated: bool) -> str:
    """Return the label of an axis of voltages."""
    return "Voltage (µV)" if calibrated else "Uncalibrated counts"


def panels(
    rows: int = 1, columns: int = 1, *, title: str = "", height: float = 3.0, **options: Any
) -> tuple[Figure, Any]:
    """Make a figure in the project's style.

    Parameters
    ----------
    rows, columns : int
        The grid of panels.
    title : str
        Shown as it is, never as mathematics. Say whether the data are real or simulated.
    height : float
        Of each row, in inches.
    **options
        Passed to `matplotlib.figure.Figure.subplots`.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    axes : Axes or ndarray of Axes
        Its panels.
    """
    figure = _Figure(figsize=(10, rows * height + 0.3 * bool(title)), dpi=100, layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for panel in figure.axes:
        panel.set_prop_cycle(color=COLOURS)
        panel.spines[["top", "right"]].set_visible(False)
    if title:
        figure.suptitle(title, parse_math=False)
    return figure, axes
