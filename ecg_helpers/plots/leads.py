"""The typical beats of several leads, in the layout of a printed ECG."""

import numpy as np
from matplotlib.figure import Figure

from ..pipeline import LeadsResult
from ..pipeline.leads.result import clinical_layout, shown_beats
from .style import BLACK, BLUE, GREEN, GREY, PINK, panels, voltage_label

_MARK_COLOURS = {"p": BLUE, "qrs": GREEN, "t": PINK}


def typical_leads(result: LeadsResult) -> Figure:
    """Do the work of `LeadsResult.plot`."""
    summary, typical_uv = result.summary, shown_beats(result)
    rows = clinical_layout(summary)
    shared = {"sharex": True, "sharey": True, "squeeze": False}
    figure, grid = panels(len(rows), len(rows[0]), title=summary["source"], height=1.9, **shared)
    for row, row_axes in zip(rows, grid, strict=True):
        for lead, axes in zip(row, row_axes, strict=False):
            name, is_used = lead["channel"], not lead["reason"]
            beat_uv = typical_uv.get(name, np.full(len(typical_uv), np.nan))
            axes.plot(typical_uv.index, beat_uv, color=BLACK if is_used else GREY, lw=1.2)
            axes.set_title(name if is_used else f"{name}, not used", loc="left", parse_math=False)
            for mark, time_ms in summary["marks_ms"].items():
                if time_ms is not None:
                    axes.axvline(time_ms, color=_MARK_COLOURS[mark.split("_")[0]], lw=0.8, ls="--")
        for axes in row_axes[len(row) :]:
            axes.set_axis_off()
    caption = "Time from the beat (ms). The lines are the global marks of P, QRS and T."
    figure.supxlabel(caption, fontsize="medium")
    figure.supylabel(voltage_label(summary["calibrated"]), fontsize="medium")
    return figure
