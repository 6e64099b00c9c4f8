"""Fit every lead of an ECG on the beats that they share."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.checks import check_type, with_defaults
from ...base.errors import ECGError, ECGWarning
from ...base.files import PathLike
from ...beats.detection.locating import no_heartbeat
from ...beats.finding import Detection, detect_leads
from ...beats.result import inner_rows
from ...io.edits import Edits, edits_of
from ...io.leads import (
    by_name,
    by_usual_name,
    is_derived,
    with_limb_leads,
)
from ...lognormal import Prototype
from ...recording import Recording
from ..fitting import Pipeline, fit
from ..result import Result
from ..summary import POORLY_FITTED, column_means
from ..table import AMPLITUDE_COLUMNS, INTERVAL_COLUMNS
from .result import LeadsResult
from .summary import combine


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


def _reject_derived(outcomes: Mapping[str, Result | ECGError], results: dict[str, Result]) -> None:
    """Reject the derived leads if lead I or II is left out, however clean they look."""
    left_out = (name for name in outcomes if name not in results or results[name].summary["reason"])
    if not {"I", "II"} & set(by_usual_name(left_out)):
        return
    for own in results.values():
        if is_derived(own.detected.recording) and not own.summary["reason"]:
            reason = "it is derived from leads I and II, and one of them is left out."
            own.summary.update(status="rejected", reason=reason)


def fit_together(
    pipeline: Pipeline, found: Mapping[str, Detection | ECGError], jobs: int | None, keep_raw: bool
) -> LeadsResult:
    """Fit each lead that `detect_leads` returned, and combine those that are accepted."""
    outcomes = {name: _fit_lead(pipeline, own, jobs, keep_raw) for name, own in found.items()}
    results = {name: own for name, own in outcomes.items() if isinstance(own, Result)}
    if not results:
        raise next(own for own in outcomes.values() if isinstance(own, ECGError))
    _reject_derived(outcomes, results)
    return combine(found, outcomes, results)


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

    All the leads together decide where the beats are and what kind each is. Each lead is then
    fitted as by `fit`. A flat or noisy lead is left out, and the reason is recorded.

    The usable leads give the global intervals, which run from a wave's earliest onset in any lead
    to its latest end. The limb leads give the frontal axes, which are the mean directions of the
    heart's electrical activity as seen from the front.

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
        If no lead holds a heartbeat, or an edit does not match any beat.

    Examples
    --------
    Real leads would come from `read_leads`. Here lead I is simulated as half of lead II, as it
    would be if the heart's axis pointed along lead II, at 60 degrees.

    >>> import ecg_helpers as eh
    >>> lead_ii = eh.example().crop(0, 10)
    >>> lead_i = eh.Recording(lead_ii.signal_uv / 2, fs_hz=lead_ii.fs_hz)
    >>> ecg = eh.fit_leads({"I": lead_i, "II": lead_ii})
    >>> round(ecg.summary["means"]["qrs_axis_deg"])
    60
    >>> ecg["II"].summary["status"]
    'ok'
    """
    named = checked_leads("fit_leads", leads)
    settings = with_defaults(fit, settings | {"prototype": prototype, "method": method})
    pipeline = Pipeline(**settings)
    for note in pipeline.fitter.notes:
        warnings.warn(note, ECGWarning, stacklevel=2)
    own_edits = edits_of(edits, next(iter(named.values())).source, list(named.values()))
    found = detect_leads(named, pipeline.detection, own_edits, jobs)
    return fit_together(pipeline, found, jobs, keep_raw=True)
