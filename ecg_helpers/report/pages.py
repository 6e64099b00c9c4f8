"""Self-contained HTML pages: one for each recording, and one for a cohort."""

from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.display import as_text
from ..pipeline import LeadsResult
from ..pipeline.leads.result import leads_facts
from ..pipeline.storage import LoadedResult
from ..pipeline.summary import summary_facts
from .markup import Html, as_json, join, page, tag
from .packing import pack

_SCRIPTS = ("data.js", "plot.js", "figures.js", "edits.js", "trace.js", "leads.js", "controls.js")
_LABELS = ("subject", "segment", "start_s", "end_s")
_RANKS = {"failed": 0, "rejected": 1, "ok": 2}


def recording_page(result: Any, jobs: int | None = 1) -> list[bytes]:
    """Lay out what a person needs to judge a `Result` or a `LeadsResult`, and correct its beats."""
    if isinstance(result, LoadedResult | LeadsResult) and result.page:
        return [result.page]
    summary = result.summary
    facts = leads_facts(summary) if isinstance(result, LeadsResult) else summary_facts(summary)
    data, arrays = pack(result, jobs)
    notes = [f"Rejected: {summary['reason']}"] * bool(summary["reason"]) + summary["notes"]
    return page(
        "recording.html",
        summary["source"],
        _SCRIPTS,
        arrays,
        notes=join(tag("p", note, class_="note") for note in notes),
        facts=join(tag("div", tag("dt", name), tag("dd", fact)) for name, fact in facts),
        data=as_json(data),
    )


def _outline(shape: Floats, **attributes: str) -> Html:
    """Draw a beat whose size is 1 as a path 250 wide and 100 high, with its baseline at 0."""
    heights = np.rint(-100 * shape).astype(int)
    steps = " ".join(f"1 {step}" for step in np.diff(heights).tolist())
    return tag("path", d=f"M0 {heights[0]}l{steps}", **attributes)


def _drawing(shape: Floats, median: Floats) -> Html:
    both = 100 * np.r_[shape, median]
    box = f"0 {-both.max() - 4:.0f} 250 {np.ptp(both) + 8:.0f}"
    lines = tag("use", href="#median"), _outline(shape)
    return tag("svg", *lines, class_="beat", viewBox=box, preserveAspectRatio="none")


def _cell(shown: Any, key: Any) -> Html:
    return tag("td", shown, data_key="" if pd.isna(key) else key)


def _cohort_row(row: dict[str, Any], beat: Floats | None, median: Floats) -> Html:
    name, drawing, likeness, size = row["file"], "", np.nan, np.nan
    if row["status"] != "failed":
        name = tag("a", name, href=f"./{quote(row['folder'])}/report.html")
    if beat is not None:
        likeness, size = np.corrcoef(beat, median)[0, 1], np.ptp(beat)
        drawing = _drawing(beat / size, median)
    counted = not pd.isna(row["n_beats"])
    return tag(
        "tr",
        tag("td", name),
        *(
            tag("td", "" if pd.isna(row[label]) else row[label])
            for label in _LABELS
            if label in row
        ),
        _cell(row["status"], _RANKS[row["status"]]),
        _cell(drawing, likeness),
        _cell(as_text(likeness, 2), likeness),
        _cell(as_text(size, 0, "µV" if counted and row["calibrated"] else "counts"), size),
        _cell(as_text(row["median_snr_db"], 1), row["median_snr_db"]),
        _cell(
            f"{row['n_ok']:,} of {row['n_beats']:,}" if counted else "",
            row["n_ok"] / row["n_beats"] if counted else None,
        ),
        _cell(as_text(row["mean_hr_bpm"]), row["mean_hr_bpm"]),
        tag("td", f"{row['reason'].removeprefix(row['file'] + ': ')} {row['notes']}"),
    )


def cohort_page(table: pd.DataFrame, beats_uv: list[list[float] | None]) -> list[bytes]:
    """List every recording, worst first, with its mean beat and a link to its report."""
    beats = [np.array(beat) if beat and np.ptp(beat) else None for beat in beats_uv]
    shapes = [beat / np.ptp(beat) for beat in beats if beat is not None]
    median = np.median(shapes, axis=0) if shapes else np.zeros(250)
    order = np.lexsort([table["median_snr_db"], table["status"].map(_RANKS)])
    rows = table.to_dict("records")
    header = ["file", *(label for label in _LABELS if label in table), "status", "typical beat"]
    header += ["likeness", "size", "SNR (dB)", "ok beats", "bpm", "remarks"]
    return page(
        "cohort.html",
        "Recordings",
        ["cohort.js"],
        counts=", ".join(f"{n} {status}" for status, n in table["status"].value_counts().items()),
        median=_outline(median, id="median"),
        header=join(tag("th", tag("button", name)) for name in header),
        rows=join(_cohort_row(rows[i], beats[i], median) for i in order),
    )
