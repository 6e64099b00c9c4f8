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
from ..channel import (
    Channel,
    Contents,
    channels_in_rows,
    fold,
    names_a_list,
    names_ecg,
    one_at_a_time,
    split_unit,
)
from ..text.timestamps import SECONDS, apply_clock, is_time, keeps_time, rises, time_unit
from . import matlab_loading
from .guards import as_samples, damaged, in_our_words

_FORMAT = "a MATLAB file"
_MIN_LENGTH = 20  # a shorter array is a setting, and neither a signal nor a list of beats
# The names of the variables that describe an array beside them, as they stand after `fold`.
_RATE = r"fs|sr|srate|sfreq|fsample|sampl[a-z]*(?:rate|freq[a-z]*|second)"
_GAIN = re.compile(r"(ecg|adc)?(gain|scale|scalefactor|resolution|lsb)")
_LABELS = re.compile(r"labels?|(chan|channel|lead)(s|names?|labels?)")
_UNITS = re.compile(r"(ecg)?units?")
_BASE_TRIAL_S = 10  # of processor time, and one more for each megabyte


class _Column(NamedTuple):
    """One row or column of an array."""

    samples: np.ndarray
    name: str
    unit: str
    variable: str  # the array's name, which a label may have replaced in `name`
    rate: tuple[str, float] | None  # the variable that states it, and its value in Hz
    notes: tuple[str, ...]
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


def _is_long_array(value: Any) -> bool:
    return _is_numeric(value) and value.size >= _MIN_LENGTH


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


def _settings(struct: Mapping[str, Any]) -> dict[str, float]:
    """Return the single numbers in a struct, and in any struct of settings within it."""
    numbers: dict[str, float] = {}
    for name, value in struct.items():
        is_number = type(value) in (int, float) or _is_numeric(value)
        # A rate may be repeated for each channel.
        if is_number and 0 < np.size(value) < _MIN_LENGTH and not np.ptp(value):
            numbers[name] = float(np.ravel(value)[0])
        elif isinstance(value, dict) and not any(map(_is_long_array, value.values())):
            numbers |= {f"{name}.{own}": number for own, number in _settings(value).items()}
    return numbers


def _rate_of(array_name: str, structs: list[Mapping[str, Any]]) -> tuple[str, float] | None:
    """Return an array's rate from the nearest of the structs around it that states any.

    A rate that is named for the array, such as ``ecg_fs``, comes first. If there are several
    others that differ, none is taken. Biopac gives the interval between samples.
    """
    stem = re.escape(fold(array_name)) + "|e[ck]g" * names_ecg(array_name)
    own = rf"({stem})({_RATE}|rate|freq|hz)|({_RATE}|rate|freq)({stem})"
    for struct in reversed(structs):
        if "isi" in struct and (unit := time_unit(str(struct.get("isi_units")))):
            return "isi", 1 / (float(struct["isi"]) * SECONDS[unit])
        settings = _settings(struct)
        for pattern in (own, rf"({_RATE})(hz|\d+)?"):
            names = [name for name in settings if re.fullmatch(pattern, fold(name.split(".")[-1]))]
            if names:
                agree = len({settings[name] for name in names}) == 1
                return (names[0], settings[names[0]]) if agree else None
    return None


def _split_array(
    array: np.ndarray, prefix: str, variable: str, structs: list[Mapping[str, Any]]
) -> Iterator[_Column]:
    """Yield the channels of an array, whose longer axis is time. `structs` lie around it."""
    channels = channels_in_rows(array)
    count = len(channels)
    if channels.ndim > 2 or channels.shape[1] < _MIN_LENGTH:
        return
    check_size(MIN_FS_HZ, channels=count)
    struct = structs[-1]
    name, unit = split_unit(variable)
    labels = [] if is_time(name) else _texts(struct, _LABELS, count)
    units = _texts(struct, _UNITS, count) or count * _texts(struct, _UNITS, 1)
    rate = _rate_of(name, structs)
    notes = tuple(
        f"its variable {own!r} of {number:g} was not applied, so check the amplitudes."
        for own, number in _settings(struct).items()
        if _GAIN.fullmatch(fold(own.split(".")[-1])) and number != 1
    )
    for position, samples in enumerate(channels):
        label, label_unit = split_unit(labels[position]) if labels else ("", "")
        own_unit = label_unit or unit or (units[position] if units else "")
        own_name = label or prefix + name
        yield _Column(samples, own_name, own_unit, prefix + variable, rate, notes, id(struct))


def _columns(structs: list[Mapping[str, Any]], prefix: str = "") -> Iterator[_Column]:
    """Yield the channels of every array in the last struct, and in the structs and cells in it."""
    for name, value in structs[-1].items():
        is_cell = isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object)
        for item in value if is_cell else [value]:
            if isinstance(item, dict):
                yield from _columns([*structs, item], f"{prefix}{name}.")
            elif _is_numeric(item) and not name.startswith("__"):
                yield from _split_array(item, prefix, name, structs)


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
        columns = list(_columns([variables]))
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
        samples, _, unit, _, rate, notes, struct = signals[position]
        rate_name, fs_hz = rate or ("", None)
        if fs_hz and len({len(own.samples) for own in signals if own.rate == rate}) > 1:
            # Arrays of different lengths may have different rates, and this may be another's.
            advice = f"its rate, {rate_name!r}, may be another array's; --fs overrides it."
            notes += () if given_hz else (advice,)
            fs_hz = given_hz or fs_hz
        values = as_samples(samples, _FORMAT)
        channel = Channel(values, fs_hz, unit or None, names[position], notes=notes)
        beside = [own for own in clocks if (own.struct, len(own.samples)) == (struct, len(samples))]
        if not beside:
            return channel
        clock = max(beside, key=lambda own: is_time(own.name))
        ticks = as_samples(clock.samples, _FORMAT)
        name = clock.name if is_time(clock.name) else f"the rising column of {clock.name}"
        return apply_clock(channel, ticks, name, time_unit(clock.name), given_hz)

    aliases = [column.variable for column in signals]
    return Contents(
        names, one_at_a_time(read), aliases=aliases, lists_intervals=names_a_list(names)
    )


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
