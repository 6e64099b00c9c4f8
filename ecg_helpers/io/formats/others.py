"""MNE's formats and objects, Biopac files and NumPy arrays."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import ECGError, require
from ...recording import MIN_FS_HZ, Span, check_size
from ..channel import Channel, NthLead, parse_unit, pick


def from_raw(raw: Any, channel: str | int | None) -> Channel:
    """Take the ECG of an MNE Raw: by its type, or else by its name."""
    typed = [i for i, kind in enumerate(raw.get_channel_types()) if kind == "ecg"]
    if typed and (channel is None or isinstance(channel, NthLead)):
        among, notes = pick([raw.ch_names[i] for i in typed], channel)
        index = typed[among]
    else:
        index, notes = pick(raw.ch_names, channel)
    name = raw.ch_names[index]
    check_size(raw.info["sfreq"], raw.n_times, len(raw.ch_names))
    spans = tuple(
        Span(
            mark["onset"] - raw.first_time, mark["onset"] - raw.first_time + mark["duration"], text
        )
        for mark in raw.annotations
        if (text := str(mark["description"]))
    )
    values = raw.get_data(picks=[index], verbose="error")[0]
    # MNE holds volts, but takes a unit that it does not know for volts too.
    original = (getattr(raw, "_orig_units", None) or {}).get(name, "V")
    unit = "V" if parse_unit(original) in ("V", "mV", "µV", "nV") else None
    return Channel(values, raw.info["sfreq"], unit, name, spans, notes)


def read_mne(path: Path, channel: str | int | None) -> Channel:
    """Read FIF or BrainVision."""
    mne = require("mne", "formats")
    if path.suffix.lower() in (".eeg", ".vmrk"):
        path = path.with_suffix(".vhdr")
    reader = mne.io.read_raw_brainvision if path.suffix.lower() == ".vhdr" else mne.io.read_raw_fif
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        raw = reader(path, verbose="warning")
    if any("Invalid tag" in str(warning.message) for warning in caught):
        raise ECGError("it is truncated; copy or export it again.")
    return from_raw(raw, channel)


def read_biopac(path: Path, channel: str | int | None) -> Channel:
    """Read an AcqKnowledge file, with the channel at its own rate."""
    bioread = require("bioread", "formats")
    headers = bioread.read_headers(str(path)).channels
    index, notes = pick([header.name for header in headers], channel)
    check_size(headers[index].samples_per_second, headers[index].point_count, len(headers))
    file = bioread.read_file(str(path), channel_indexes=[index])
    if file is None or file.event_markers is None:  # the markers come after the samples
        raise ECGError("it is truncated or damaged; copy or export it again.")
    found = file.channels[index]
    times = [(m.sample_index / file.samples_per_second, m.text) for m in file.event_markers]
    spans = tuple(Span(time_s, time_s, text) for time_s, text in times)
    values = np.asarray(found.data, dtype=float)
    return Channel(values, found.samples_per_second, found.units, found.name, spans, notes)


def from_array(array: Any, channel: str | int | None) -> Channel:
    """Take one lead of an array, whose longer axis is time."""
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
        raise ECGError(
            f"it has shape {array.shape} and type {array.dtype}; give samples as real numbers."
        )
    leads = np.atleast_2d(array)
    leads = leads.T if leads.shape[0] > leads.shape[1] else leads
    check_size(MIN_FS_HZ, leads.shape[1], len(leads))
    index, _ = pick([str(i) for i in range(len(leads))], channel)
    return Channel(np.ma.asarray(leads[index], dtype=float).filled(np.nan), None)


def read_npy(path: Path, channel: str | int | None) -> Channel:
    """Read a ``.npy`` file. Mapping it checks its length, and loads no pickle."""
    return from_array(np.lib.format.open_memmap(path, mode="r"), channel)
