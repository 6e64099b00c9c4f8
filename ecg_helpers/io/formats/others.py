"""MNE's formats and objects, Biopac files and NumPy arrays."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Floats
from ...base.display import number_of
from ...base.errors import ECGError, require
from ...recording import MIN_FS_HZ, Span, check_size
from ..channel import Channel, Contents, channels_in_rows, one_at_a_time, parse_unit
from .guards import as_samples, damaged, in_our_words
from .matlab import check_loadable

_EEGLAB = "an EEGLAB data set"
_SPLICES = ("boundary", "EDGE boundary")  # where EEGLAB or MNE has joined two stretches


def open_raw(raw: Any) -> Contents:
    """List the channels of an MNE Raw. The ECG is known by its type, or else by its name."""
    fs_hz = raw.info["sfreq"]
    start_s = float(raw.first_time)
    check_size(fs_hz, raw.n_times, len(raw.ch_names))
    spans = []
    for annotation in raw.annotations:
        if text := str(annotation["description"]):
            onset_s = annotation["onset"] - start_s
            spans.append(Span(onset_s, onset_s + annotation["duration"], text))
    places = {round(span.start_s * fs_hz) for span in spans if span.label in _SPLICES}
    splices = [place for place in places if 1 < place < raw.n_times - 1]
    notes: tuple[str, ...] = ()
    if splices:
        notes = (f"it has been spliced in {number_of(len(splices), 'place')}; each is a break.",)

    def unit_of(name: str) -> str | None:
        # MNE converts samples to volts, but it also calls them volts if it does not know the unit.
        original = (getattr(raw, "_orig_units", None) or {}).get(name, "V")
        return "V" if parse_unit(original) in ("V", "mV", "µV", "nV") else None

    def read(positions: Sequence[int]) -> list[Channel]:
        names = [raw.ch_names[position] for position in positions]
        rows = raw.get_data(picks=list(positions), verbose="error")
        rows[:, splices] = np.nan  # so that no interval or beat spans one
        return [
            Channel(values, fs_hz, unit_of(name), name, tuple(spans), notes, mne_start_s=start_s)
            for name, values in zip(names, rows, strict=True)
        ]

    ecg_channels = [i for i, kind in enumerate(raw.get_channel_types()) if kind == "ecg"]
    return Contents(list(raw.ch_names), read, preferred=ecg_channels)


def open_mne(path: Path) -> Contents:
    """Open a FIF or BrainVision file."""
    mne = require("mne", "formats")
    if path.suffix.lower() in (".eeg", ".vmrk"):
        path = path.with_suffix(".vhdr")
    reader = mne.io.read_raw_brainvision if path.suffix.lower() == ".vhdr" else mne.io.read_raw_fif
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        raw = reader(path, verbose="warning")
    if any("Invalid tag" in str(warning.message) for warning in caught):
        raise ECGError("it is truncated; copy or export it again.")
    return open_raw(raw)


def open_eeglab(path: Path) -> Contents:
    """Open an EEGLAB data set. Its samples are in µV by convention, and may be in a .fdt file."""
    mne = require("mne", "formats")
    check_loadable(path, _EEGLAB)
    with in_our_words(_EEGLAB):
        try:
            raw = mne.io.read_raw_eeglab(path, verbose="error")
        except FileNotFoundError:
            raise ECGError(f"its samples are missing; put {path.stem}.fdt beside it.") from None
        except TypeError as error:
            if "trials" not in str(error):
                raise
            raise ECGError("it is cut into epochs; save the continuous data set.") from None
        labels = set(raw.annotations.description)  # MNE writes the event code 1 as "1.0"
        raw.annotations.rename({own: re.sub(r"^(\d+)\.0$", r"\1", own) for own in labels})
        contents = open_raw(raw)
        samples_file = Path(raw.filenames[0])
        expected_bytes = 4 * raw.n_times * len(raw.ch_names)
        if samples_file.suffix == ".fdt" and samples_file.stat().st_size != expected_bytes:
            raise damaged(_EEGLAB, "its .fdt file is not of the size that it states")

    def read(positions: Sequence[int]) -> list[Channel]:
        with in_our_words(_EEGLAB):
            channels = contents.read(positions)
        return [own._replace(values=as_samples(own.values, _EEGLAB)) for own in channels]

    return replace(contents, read=read)


def open_biopac(path: Path) -> Contents:
    """Open an AcqKnowledge file. Each channel keeps its own rate."""
    bioread = require("bioread", "formats")
    headers = bioread.read_headers(str(path)).channels

    def read(positions: Sequence[int]) -> list[Channel]:
        for header in (headers[position] for position in positions):
            check_size(header.samples_per_second, header.point_count, len(headers))
        file = bioread.read_file(str(path), channel_indexes=list(positions))
        if file is None or file.event_markers is None:  # the markers come after the samples
            raise ECGError("it is truncated or damaged; copy or export it again.")
        times = [(m.sample_index / file.samples_per_second, m.text) for m in file.event_markers]
        spans = tuple(Span(time_s, time_s, text) for time_s, text in times)
        return [
            Channel(np.asarray(ch.data, float), ch.samples_per_second, ch.units, ch.name, spans)
            for ch in (file.channels[position] for position in positions)
        ]

    return Contents([header.name for header in headers], read)


def open_array(array: Any, names: Sequence[str] = ()) -> Contents:
    """List the leads of an array, whose longer axis is time."""
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
        raise ECGError(
            f"it has shape {array.shape} and type {array.dtype}; give samples as real numbers."
        )
    leads = channels_in_rows(array)
    check_size(MIN_FS_HZ, leads.shape[1], len(leads))

    def read(position: int) -> Channel:
        values: Floats = np.ma.asarray(leads[position], dtype=float).filled(np.nan)
        return Channel(values, None, name=names[position] if are_named else None)

    are_named = len(names) == len(leads)
    return Contents([*map(str, names if are_named else range(len(leads)))], one_at_a_time(read))


def open_npy(path: Path) -> Contents:
    """Open a ``.npy`` file. Mapping it checks its length, and loads no pickle."""
    return open_array(np.lib.format.open_memmap(path, mode="r"))
