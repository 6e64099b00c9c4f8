"""MATLAB files. They have no fixed layout, so the ECG, its rate and its unit are found by name."""

import os
import re
import subprocess
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...base.errors import ECGError, require
from ...recording import MAX_SAMPLES, MIN_FS_HZ, check_size
from ..channel import Channel, Contents, fold, names_ecg, names_intervals, one_at_a_time, split_unit
from ..text.timestamps import SECONDS, apply_clock, is_time, keeps_time, rises, time_unit
from . import matlab_loading
from .guards import as_samples, damaged, in_our_words

_FORMAT = "a MATLAB file"
_MIN_LENGTH = 20  # a shorter array is a setting, and neither a signal nor a list of beats
# The names of the variables that describe an array beside them, as they stand after `fold`.
_RATE = re.compile(
    r"(ecg)?(fs|sr|srate|sfreq|fsample|sampl[a-z]*(rate|freq[a-z]*|second))(ecg|hz)?"
)
_LABELS = re.compile(r"labels?|(chan|channel|lead)(s|names?|labels?)")
_UNITS = re.compile(r"(ecg)?units?")
_BASE_TRIAL_S = 10  # of processor time, and one more for each megabyte


class _Column(NamedTuple):
    """One row or column of an array."""

    samples: np.ndarray
    name: str
    unit: str
    fs_hz: float | None
    struct: int  # which struct holds it, since that is where its clock is


def check_loadable(path: Path, format_name: str) -> None:
    """Refuse a MAT-file that is too large, or that another process fails to load."""
    with in_our_words(format_name):
        if matlab_loading.is_hdf5(path):
            require("pymatreader", "formats")
        max_cpu_s = _BASE_TRIAL_S + path.stat().st_size // 10**6
        arguments = matlab_loading.__file__, path.absolute(), MAX_SAMPLES, max_cpu_s
        trial = subprocess.run(
            [sys.executable, "-P", *map(str, arguments)],
            capture_output=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # each thread reserves memory
            timeout=10 * max_cpu_s,
        )
        check_size(MIN_FS_HZ, samples=int(trial.stdout or 0))
    if trial.returncode:
        raise damaged(format_name)


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu"


def _named(struct: Mapping[str, Any], pattern: re.Pattern[str]) -> list[Any]:
    """Return the values of the variables whose names match."""
    return [value for name, value in struct.items() if pattern.fullmatch(fold(name))]


def _texts(struct: Mapping[str, Any], pattern: re.Pattern[str], count: int) -> list[str]:
    """Return a label or a unit for each of an array's channels, or else an empty list."""
    for value in _named(struct, pattern):
        items = [value] if isinstance(value, str) else value
        if isinstance(items, list | np.ndarray) and not _is_numeric(items) and len(items) == count:
            return [item.strip(" \0") if isinstance(item, str) else "" for item in items]
    return []


def _rate_hz(struct: Mapping[str, Any]) -> float | None:
    """Return the rate that a struct states. Biopac gives the interval between samples."""
    if "isi" in struct and (unit := time_unit(str(struct.get("isi_units")))):
        return 1 / (float(struct["isi"]) * SECONDS[unit])
    numbers = (np.asarray(value) for value in _named(struct, _RATE))
    rates_hz = {float(hz) for own in numbers if _is_numeric(own) for hz in own.ravel()}
    return rates_hz.pop() if len(rates_hz) == 1 else None


def _split_array(
    array: np.ndarray, name: str, struct: Mapping[str, Any], fs_hz: float | None
) -> Iterator[_Column]:
    """Yield the channels of an array, whose longer axis is time."""
    channels = np.atleast_2d(array)
    channels = channels.T if channels.shape[0] > channels.shape[1] else channels
    count = len(channels)
    if channels.ndim > 2 or channels.shape[1] < _MIN_LENGTH:
        return
    check_size(MIN_FS_HZ, channels=count)
    name, unit = split_unit(name)
    labels = [] if is_time(name) else _texts(struct, _LABELS, count)
    units = _texts(struct, _UNITS, count) or count * _texts(struct, _UNITS, 1)
    for position, samples in enumerate(channels):
        label, label_unit = split_unit(labels[position]) if labels else ("", "")
        own_unit = label_unit or unit or (units[position] if units else "")
        yield _Column(samples, label or name, own_unit, fs_hz, id(struct))


