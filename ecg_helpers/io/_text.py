"""Signals in text: any delimited table, Apple Watch, Polar, OpenSignals and BIDS."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import ECGError
from ..recording import MIN_FS_HZ, check_size
from ._channel import COUNTS, Channel, parse_unit, pick
from ._clock import is_time, on_grid, time_unit
from ._layout import Table, find_table
from ._table import decode, to_numbers

_COUNTER = re.compile(r"(sample|samples|index|idx|n|nseq|no|row|unnamed: 0)( ?(#|number|no))?")
_RATE_KEY = r"sampl\w*[ _]*(rate|freq\w*)|\bfs\b|\bsrate\b|abtast\w+|échantillonnage|muestreo"
_RATE = re.compile(
    rf"(?:{_RATE_KEY})(?P<key>\D{{0,20}})(?P<rate>\d[\d.,]*)\W*(?P<unit>k?hz)?", re.I
)
_UNIT = re.compile(r"\W*(?:units?|einheit|unité|unidad)\b\W*?([^\s,;:=\"|]+)", re.I)
_LEAD = re.compile(r"\W*lead[\t,;:\" ]+([^\t,;\"]+)", re.I)


def _split_unit(label: str) -> tuple[str, str | None]:
    """Split ``ECG (mV)``, ``ecg_uV`` or ``mV`` into a name and a unit."""
    found = re.fullmatch(r"(.*?)[\s_(\[/]*(?<![^\s_(\[/])([^\s_(\[/)\]]+)[)\]]?", label)
    return (found[1] or label, found[2]) if found and parse_unit(found[2]) else (label, None)


def _search(pattern: re.Pattern[str], lines: list[str]) -> str | None:
    return next((found[1].strip() for line in lines if (found := pattern.match(line))), None)


def _stated_rate(lines: list[str]) -> float | None:
    for found in filter(None, map(_RATE.search, lines)):
        rate = found["rate"].rstrip(".,")
        number = float(to_numbers(pd.Series([rate]))[0])
        if "khz" in f"{found['key']}{found['unit']}".casefold():
            return 1000 * number
        return 1000 * number if re.fullmatch(r"[1-9][.,]\d{3}", rate) else number  # 1,000 Hz
    return None


def _rises(table: Table, column: int) -> bool:
    cells = pd.Series([row[column] for row in table.sample if column < len(row)])
    steps = np.diff(to_numbers(cells))
    return bool(not (steps < 0).any() and (steps > 0).mean() > 0.5)


def _read_table(table: Table, channel: str | int | None, given_hz: float | None) -> Channel:
    columns = [i for i in range(len(table.names)) if table.holds_data(i) or table.names[i]]
    counters = [i for i in columns if _COUNTER.fullmatch(table.names[i].casefold())]
    clocks = [i for i in columns if table.holds_data(i) and table.is_dates(i)]
    if len(columns) > 1:
        clocks = [i for i in columns if is_time(table.names[i]) and table.holds_data(i)] or clocks
        if not table.names[columns[0]] and not clocks and _rises(table, columns[0]):
            clocks = columns[:1]
    signals = [i for i in columns if i not in clocks + counters] or columns[-1:]
    signals = [i for i in signals if table.holds_data(i)] if channel is None else signals
    split = [_split_unit(table.names[i]) for i in signals]
    names = [name or str(k) for k, (name, _) in enumerate(split)]
    labels = [table.names[i] for i in signals]
    index, notes = pick(labels if channel in labels else names, channel)
    unit = table.units[signals[index]] or split[index][1] or _search(_UNIT, table.preamble)
    name = _search(_LEAD, table.preamble) or split[index][0] or None
    if len(table.names) == 1 and _UNIT.match(table.names[0]) and name == split[index][0]:
        name = None

    # A device's own clock, in numbers, is steadier than the phone's dates beside it.
    clocks = sorted((i for i in clocks if i != signals[index]), key=table.is_dates)
    clocks = [
        i for i in clocks if table.is_dates(i) or not re.fullmatch(r"(?i)date", table.names[i])
    ]
    (values, *ticks), skipped = table.read([signals[index], *clocks[:1]])
    fs_hz = _stated_rate(table.preamble)
    if ticks:
        label = f"{table.names[clocks[0]]} {table.units[clocks[0]]}".strip() or "the first column"
        stamped = np.isfinite(ticks[0])
        tick = "s" if table.is_dates(clocks[0]) else time_unit(label)
        values, timed_hz, skipped = on_grid(
            values[stamped], ticks[0][stamped], label, tick, fs_hz or given_hz
        )
        if fs_hz and timed_hz and abs(timed_hz / fs_hz - 1) > 0.02:
            raise ECGError(
                f"its header says {fs_hz:g} Hz, but {label!r} gives {timed_hz:.6g} Hz; "
                "delete the one that is wrong."
            )
        fs_hz = fs_hz or timed_hz
    return Channel(values, fs_hz, unit, name, notes=notes + skipped)


def _read_opensignals(table: Table, header: str, channel: str | int | None) -> Channel:
    """Read PLUX's format, whose header lists each device's columns and sensors."""
    devices = json.loads(header[header.index("{") : header.rindex("}") + 1]).values()
    found, offset = [], 0
    for device in sorted(devices, key=lambda device: device.get("position", 0)):
        for label, sensor in zip(device["label"], device["sensor"], strict=True):
            found.append((label, sensor, offset + device["column"].index(label), device))
        offset += len(device["column"])
    labels = [label for label, *_ in found]
    sensors = [f"{label} ({sensor})" for label, sensor, *_ in found]
    by_label = channel is not None and str(channel).upper() != "ECG"
    index, notes = pick(labels, channel) if by_label else pick(sensors, None)
    label, _, column, device = found[index]
    (values,), skipped = table.read([column])
    unit = COUNTS if np.array_equal(values, values.round(), equal_nan=True) else None
    return Channel(values, device["sampling rate"], unit, label, notes=notes + skipped)


def read_text(path: Path, channel: str | int | None, given_hz: float | None) -> Channel:
    """Read a delimited text file."""
    text, _ = decode(path)
    table = find_table(text)
    check_size(MIN_FS_HZ, channels=len(table.names))
    header = next((line for line in table.preamble if '"sampling rate":' in line), None)
    if header:
        return _read_opensignals(table, header, channel)
    return _read_table(table, channel, given_hz)


def bids_sidecars(path: Path) -> list[Path]:
    """Return the JSON files that a BIDS file inherits from, the nearest last."""
    parts = set(path.name.split(".")[0].split("_"))
    found: list[Path] = []
    for folder in list(path.absolute().parents)[:4]:
        beside = [p for p in folder.glob("*physio.json") if set(p.stem.split("_")) <= parts]
        found = sorted(beside, key=lambda sidecar: len(sidecar.name)) + found
        if (folder / "dataset_description.json").exists():
            break
    return found


def read_bids(path: Path, channel: str | int | None) -> Channel:
    """Read ``_physio.tsv.gz``, whose rate and column names stand in JSON files."""
    sidecar: dict[str, Any] = {}
    for file in bids_sidecars(path):
        sidecar |= json.loads(decode(file)[0])
    if not {"Columns", "SamplingFrequency"} <= set(sidecar):
        name = path.name.split(".")[0]
        raise ECGError(
            f"no sidecar gives Columns and SamplingFrequency; put {name}.json beside it."
        )
    names = sidecar["Columns"]
    table = find_table(decode(path)[0], has_header=False)
    if len(table.names) != len(names):
        raise ECGError(
            f"it has {len(table.names)} columns and its sidecar names {len(names)}; correct that."
        )
    index, notes = pick(names, channel)
    (values,), skipped = table.read([index])
    unit = sidecar.get(names[index], {}).get("Units")
    return Channel(values, sidecar["SamplingFrequency"], unit, names[index], notes=notes + skipped)
