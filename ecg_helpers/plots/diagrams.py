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
        Maps the text of each box to its ``(x, y, colour)``. Both x and y run from 0 to 1.
    arrows : list of tuple
        Each arrow is ``(first, second, label)``, where `first` and `second` are positions in
        `boxes`, counted from 0. If two arrows join the same boxes in opposite directions,
        they are curved so that they do not overlap.
    title : str
        The figure's title.
    height : float
        The figure's height, in inches.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> boxes = {"ECG": (0.2, 0.5, "grey"), "Beats": (0.8, 0.5, "orange")}
    >>> figure = eh.plots.diagram(boxes, [(0, 1, "find R peaks")])
    """
    figure, axes = panels(title=title, height=height)
    style = {"ha": "center", "va": "center", "fontsize": 9}
    frame = {"boxstyle": "round,pad=0.5", "alpha": 0.25}
    drawn = [
        axes.text(x, y, text, bbox=frame | {"fc": colour}, **style)
        for text, (x, y, colour) in boxes.items()
    ]
    for first, second, label in arrows:
        x0, y0 = drawn[first].get_position()
        x1, y1 = drawn[second].get_position()
        has_return_arrow = any(other[:2] == (second, first) for other in arrows)
        bend = 0.15 if has_return_arrow else 0.0
        arrow = FancyArrowPatch(
            (x0, y0),
            (x1, y1),
            patchA=drawn[first].get_bbox_patch(),
            patchB=drawn[second].get_bbox_patch(),
            connectionstyle=f"arc3,rad={-bend}",
            arrowstyle="-|>",
            color=BLACK,
            mutation_scale=12,
            zorder=4,
        )
        axes.add_patch(arrow)
        # The label goes on the outside of a curved arrow, and otherwise just above the arrow.
        label_offset = 4 * bend * (x1 - x0) or 0.08
        axes.text((x0 + x1) / 2, (y0 + y1) / 2 + label_offset, label, **style)
    axes.set_axis_off()
    return figure
