"""DICOM waveforms (PS3.3, C.10.9). Nothing about the patient is read."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import ECGError, require
from ...recording import check_size
from ..channel import COUNTS, Channel, Contents, one_at_a_time


def is_dicom(path: Path) -> bool:
    """Whether a file has "DICM" after a preamble of 128 bytes. Many DICOM files have no suffix."""
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


def _lead_name(definition: Any) -> str:
    source = definition.get("ChannelSourceSequence")
    name = (source and source[0].get("CodeMeaning")) or definition.get("ChannelLabel") or ""
    return re.sub(r"\s*\(.*\)|,? augmented voltage.*", "", name)  # as in "Lead I (Einthoven)"


def _locate_leads(groups: Any) -> dict[str, tuple[int, int]]:
    """Return the index of each lead's group of waveforms, and of its channel in that group."""
    # The longest group comes first, because a shorter one may hold the same lead's median beat.
    seconds = [group.NumberOfWaveformSamples / group.SamplingFrequency for group in groups]
    leads: dict[str, tuple[int, int]] = {}
    for group_index in np.argsort(-np.array(seconds), kind="stable").tolist():
        for channel_index, definition in enumerate(groups[group_index].ChannelDefinitionSequence):
            name = _lead_name(definition) or str(len(leads))
            leads.setdefault(name, (group_index, channel_index))
    return leads


def _read_lead(dataset: Any, name: str, group_index: int, channel_index: int) -> Channel:
    from pydicom.waveforms.numpy_handler import multiplex_array

    group = dataset.WaveformSequence[group_index]
    definition = group.ChannelDefinitionSequence[channel_index]
    samples, channels = group.NumberOfWaveformSamples, group.NumberOfWaveformChannels
    check_size(float(group.SamplingFrequency), samples, channels)
    if len(group.WaveformData) < samples * channels * group.WaveformBitsAllocated // 8:
        raise ECGError("it is truncated; copy or export it again.")
    is_little_endian = dataset.original_encoding[1]
    if group.WaveformSampleInterpretation in ("MB", "AB") or not is_little_endian:
        raise ECGError("its samples are companded or big-endian; export it as little-endian.")

    counts = multiplex_array(dataset, group_index, as_raw=True)[:, channel_index]
    values, unit = counts.astype(float), COUNTS
    if padding := group.get("WaveformPaddingValue"):
        values[counts == np.frombuffer(padding, counts.dtype, 1)[0]] = np.nan
    if sensitivity := definition.get("ChannelSensitivity"):
        factor = sensitivity * (definition.get("ChannelSensitivityCorrectionFactor") or 1)
        values = values * factor + (definition.get("ChannelBaseline") or 0)
        units = definition.get("ChannelSensitivityUnitsSequence")
        unit = units[0].CodeValue if units else ""
    return Channel(values, float(group.SamplingFrequency), unit or None, name)


def open_dicom(path: Path) -> Contents:
    """Open a DICOM file. Each lead is read from the longest group of waveforms that has it."""
    pydicom = require("pydicom", "formats")
    with warnings.catch_warnings(action="ignore"):  # pydicom's warnings may quote the file's text
        dataset = pydicom.dcmread(path, force=True, specific_tags=["WaveformSequence"])
        if not dataset.get("WaveformSequence"):
            raise ECGError(
                "it holds no waveform, and may be a picture of one; export the ECG's samples."
            )
        locations = _locate_leads(dataset.WaveformSequence)
    names = list(locations)

    def read(position: int) -> Channel:
        name = names[position]
        with warnings.catch_warnings(action="ignore"):
            return _read_lead(dataset, name, *locations[name])

    return Contents(names, one_at_a_time(read))
