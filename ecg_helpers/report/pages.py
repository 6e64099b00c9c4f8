"""Self-contained HTML pages: one for each recording, and one for a cohort."""

import re
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.display import as_text, number_of
from ..pipeline import LeadsResult, Result
from ..pipeline.leads.result import leads_facts
from ..pipeline.storage import LoadedResult
from ..pipeline.summary import summary_facts
from .markup import Html, as_json, join, page, tag
from .packing import FLAGGED, pack

_SCRIPTS = (
    *("data.js", "plot.js", "figures.js", "replay.js", "edits.js", "beat.js", "trace.js"),
    *("leads.js", "saving.js", "view.js", "editing.js", "controls.js"),
)
_LABELS = {"subject": "subject", "segment": "segment", "start_s": "from (s)", "end_s": "to (s)"}
_RANKS = {"failed": 0, "rejected": 1, "ok": 2}


def _labels_markup(labels: dict[str, str]) -> Html:
    """Name a recording. The page's script takes the file and the folder from here."""
    named = [f"{name} {labels[name]}" for name in ("subject", "segment") if labels.get(name)]
    text = ", ".join([labels["file"], *named])
    return tag(
        "span", text, id="labels", data_file=labels["file"], data_folder=labels.get("folder", "")
    )


def with_labels(pieces: list[bytes], labels: dict[str, str]) -> list[bytes]:
    """Head a recording's page with its `file`, `subject` and `segment`, and note its `folder`."""
    markup = _labels_markup(labels).encode(errors="replace")
    head = re.sub(rb'<span id="labels"[^<]*</span>', lambda _: markup, pieces[0], count=1)
    return [head, *pieces[1:]]


def _verdict(result: Result | LeadsResult) -> Html:
    """Say whether the recording was accepted, why, and how many beats are left to review."""
    summary = result.summary
    main = result[summary["main_lead"]] if isinstance(result, LeadsResult) else result
    is_unedited = np.isin(main.detected.edited, ["", "remove"])
    left = int((main.beats["status"].isin(FLAGGED) & is_unedited).sum())
    to_review = f"{number_of(left, 'beat')} {'is' if left == 1 else 'are'} left to review."
    if reason := summary["reason"]:
        word, why = "Rejected.", f"{reason[0].upper()}{reason[1:]} It gives no means to the tables."
    else:
        counts = f"{summary['n_ok']:,} of its {summary['n_beats']:,} beats"
        word, why = "Accepted.", f"With {counts} normal and clean, it has enough to measure."
    parts = tag("b", word), f" {why} ", tag("span", to_review, id="to-review")
    return tag("p", *parts, id="verdict", class_="rejected" if reason else "accepted")


def recording_page(result: Any, jobs: int | None = 1) -> list[bytes]:
    """Lay out what a person needs to judge a `Result` or a `LeadsResult`, and correct its beats."""
    if isinstance(result, LoadedResult | LeadsResult) and result.page:
        return [result.page]
    summary = result.summary
    facts = leads_facts(summary) if isinstance(result, LeadsResult) else summary_facts(summary)
    data, arrays = pack(result, jobs)
    return page(
        "recording.html",
        summary["source"],
        _SCRIPTS,
        arrays,
        labels=_labels_markup({"file": summary["source"]}),
        lead=f", lead {summary['channel']}" if summary["channel"] else "",
        verdict=_verdict(result),
        notes=join(tag("p", note, class_="note") for note in summary["notes"]),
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


def _given_cell(value: Any) -> Html:
    """Show a time, or a name. A long name may be broken anywhere, to fit a narrow page."""
    if isinstance(value, str):
        return tag("td", value, class_="given")
    return tag("td", "" if pd.isna(value) else f"{value:.10g}")


def _cohort_row(row: dict[str, Any], beat: Floats | None, median: Floats) -> Html:
    name, drawing, likeness, size = row["file"], "", np.nan, np.nan
    if row["status"] != "failed":
        name = tag("a", name, href=f"./{quote(row['folder'])}/report.html")
    if beat is not None:
        likeness, size = np.corrcoef(beat, median)[0, 1], np.ptp(beat)
        drawing = _drawing(beat / size, median)
    counted = not pd.isna(row["n_beats"])
    given = (row[label] for label in (*_LABELS, "lead") if label in row)
    reason = row["reason"].removeprefix(f"{row['file']}: ")
    return tag(
        "tr",
        tag("td", name),
        *(_given_cell(value) for value in given),
        tag("td", row["status"], data_key=_RANKS[row["status"]], class_="status"),
        _cell(drawing, likeness),
        _cell(as_text(likeness, 2), likeness),
        _cell(as_text(size, 0, "µV" if counted and row["calibrated"] else "counts"), size),
        _cell(as_text(row["median_snr_db"], 1), row["median_snr_db"]),
        _cell(
            f"{row['n_ok']:,} of {row['n_beats']:,}" if counted else "",
            row["n_ok"] / row["n_beats"] if counted else None,
        ),
        _cell(as_text(row["mean_hr_bpm"]), row["mean_hr_bpm"]),
        _cell(f"{row['n_edits']:,}" if counted else "", row["n_edits"]),
        tag("td", tag("b", reason), " ", row["notes"], class_="remarks"),
        class_=row["status"],
    )


def cohort_page(table: pd.DataFrame, beats_uv: list[list[float] | None]) -> list[bytes]:
    """List every recording, worst first, with its mean beat and a link to its report."""
    beats = [np.array(beat) if beat and np.ptp(beat) else None for beat in beats_uv]
    shapes = [beat / np.ptp(beat) for beat in beats if beat is not None]
    median = np.median(shapes, axis=0) if shapes else np.zeros(250)
    order = np.lexsort([table["median_snr_db"], table["status"].map(_RANKS)])
    rows = table.to_dict("records")
    header = ["file", *(_LABELS[label] for label in _LABELS if label in table), "lead", "status"]
    header += ["typical beat", "likeness", "size", "SNR (dB)", "ok beats", "bpm", "edits"]
    return page(
        "cohort.html",
        "Recordings",
        ["cohort.js"],
        counts=", ".join(f"{n} {status}" for status, n in table["status"].value_counts().items()),
        median=_outline(median, id="median"),
        other_columns=len(header) - 1,
        header=join(tag("th", tag("button", name)) for name in header),
        rows=join(_cohort_row(rows[i], beats[i], median) for i in order),
    )
