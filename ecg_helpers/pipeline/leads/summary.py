"""Accept or reject an ECG, and sum its leads up."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...base.errors import ECGError
from ...beats.finding import Detection
from ...beats.quality.verdict import MIN_CLEAR_BEATS
from ...io.leads import (
    LIMB_LEADS,
    by_usual_name,
    pooled_notes,
)
from ..result import Result
from ..summary import MIN_SHARE_FOR_MEAN, PACED, beat_counts, column_means
from .axes import AXIS_COLUMNS, SWAPPED_ARMS, TYPICAL_INDEX, frontal_axes, typical_beat
from .intervals import GLOBAL_COLUMNS, GLOBAL_MARKS, global_table
from .result import LeadsResult

_MAX_TYPICAL_BEATS = 256
# These keys of a summary are the same in every lead, or are taken from the main one.
_FROM_MAIN_LEAD = (
    *("format_version", "source", "fs_hz", "start_s", "duration_s"),
    *("mean_beat_uv", "settings", "versions", "edits"),
)


def _lead_summary(name: str, outcome: Result | ECGError, source: str) -> dict[str, Any]:
    if isinstance(outcome, Result):
        return outcome.summary
    reason = str(outcome).removeprefix(f"{source}: ")
    return {"channel": name, "status": "failed", "reason": reason, "notes": []}


def _typical_beats(
    table: pd.DataFrame, results: Mapping[str, Result]
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return each lead's median of the ``ok`` beats, and the mean global marks on its clock.

    If no beat is ``ok``, the commonest kind stands in, so that a report can show it.
    """
    time_s = table["time_s"].to_numpy()
    marks_s = table[[f"{name}_s" for name in GLOBAL_MARKS]].to_numpy() - time_s[:, None]
    status = table["status"].to_numpy()
    counts = Counter(status[np.isfinite(table["qrs_onset_s"])])
    commonest = max(counts, key=lambda name: counts[name], default="")
    chosen = status == ("ok" if "ok" in counts else commonest)
    marks_ms = {}
    for name, own_s in zip(GLOBAL_MARKS, marks_s[chosen].T, strict=True):
        known_s = own_s[np.isfinite(own_s)]
        is_usual = len(known_s) >= max(MIN_SHARE_FOR_MEAN * len(own_s), 1)
        marks_ms[name] = 1000 * float(known_s.mean()) if is_usual else np.nan
    time_s = time_s[chosen] if chosen.any() else time_s
    time_s = time_s[:: len(time_s) // _MAX_TYPICAL_BEATS + 1]
    onset_s = np.nan_to_num(marks_ms["qrs_onset"]) / 1000
    beats_uv = {
        name: typical_beat(own.detected.recording, time_s, onset_s) for name, own in results.items()
    }
    return pd.DataFrame(beats_uv, TYPICAL_INDEX), marks_ms


def _limb_leads(typical_uv: pd.DataFrame, accepted: Mapping[str, Result]) -> pd.DataFrame:
    """Return the typical beats of the calibrated limb leads, which must have their true signs."""
    limb_uv = {}
    for name, channel in by_usual_name(accepted).items():
        summary = accepted[channel].summary
        if name in LIMB_LEADS and summary["calibrated"]:
            was_turned = summary["inverted"] and summary["settings"]["polarity"] == "shape"
            limb_uv[name] = typical_uv[channel].to_numpy() * (-1 if was_turned else 1)
    return pd.DataFrame(limb_uv)


def _rejection(table: pd.DataFrame, results: Mapping[str, Result]) -> str:
    """Return why nothing should be measured in an ECG, or an empty string."""
    reasons = Counter(own.summary["reason"] for own in results.values())
    if "" not in reasons:
        return reasons.most_common(1)[0][0]
    counts = Counter(table["status"].tolist())
    if counts["paced"] > counts["ok"] and counts["ok"] < MIN_CLEAR_BEATS:
        return PACED  # and the few others may only have a spike that was missed
    if not counts["ok"]:
        return "no normal beat is clean in half of the usable leads; fit one lead with --channel."
    return ""


def _named(leads: list[str]) -> str:
    return f"lead{'s' * (len(leads) > 1)} {', '.join(leads)}"


def _notes(leads: list[dict[str, Any]], reading_notes: dict[str, tuple[str, ...]]) -> list[str]:
    """Say what was assumed in reading, what holds in every lead, and which leads are left out."""
    accepted = [own for own in leads if not own["reason"]]
    used = accepted or [own for own in leads if own["status"] != "failed"]
    shared = [note for note in used[0]["notes"] if all(note in own["notes"] for own in used)]
    said = set(shared).union(*reading_notes.values())
    notes = list(dict.fromkeys(pooled_notes(reading_notes) + shared))
    names_by_cause = defaultdict(list)
    for own in leads if accepted else ():
        if own["reason"]:
            names_by_cause[own["reason"].split("; ")[0].rstrip(".")].append(own["channel"])
    notes += [f"left out {_named(names)}: {cause}." for cause, names in names_by_cause.items()]
    if turned := [own["channel"] for own in used if own["inverted"]]:
        notes.append(f"turned over {_named(turned)}; --polarity upright keeps every sign.")
    if noted := [own["channel"] for own in used if set(own["notes"]) - said]:
        notes.append(f"the report and leads.csv have further notes on {_named(noted)}.")
    return notes


def combine(
    found: Mapping[str, Detection | ECGError],
    outcomes: Mapping[str, Result | ECGError],
    results: dict[str, Result],
) -> LeadsResult:
    """Make one result from each lead's beats and its fit. `results` are the fits that succeeded."""
    accepted = {name: own for name, own in results.items() if not own.summary["reason"]}
    used = accepted or results  # a rejected recording keeps its table
    main = used[by_usual_name(used).get("II", next(iter(used)))].summary

    timing = next(own.timing for own in found.values() if isinstance(own, Detection))
    table = global_table(timing, list(used.values()))
    if reason := _rejection(table, results):
        for own in accepted.values():
            own.summary.update(status="rejected", reason=reason)
        accepted = {}
    ok = (table["status"].to_numpy() == "ok") & (not reason)
    means, too_few_beats = column_means(table, GLOBAL_COLUMNS, ok)
    typical_uv, marks_ms = _typical_beats(table, results)
    axes_deg, axis_reason = dict.fromkeys(AXIS_COLUMNS), "the recording is rejected."
    if not reason:
        axes_deg, axis_reason = frontal_axes(_limb_leads(typical_uv, accepted), marks_ms)

    leads = [_lead_summary(name, own, main["source"]) for name, own in outcomes.items()]
    reading_notes = {
        name: own.lead.raw.notes for name, own in found.items() if isinstance(own, Detection)
    }
    snrs_db = [own.summary["median_snr_db"] for own in accepted.values() if own.summary["n_ok"]]
    summary = {key: main[key] for key in _FROM_MAIN_LEAD} | {
        "status": "rejected" if reason else "ok",
        "reason": reason,
        "channel": "all",
        "main_lead": main["channel"],
        "n_leads": len(accepted),
        "calibrated": all(own.summary["calibrated"] for own in used.values()),
        **beat_counts(table),
        "mean_hr_bpm": float(60 / np.nanmean(timing.rr_s[:, 0])),
        "median_snr_db": float(np.median(snrs_db)) if snrs_db else None,
        "notes": _notes(leads, reading_notes) + [SWAPPED_ARMS] * (SWAPPED_ARMS in axis_reason),
        "means": means | axes_deg,
        "too_few_beats": too_few_beats,
        "axis_reason": axis_reason,
        "marks_ms": {name: None if np.isnan(ms) else ms for name, ms in marks_ms.items()},
        "leads": leads,
    }
    return LeadsResult(table, summary, results, typical_uv)
