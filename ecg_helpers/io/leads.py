"""Read all the leads of one ECG, and derive the limb leads that its file leaves out."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ..recording import Origin, Recording
from .channel import standard_lead
from .reading import load_leads, warn_of

# Each limb lead as a sum of leads I and II, by the laws of Einthoven and Goldberger.
LIMB_LEADS = {
    "I": (1.0, 0.0),
    "II": (0.0, 1.0),
    "III": (-1.0, 1.0),
    "aVR": (-0.5, -0.5),
    "aVL": (1.0, -0.5),
    "aVF": (-0.5, 1.0),
}
CHEST_LEADS = ("V1", "V2", "V3", "V4", "V5", "V6")
TWELVE_LEADS = (*LIMB_LEADS, *CHEST_LEADS)
INDEPENDENT_LEADS = ("I", "II", *CHEST_LEADS)
_USUAL_SPELLINGS = {name.casefold(): name for name in TWELVE_LEADS}


def usual_name(channel: str | None) -> str | None:
    """Return which of `TWELVE_LEADS` a channel is, such as ``aVR`` for AVR, or else None."""
    if (channel or "").lstrip().startswith(("-", "−")):  # Cabrera's -aVR has the opposite sign
        return None
    return _USUAL_SPELLINGS.get(standard_lead(channel) or "")


def by_usual_name(channels: Iterable[str]) -> dict[str, str]:
    """Map each of `TWELVE_LEADS` that is among some channels to the first that is named as it."""
    return {name: channel for channel in reversed(list(channels)) if (name := usual_name(channel))}


def by_name(recordings: Iterable[Recording]) -> dict[str, Recording]:
    """Give each lead a name of its own. A missing or repeated name gets the lead's position."""
    leads: dict[str, Recording] = {}
    for position, lead in enumerate(recordings):
        name = lead.channel or str(position)
        if name in leads:
            name = f"{name} ({position})"
        leads[name] = replace(lead, channel=name)
    return leads


def is_derived(lead: Recording) -> bool:
    """Whether `with_limb_leads` computed a lead."""
    return lead.origin is not None and lead.origin.derived


def with_limb_leads(leads: Mapping[str, Recording]) -> dict[str, Recording]:
    """Complete a twelve-lead ECG that holds only I, II and V1 to V6. Leave any other as it is."""
    channels = by_usual_name(leads)
    if not all(name in channels for name in INDEPENDENT_LEADS):
        return dict(leads)
    first, second = leads[channels["I"]], leads[channels["II"]]
    clocks = {(own.fs_hz, own.start_s, own.skips, len(own.signal_uv)) for own in (first, second)}
    if len(clocks) > 1 or not (first.calibrated and second.calibrated):
        return dict(leads)
    limb_leads = {}
    for name, (share_of_first, share_of_second) in LIMB_LEADS.items():
        if name in channels:
            limb_leads[channels[name]] = leads[channels[name]]
        else:
            limb_leads[name] = replace(
                second,
                signal_uv=share_of_first * first.signal_uv + share_of_second * second.signal_uv,
                channel=name,
                notes=(*second.notes, "derived from leads I and II."),
                origin=(second.origin or Origin())._replace(channel=name, derived=True),
            )
    return limb_leads | dict(leads)


def load_all_leads(source: Any, fs_hz: float | None, unit: str | None) -> dict[str, Recording]:
    """Do the work of `read_leads`, leaving what was assumed in each recording's notes."""
    return with_limb_leads(by_name(load_leads(source, fs_hz, unit, every_lead=True)))


def pooled_notes(notes_by_lead: Mapping[str, Iterable[str]]) -> list[str]:
    """Give each note once, with the names of its leads unless every lead has it."""
    leads_by_note: dict[str, list[str]] = {}
    for name, notes in notes_by_lead.items():
        for note in dict.fromkeys(notes):
            leads_by_note.setdefault(note, []).append(name)
    return [
        note if len(names) == len(notes_by_lead) else f"{', '.join(names)}: {note}"
        for note, names in leads_by_note.items()
    ]


def read_leads(
    source: Any, *, fs_hz: float | None = None, unit: str | None = None
) -> dict[str, Recording]:
    """Read every lead of an ECG.

    A lead is one view of the heart, measured between particular electrodes. Every channel that is
    named as an ECG or as a standard lead is read. If no channel has such a name, all are read. If
    the source holds I, II and V1 to V6, the other four limb leads are computed from I and II.

    Parameters
    ----------
    source, fs_hz, unit
        As for `read`. The columns of a DataFrame keep their names.

    Returns
    -------
    dict of Recording
        Each lead, by the name that its file gives it.

    Raises
    ------
    ECGError
        If the source is missing or damaged.

    Warns
    -----
    ECGWarning
        For each assumption that was made about the source, and when leads were computed.

    Examples
    --------
    A real source would be a file such as ``"ecg.hea"``. Here one lead is copied at two sizes.

    >>> import pandas as pd
    >>> import ecg_helpers as eh
    >>> signal_uv = eh.example().crop(0, 10).signal_uv
    >>> table = pd.DataFrame({"I": signal_uv / 2, "II": signal_uv})
    >>> leads = eh.read_leads(table, fs_hz=360, unit="uV")
    >>> list(leads)
    ['I', 'II']
    >>> leads["II"].duration_s
    10.0
    """
    leads = load_all_leads(source, fs_hz, unit)
    notes = pooled_notes({name: lead.notes for name, lead in leads.items()})
    warn_of(next(iter(leads.values())).source, tuple(notes))
    return leads
