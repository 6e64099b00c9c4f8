"""Self-contained HTML pages: one for each recording, and one for a cohort."""

import base64
import io
from typing import Any
from urllib.parse import quote

import pandas as pd

from ..pipeline import Result
from ..plots import results as plots
from .markup import Html, page, table_of, tag


def _section(title: str, caption: str, figure: Any) -> list[Html]:
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)  # or saving would draw it twice
    picture = io.BytesIO()
    figure.savefig(picture, format="png", metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    return [tag("h2", title), tag("p", caption), tag("img", src=source, alt=title)]


def _number(value: Any, digits: int = 0, unit: str = "") -> str:
    return "" if pd.isna(value) else f"{value:,.{digits}f} {unit}".strip()


def _facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    lead = [summary["channel"], f"{summary['fs_hz']:.6g} Hz", f"{summary['duration_s']:,.1f} s"]
    lead += ["turned over" * summary["inverted"], "uncalibrated" * (not summary["calibrated"])]
    skipped: dict[str, float] = {}
    for span in summary["bad_spans"]:
        skipped[span["label"]] = skipped.get(span["label"], 0) + span["end_s"] - span["start_s"]
    intervals = (summary["means"][name] for name in ("pr_ms", "qrs_ms", "qt_ms"))
    return [
        ("Lead", ", ".join(filter(None, lead))),
        ("Beats", ", ".join(f"{n:,} {status}" for status, n in summary["n_by_status"].items())),
        ("Mean heart rate", _number(summary["mean_hr_bpm"], 1, "bpm")),
        ("Median SNR of the fits", _number(summary["median_snr_db"], 1, "dB")),
        ("Segment SNR", _number(summary["segment_snr_db"], 1, "dB") or "too few steady beats"),
        ("Mean PR, QRS and QT", ", ".join(_number(v, 0, "ms") or "none" for v in intervals)),
        ("Skipped", ", ".join(f"{s:,.1f} s {label}" for label, s in skipped.items()) or "nothing"),
        ("Mains notch", ", ".join(f"{hz:g} Hz" for hz in summary["hum_hz"]) or "none"),
        ("Fitted with", "{prototype}, by {method}".format(**summary["settings"])),
    ]


def recording_page(result: Result) -> str:
    """Lay out what a person needs to judge a fit by eye."""
    summary = result.summary
    notes = [f"Rejected: {summary['reason']}"] * bool(summary["reason"]) + summary["notes"]
    return page(
        summary["source"],
        *(tag("p", note, class_="note") for note in notes),
        table_of(_facts(summary)),
        *_section(
            "The trace",
            "The filtered signal. Each marker should sit on an R peak; only ok beats enter means.",
            plots.whole_trace(result),
        ),
        *_section(
            "The typical beat",
            "Each wave should lie under the part of the beat that it is named for.",
            plots.typical_beat(result),
        ),
        *_section(
            "Single fits",
            "SNR is the beat's energy over the residual's, so noise lowers it as misfit does.",
            plots.fit_quality(result),
        ),
        *_section("Trends", "The ok beats over time.", plots.trends(result)),
    )


def cohort_page(table: pd.DataFrame) -> str:
    """List every recording, worst first, with a link to its report."""
    rank = table["status"].map({"failed": 0, "rejected": 1, "ok": 2})
    ordered = table.assign(_rank=rank).sort_values(["_rank", "median_snr_db"], kind="stable")
    labels = [name for name in ("subject", "segment", "start_s", "end_s") if name in table]
    rows = [
        [
            row["file"]
            if row["status"] == "failed"
            else tag("a", row["file"], href=f"./{quote(row['folder'])}/report.html"),
            *("" if pd.isna(row[name]) else row[name] for name in labels),
            row["status"],
            _number(row["median_snr_db"], 1),
            "" if pd.isna(row["n_beats"]) else f"{row['n_ok']:,} of {row['n_beats']:,}",
            _number(row["mean_hr_bpm"]),
            f"{row['reason'].removeprefix(row['file'] + ': ')} {row['notes']}",
        ]
        for row in ordered.to_dict("records")
    ]
    header = ["file", *labels, "status", "SNR (dB)", "ok beats", "bpm", "remarks"]
    counts = ", ".join(f"{n} {status}" for status, n in table["status"].value_counts().items())
    return page("Recordings", tag("p", f"{counts}. The worst come first."), table_of(rows, header))
