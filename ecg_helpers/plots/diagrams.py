"""Boxes and arrows, for drawing a method or a network."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from .style import BLACK, panels


def diagram(
    boxes: Mapping[str, tuple[float, float, str]],
    arrows: Sequence[tuple[int, int, str]],
    *,
    title: str = "",
    height: float = 2.5,
) -> Figure:
    """Draw boxes, and arrows between them.

    Parameters
    ----------
    boxes : dict
        For each box's text, its x and y from 0 to 1, and its colour.
    arrows : list of tuple
        The numbers of the boxes that each joins, from 0, and its label. Two that run
        against each other are curved apart.
    title : str
        The figure's title.
    height : float
        In inches.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    figure, axes = panels(title=title, height=height)
    style = {"ha": "center", "va": "center", "fontsize": 9}
    frame = {"boxstyle": "round,pad=0.5", "alpha": 0.25}
    drawn = [
        axes.text(x, y, text, bbox=frame | {"fc": colour}, **style)
        for text, (x, y, colour) in boxes.items()
    ]
    for first, second, label in arrows:
        (x0, y0), (x1, y1) = ends = drawn[first].get_position(), drawn[second].get_position()
        bend = 0.15 * any(other[:2] == (second, first) for other in arrows)
        options = {
            "patchA": drawn[first].get_bbox_patch(),
            "patchB": drawn[second].get_bbox_patch(),
        }
        options |= {"connectionstyle": f"arc3,rad={-bend}", "arrowstyle": "-|>", "color": BLACK}
        axes.add_patch(FancyArrowPatch(*ends, mutation_scale=12, zorder=4, **options))
        axes.text((x0 + x1) / 2, (y0 + y1) / 2 + (4 * bend * (x1 - x0) or 0.08), label, **style)
    axes.set_axis_off()
    return figure
