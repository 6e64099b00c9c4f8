"""Fit every lead of an ECG on the beats that they share, and sum the ECG up."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...base.checks import check_type, with_defaults
from ...base.errors import ECGError, ECGWarning
from ...base.files import PathLike
from ...beats.detection.locating import no_heartbeat
from ...beats.finding import Detection, detect_leads
from ...beats.quality.verdict import MIN_CLEAR_BEATS
from ...beats.result import inner_rows
from ...io.edits import Edits, edits_of
from ...io.leads import (
    LIMB_LEADS,
    by_name,
    by_usual_name,
    is_derived,
    pooled_notes,
    with_limb_leads,
)
from ...lognormal import Prototype
from ...recording import Recording
from ..fitting import Pipeline, fit
from ..result import Result
from ..summary import MIN_SHARE_FOR_MEAN, PACED, POORLY_FITTED, beat_counts, column_means
from ..table import AMPLITUDE_COLUMNS, INTERVAL_COLUMNS
from .axes import AXIS_COLUMNS, SWAPPED_ARMS, TYPICAL_INDEX, frontal_axes, typical_beat
from .intervals import GLOBAL_COLUMNS, GLOBAL_MARKS, global_table
from .result import LeadsResult

_MAX_TYPICAL_BEATS = 256
# These keys of a summary are the same in every lead, or are taken from the main one.
_FROM_MAIN_LEAD = (
    *("format_version", "source", "fs_hz", "start_s", "duration_s"),
    *("mean_beat_uv", "settings", "versions", "edits"),
)


def _accept_without_waves(result: Result) -> None:
    """Keep the amplitudes and intervals of a clean lead that six waves cannot draw, as in RSR′."""
    clean = result.detected.status == "ok"
    means, too_few = column_means(result.beats, (*AMPLITUDE_COLUMNS, *INTERVAL_COLUMNS), clean)
    summary = result.summary
    note = "the six waves fit no beat well, so only its amplitudes and intervals have means."
    summary.update(status="ok", reason="", means=summary["means"] | means, too_few_beats=too_few)
    summary["notes"].append(note)


def _fit_lead(
    pipeline: Pipeline, found: Detection | ECGError, jobs: int | None, keep_raw: bool
) -> Result | ECGError:
    if isinstance(found, ECGError):
        return found
    beats = found.beats(jobs)
    if beats.bad_spans and not len(inner_rows(beats)):
        return no_heartbeat(beats.recording, beats.bad_spans)
    try:
        result = pipeline.fit(beats, jobs, progress=False, keep_raw=keep_raw)
    except ECGError as error:
        return error
    result.summary["r_offset_s"] = found.lead.r_offset_s
    if result.summary["reason"] == POORLY_FITTED and (beats.status == "ok").any():
        _accept_without_waves(result)
    return result


def _lead_summary(name: str, outcome: Result | ECGError, source: str) -> dict[str, Any]:
    if isinstance(outcome, Result):
        return outcome.summary
    reason = str(outcome).removeprefix(f"{source}: ")
    return {"channel": name, "status": "failed", "reason": reason, "notes": []}


def _reject_derived(outcomes: Mapping[str, Result | ECGError], results: dict[str, Result]) -> None:
    """Reject the derived leads if lead I or II is left out, however clean they look."""
    left_out = (name for name in outcomes if name not in results or results[name].summary["reason"])
    if not {"I", "II"} & set(by_usual_name(left_out)):
        return
    for own in results.values():
        if is_derived(own.detected.recording) and not own.summary["reason"]:
            reason = "it is derived from leads I and II, and one of them is left out."
            own.summary.update(status="rejected", reason=reason)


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


def fit_together(
    pipeline: Pipeline, found: Mapping[str, Detection | ECGError], jobs: int | None, keep_raw: bool
) -> LeadsResult:
    """Fit each lead that `detect_leads` returned, and combine those that are accepted."""
    outcomes = {name: _fit_lead(pipeline, own, jobs, keep_raw) for name, own in found.items()}
    results = {name: own for name, own in outcomes.items() if isinstance(own, Result)}
    if not results:
        raise next(own for own in outcomes.values() if isinstance(own, ECGError))
    _reject_derived(outcomes, results)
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


def checked_leads(caller: str, leads: Any) -> dict[str, Recording]:
    """Name the leads that a user gave, and derive those that are missing."""
    remedy = "the leads of one ECG, such as read_leads(path), or a list of Recordings"
    check_type(caller, leads, (Mapping, list, tuple), remedy)
    for lead in leads.values() if isinstance(leads, Mapping) else leads:
        check_type(caller, lead, Recording, remedy)
    if not leads:
        raise ECGError(f"{caller} was given no lead; give it {remedy}.")
    if isinstance(leads, Mapping):
        leads = [replace(lead, channel=str(name)) for name, lead in leads.items()]
    spans_s = np.array([(lead.start_s, lead.duration_s) for lead in leads])
    if np.ptp(spans_s, axis=0).max() > 2 / min(lead.fs_hz for lead in leads):
        raise ECGError(
            f"{leads[0].source}: its leads do not start and end together; give leads that were "
            "recorded at the same time, and crop them alike."
        )
    return with_limb_leads(by_name(leads))


def fit_leads(
    leads: Mapping[str, Recording] | Iterable[Recording],
    prototype: Prototype | PathLike = "general",
    method: str = "solver",
    *,
    edits: Edits = None,
    jobs: int | None = None,
    **settings: Any,
) -> LeadsResult:
    """Measure the leads of one ECG together, as ``ecg-helpers fit --channel all`` does.

    The beats are found and labelled once, by all the leads. Each lead is then fitted as by `fit`.
    A flat or noisy lead is left out, with its reason. The others give the global intervals, and
    the limb leads give the frontal axes.

    Parameters
    ----------
    leads : dict of Recording, or list of Recording
        Leads that were recorded at the same time, as `read_leads` returns them. The axes need
        standard names, such as ``aVF``, as the dict's keys or as each recording's `channel`.
    prototype, method, edits, jobs
        As for `fit`. An edit applies to every lead.
    **settings
        The other settings of `fit`, such as `highpass_hz`.

    Returns
    -------
    LeadsResult
        The global measures, and each lead's `Result`.

    Raises
    ------
    ECGError
        If no lead holds a heartbeat, or an edit meets no beat.

    Examples
    --------
    >>> ecg = eh.fit_leads(eh.read_leads("ecg.hea"))
    >>> ecg.summary["means"]["global_qt_ms"], ecg["V1"].beats["r_prime_amplitude_uv"]
    """
    named = checked_leads("fit_leads", leads)
    settings = with_defaults(fit, settings | {"prototype": prototype, "method": method})
    pipeline = Pipeline(**settings)
    for note in pipeline.fitter.notes:
        warnings.warn(note, ECGWarning, stacklevel=2)
    own_edits = edits_of(edits, next(iter(named.values())).source)
    found = detect_leads(named, pipeline.detection, own_edits, jobs)
    return fit_together(pipeline, found, jobs, keep_raw=True)
