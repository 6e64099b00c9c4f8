"""Resting and Holter ECGs, through ecgdatakit. Nothing about the patient leaves this module."""

import re
from pathlib import Path
from typing import Any
from warnings import WarningMessage

import numpy as np

from ...base.errors import require
from ...recording import MIN_FS_HZ, check_size
from ..channel import COUNTS, NO_GAPS, Channel, Contents, one_at_a_time
from ..text.decoding import check_text_size
from .guards import damaged, in_our_words, refuse_xml_entities

# Each format has the name that ecgdatakit gives it.
MUSE, PHILIPS, AECG = "GE MUSE XML", "Philips Sierra XML", "HL7 aECG"
SCP, ISHNE = "SCP-ECG", "ISHNE Holter"
_XML_ROOTS = {"RestingECG": MUSE, "restingecgdata": PHILIPS, "AnnotatedECG": AECG}
_XML_ROOT = re.compile(rb"<(?:[\w.-]+:)?(RestingECG|restingecgdata|AnnotatedECG)[\s>]")
_INSPECTED_BYTES = 65_536  # comments may come before the root
_LEAD_OFF = -32_768  # the sample that marks a lead fault
_CALIBRATION_UV = 1000
_MIN_CALIBRATION_S = 0.1
_PARTLY_READ = re.compile(r"only the first is read|Additional rhythm|not loaded")  # in warnings


def hospital_format(path: Path) -> str | None:
    """Return which of these formats a file starts as, whatever its suffix."""
    with path.open("rb") as file:
        start = file.read(_INSPECTED_BYTES)
    if start.startswith(b"ISHNE1.0"):
        return ISHNE
    if start[16:22] == b"SCPECG" or path.suffix.lower() == ".scp":
        return SCP
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")  # also from UTF-16
    root = _XML_ROOT.search(text) if text.startswith(b"<") else None
    return _XML_ROOTS[root[1].decode()] if root else None


def _check_size(path: Path, format_name: str) -> None:
    """Hold a file to the limits before it is parsed. The library loads all its leads at once."""
    size = path.stat().st_size
    if format_name in (SCP, ISHNE):
        check_size(MIN_FS_HZ, samples=size / 2)
    else:
        check_text_size(size)
        refuse_xml_entities(path)


def _check_whole(record: Any, format_name: str, caught: list[WarningMessage]) -> None:
    """Refuse the damage that the library lets pass, or only warns of."""
    facts = record.raw_metadata
    lengths = {len(lead.samples) for lead in record.leads}
    if facts.get("checksum_valid") is False:
        raise damaged(format_name, "its checksum shows that it has been damaged or altered")
    if format_name == ISHNE:
        held, claimed = max(lengths), facts["ecg_size"]
        counts_all_leads = claimed == held * len(record.leads)  # as some writers do
        ends_midway = any("truncated" in str(warning.message) for warning in caught)
        if ends_midway or (held < claimed and not counts_all_leads):
            raise damaged(format_name, f"it claims {claimed:,} samples, and holds {held:,}")
    if format_name == AECG and len(lengths) > 1:
        raise damaged(format_name, "its leads differ in length")
    # Philips stores differences, so the samples run away after one that is damaged.
    if format_name == PHILIPS and any(np.ptp(lead.samples) >= 2**16 for lead in record.leads):
        raise damaged(format_name)


def _calibration_samples(leads: list[Any]) -> int:
    """Return the length of the 1 mV pulse with which Philips may end every lead."""
    lengths = []
    for lead in leads:
        signal_uv = lead.samples * lead.resolution + lead.offset
        is_ecg = (signal_uv != 0) & (signal_uv != _CALIBRATION_UV)
        tail_uv = signal_uv[np.flatnonzero(is_ecg).max(initial=-1) + 1 :]
        if np.count_nonzero(tail_uv) >= _MIN_CALIBRATION_S * lead.sampling_rate:
            lengths.append(len(tail_uv))
    if len(lengths) <= len(leads) / 2:
        return 0
    if any(lead.samples[-1] != leads[0].samples[-1] and np.ptp(lead.samples) for lead in leads):
        raise damaged(PHILIPS, "only some of its leads end in the calibration pulse")
    return min(lengths)


def _rate_hz(record: Any, lead: Any) -> float:
    """Return a lead's rate, which the library rounds to a whole number."""
    facts = record.raw_metadata
    if interval_us := facts.get("rhythm_sample_interval_us"):
        is_rounded = round(1e6 / lead.sampling_rate) == interval_us  # as 3,333 is for 300 Hz
        return lead.sampling_rate if is_rounded else 1e6 / interval_us
    return facts.get("rhythm_time", {}).get("sampling_rate_exact", lead.sampling_rate)


def open_hospital(path: Path) -> Contents:
    """Open a MUSE, Philips, aECG, SCP-ECG or ISHNE file. Median beats are left out."""
    format_name = str(hospital_format(path))
    _check_size(path, format_name)
    parsers = require("ecgdatakit", "formats").FileParser().parsers
    parser = next(parser for parser in parsers if format_name == parser.FORMAT_NAME)
    with in_our_words(format_name) as caught:
        record = parser().parse(path)
        leads = record.leads
        check_size(MIN_FS_HZ, channels=len(leads))
        _check_whole(record, format_name, caught)
    notes: tuple[str, ...] = ()
    if any(_PARTLY_READ.search(str(warning.message)) for warning in caught):
        notes += ("it holds several stretches of ECG, and only the first was read.",)
    if pulse := _calibration_samples(leads) if format_name == PHILIPS else 0:
        pulse_s = pulse / leads[0].sampling_rate
        notes += (f"its last {pulse_s:.2g} s are a calibration pulse, and were left out.",)

    def read(position: int) -> Channel:
        lead = leads[position]
        counts = lead.samples[: len(lead.samples) - pulse]
        values = np.where(counts == _LEAD_OFF, np.nan, counts * lead.resolution + lead.offset)
        delay = int(lead.annotations.get("start_sample", 1)) - 1  # leads may be recorded in turn
        gaps = np.array([[0.0, delay]]) if delay else NO_GAPS
        unit = lead.resolution_unit or COUNTS
        return Channel(values, _rate_hz(record, lead), unit, lead.label, notes=notes, gaps=gaps)

    return Contents([lead.label for lead in leads], one_at_a_time(read))