def _columns(struct: Mapping[str, Any], prefix: str, fs_hz: float | None) -> Iterator[_Column]:
    """Yield the channels of every array in a struct, and in the structs and cells within it."""
    fs_hz = _rate_hz(struct) or fs_hz
    for name, value in struct.items():
        is_cell = isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object)
        for item in value if is_cell else [value]:
            if isinstance(item, dict):
                yield from _columns(item, f"{prefix}{name}.", fs_hz)
            elif _is_numeric(item) and not name.startswith("__"):
                yield from _split_array(item, prefix + name, struct, fs_hz)


def _is_clock(column: _Column) -> bool:
    last_name = column.name.rpartition(".")[2]
    samples = column.samples.astype(float, copy=False)
    return rises(samples) if is_time(last_name) else keeps_time(samples)


def _names(columns: list[_Column]) -> list[str]:
    """Name each channel. Those that would share a name also get their positions."""
    names = [column.name for column in columns]
    return [name if names.count(name) == 1 else f"{name} ({i})" for i, name in enumerate(names)]


def _load_columns(path: Path) -> list[_Column]:
    check_loadable(path, _FORMAT)
    with in_our_words(_FORMAT):
        variables = matlab_loading.load_variables(path)
        if np.size(variables.get("datastart", 0)) > 1:
            raise ECGError(
                "LabChart's MATLAB layout, with its channels end to end, is not read; export it "
                "from LabChart as text."
            )
        columns = list(_columns(variables, "", None))
    if not columns:
        raise ECGError(
            "it holds no array of samples, and MATLAB's tables and objects are not read; "
            "save the ECG as a plain vector or matrix."
        )
    check_size(MIN_FS_HZ, channels=len(columns))
    return columns


def _contents(signals: list[_Column], clocks: list[_Column], given_hz: float | None) -> Contents:
    names = _names(signals)

    def read(position: int) -> Channel:
        samples, _, unit, fs_hz, struct = signals[position]
        channel = Channel(as_samples(samples, _FORMAT), fs_hz, unit or None, names[position])
        beside = [own for own in clocks if (own.struct, len(own.samples)) == (struct, len(samples))]
        if not beside:
            return channel
        clock = max(beside, key=lambda own: is_time(own.name))
        ticks = as_samples(clock.samples, _FORMAT)
        name = clock.name if is_time(clock.name) else f"the rising column of {clock.name}"
        return apply_clock(channel, ticks, name, time_unit(clock.name), given_hz)

    lists_intervals = any(map(names_intervals, names)) and not any(map(names_ecg, names))
    return Contents(names, one_at_a_time(read), lists_intervals=lists_intervals)


def open_matlab(path: Path, given_hz: float | None = None) -> Contents:
    """Open a MAT-file. Each row or column of each long array is a channel, unless it is a clock."""
    clocks: list[_Column] = []
    signals: list[_Column] = []
    for column in _load_columns(path):
        with np.errstate(all="ignore"):  # a damaged file may hold any number
            (clocks if _is_clock(column) else signals).append(column)
    return _contents(signals, clocks, given_hz) if signals else _contents(clocks, [], given_hz)


def matlab_vectors(path: Path) -> dict[str, np.ndarray]:
    """Return each row or column of a MAT-file's arrays by its name, for a list of beats."""
    columns = _load_columns(path)
    return {
        name: own.samples.astype(float) for name, own in zip(_names(columns), columns, strict=True)
    }
