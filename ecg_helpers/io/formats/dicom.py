"""DICOM waveforms (PS3.3, C.10.9). Nothing about the patient is read."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import ECGError, require
from ...recording import check_size
from ..channel import COUNTS, Channel, pick


def is_dicom(path: Path) -> bool:
    """Whether a file has DICOM's mark. Many have no suffix."""
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


def _name(definition: Any) -> str:
    source = definition.get("ChannelSourceSequence")
    name = (source and source[0].get("CodeMeaning")) or definition.get("ChannelLabel") or ""
    return re.sub(r"\s*\(.*\)|,? augmented voltage.*", "", name)  # as in "Lead I (Einthoven)"


def _read(groups: Any, channel: str | int | None) -> Channel:
    from pydicom.waveforms.numpy_handler import multiplex_array

    # A lead may also stand in a shorter group, such as its median beat.
    sequence, leads = groups.WaveformSequence, dict[str, tuple[int, int]]()
    seconds = [group.NumberOfWaveformSamples / group.SamplingFrequency for group in sequence]
    for g in np.argsort(-np.array(seconds), kind="stable").tolist():
        for c, definition in enumerate(sequence[g].ChannelDefinitionSequence):
            leads.setdefault(_name(definition) or str(len(leads)), (g, c))
    index, notes = pick(list(leads), channel)
    name, (g, c) = list(leads.items())[index]
    group, own = sequence[g], sequence[g].ChannelDefinitionSequence[c]
    samples, channels = group.NumberOfWaveformSamples, group.NumberOfWaveformChannels
    check_size(float(group.SamplingFrequency), samples, channels)
    if len(group.WaveformData) < samples * channels * group.WaveformBitsAllocated // 8:
        raise ECGError("it is truncated; copy or export it again.")
    if group.WaveformSampleInterpretation in ("MB", "AB") or not groups.original_encoding[1]:
        raise ECGError("its samples are companded or big-endian; export it as little-endian.")

    counts = multiplex_array(groups, g, as_raw=True)[:, c]
    values, unit = counts.astype(float), COUNTS
    if padding := group.get("WaveformPaddingValue"):
        values[counts == np.frombuffer(padding, counts.dtype, 1)[0]] = np.nan
    if own.get("ChannelSensitivity"):
        factor = own.ChannelSensitivity * (own.get("ChannelSensitivityCorrectionFactor") or 1)
        values = values * factor + (own.get("ChannelBaseline") or 0)
        units = own.get("ChannelSensitivityUnitsSequence")
        unit = units[0].CodeValue if units else ""
    return Channel(values, float(group.SamplingFrequency), unit or None, name, notes=notes)


def read_dicom(path: Path, channel: str | int | None) -> Channel:
    """Read one lead, from the longest group of waveforms that has it."""
    pydicom = require("pydicom", "formats")
    with warnings.catch_warnings(action="ignore"):  # they may quote the file's text
        groups = pydicom.dcmread(path, force=True, specific_tags=["WaveformSequence"])
        if not groups.get("WaveformSequence"):
            raise ECGError(
                "it holds no waveform, and may be a picture of one; export the ECG's samples."
            )
        return _read(groups, channel)
