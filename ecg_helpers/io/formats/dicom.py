"""DICOM waveforms (PS3.3, C.10.9). Nothing about the patient is read."""

import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...base.errors import ECGError, require
from ...recording import check_size
from ..channel import COUNTS, Channel, Contents, one_at_a_time
from ..gaps import join
from .guards import in_our_words

_FORMAT = "DICOM"
_MAX_MEDIAN_BEAT_S = 2
_FAULTS = ("TEST DATA", "DISCONNECTED", "QUESTIONABLE", "INVALID")  # of a channel's status


class _Part(NamedTuple):
    """One channel of one multiplex group. A lead may go on through several groups."""

    group: int
    column: int
    start_s: float
    end_s: float
    fs_hz: float

    def follows_or_precedes(self, other: "_Part") -> bool:
        overlap_s = min(self.end_s, other.end_s) - max(self.start_s, other.start_s)
        return self.fs_hz == other.fs_hz and overlap_s <= 1.01 / self.fs_hz


def is_dicom(path: Path) -> bool:
    """Whether a file has "DICM" after a preamble of 128 bytes. Many DICOM files have no suffix."""
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


def _lead_name(definition: Any) -> str:
    source = definition.get("ChannelSourceSequence")
    meaning = (source and source[0].get("CodeMeaning")) or ""
    label = definition.get("ChannelLabel") or ""
    name = label if label and "unspecified" in meaning.casefold() else meaning or label
    return re.sub(r"\s*\(.*\)|,? augmented voltage.*", "", name)  # as in "Lead I (Einthoven)"


def _locate_leads(groups: Any) -> list[tuple[str, list[_Part]]]:
    """Return each lead's name and parts. Channels that overlap in time are different leads."""
    seconds = [group.NumberOfWaveformSamples / group.SamplingFrequency for group in groups]
    leads: list[tuple[str, list[_Part]]] = []
    for index in np.argsort(-np.array(seconds), kind="stable").tolist():
        group = groups[index]
        start_s = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
        is_short = seconds[index] < min(_MAX_MEDIAN_BEAT_S, max(seconds))
        may_be_median = is_short and group.get("WaveformOriginality") != "ORIGINAL"
        earlier_names = {name for name, _ in leads}
        for column, definition in enumerate(group.ChannelDefinitionSequence):
            name = _lead_name(definition)
            if may_be_median and name in earlier_names:
                continue
            end_s = start_s + seconds[index]
            part = _Part(index, column, start_s, end_s, float(group.SamplingFrequency))
            for own_name, parts in leads:
                if own_name == name and all(map(part.follows_or_precedes, parts)):
                    parts.append(part)
                    break
            else:
                leads.append((name, [part]))
    return [(name, sorted(parts, key=lambda part: part.start_s)) for name, parts in leads]


def _read_part(dataset: Any, part: _Part, name: str) -> Channel:
    from pydicom.waveforms.numpy_handler import multiplex_array

    group = dataset.WaveformSequence[part.group]
    definition = group.ChannelDefinitionSequence[part.column]
    samples, channels = group.NumberOfWaveformSamples, group.NumberOfWaveformChannels
    check_size(part.fs_hz, samples, channels)
    if len(group.WaveformData) < samples * channels * group.WaveformBitsAllocated // 8:
        raise ECGError("it is truncated; copy or export it again.")
    is_little_endian = dataset.original_encoding[1]
    if group.WaveformSampleInterpretation in ("MB", "AB") or not is_little_endian:
        raise ECGError("its samples are companded or big-endian; export it as little-endian.")

    counts = multiplex_array(dataset, part.group, as_raw=True)[:, part.column]
    values, unit = counts.astype(float), COUNTS
    if padding := group.get("WaveformPaddingValue"):
        values[counts == np.frombuffer(padding, counts.dtype, 1)[0]] = np.nan
    status = definition.get("ChannelStatus") or ""
    notes = [f"it marks this channel as {fault.lower()}." for fault in _FAULTS if fault in status]
    if "UNCALIBRATED" in status:
        notes.append("it marks this channel as uncalibrated, so it is in counts.")
    elif sensitivity := definition.get("ChannelSensitivity"):
        factor = sensitivity * (definition.get("ChannelSensitivityCorrectionFactor") or 1)
        values = values * factor + (definition.get("ChannelBaseline") or 0)
        units = definition.get("ChannelSensitivityUnitsSequence")
        unit = units[0].CodeValue if units else ""
    return Channel(values, part.fs_hz, unit or None, name, notes=tuple(notes))


def open_dicom(path: Path) -> Contents:
    """Open a DICOM file. Multiplex groups that follow each other are joined, with their gaps."""
    pydicom = require("pydicom", "formats")
    with in_our_words(_FORMAT):
        dataset = pydicom.dcmread(path, force=True, specific_tags=["WaveformSequence"])
        if not dataset.get("WaveformSequence"):
            raise ECGError(
                "it holds no waveform, and may be a picture of one; export the ECG's samples."
            )
        leads = _locate_leads(dataset.WaveformSequence)
        file_start_s = min(parts[0].start_s for _, parts in leads)
    plain_names = [name for name, _ in leads]
    names = [
        f"{name} ({position})" if name and name in plain_names[:position] else name or str(position)
        for position, name in enumerate(plain_names)
    ]
    counts = Counter(plain_names)

    def read(position: int) -> Channel:
        plain_name, parts = leads[position]
        previous_ends_s = [file_start_s, *(part.end_s for part in parts)]
        lost = [
            max(round((part.start_s - end_s) * part.fs_hz), 0)
            for part, end_s in zip(parts, previous_ends_s, strict=False)
        ]
        with in_our_words(_FORMAT):
            lead = join([_read_part(dataset, part, names[position]) for part in parts], lost)
        if plain_name and counts[plain_name] > 1:
            note = (
                f"{counts[plain_name]} of its channels are called {plain_name!r}. They overlap in "
                "time, so they were kept apart; --channel picks each by its position."
            )
            return lead._replace(notes=(*lead.notes, note))
        return lead

    return Contents(names, one_at_a_time(read))
