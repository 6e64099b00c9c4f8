"""The ECG in a table of text: which column it is, and which column is its clock."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...base.arrays import Floats
from ...base.errors import ECGError
from ...recording import Span
from ..channel import Channel, IsIntervals, NthLead, names_ecg, names_intervals, parse_unit, pick
from ..gaps import join
from .decoding import decode, to_numbers
from .layout import Column, find_layout
from .rows import Table, read_tables
from .timestamps import clock_rate, counter_gaps, counts_up, is_time, read_clock, time_unit

_COUNTER = re.compile(r"(sample|samples|index|idx|n|nseq|no|row|unnamed: 0)([ _]?(#|number|no))?")
_RATE_KEY = r"sampl\w*[ _]*(rate|freq\w*)|\bfs\b|\bsrate\b|abtast\w+|échantillonnage|muestreo"
_RATE = re.compile(
    rf"(?:{_RATE_KEY})(?P<key>\D{{0,20}})(?P<rate>\d[\d.,]*)\W*(?P<unit>k?hz)?", re.I
)
_UNIT = re.compile(r"\W*(?:units?|einheit|unité|unidad)\b\W*?([^\s,;:=\"|]+)", re.I)
_LEAD = re.compile(r"\W*lead[\t,;:\" ]+([^\t,;\"]+)", re.I)
_UNKNOWN_PAUSE_S = 1


class Roles(NamedTuple):
    """What a table's columns are for."""

    signals: dict[int, Column]  # with any unit taken out of the name
    clock: int | None
    counter: int | None


def _split_unit(column: Column) -> Column:
    """Split ``ECG (mV)``, ``ecg_uV`` or ``mV`` into a name and a unit."""
    found = re.fullmatch(r"(.*?)[\s_(\[/]*(?<![^\s_(\[/])([^\s_(\[/)\]]+)[)\]]?", column.name)
    if not (found and parse_unit(found[2])):
        return column
    return Column(found[1] or column.name, column.unit or found[2], column.alias or column.name)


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


def _rises(numbers: Floats) -> bool:
    steps = np.diff(numbers[np.isfinite(numbers)])
    return bool(len(steps) and (steps >= 0).mean() > 0.99 and steps.any())


def find_roles(table: Table) -> Roles:
    """Tell the signals from the clocks and the counters."""
    names = {i: column.name for i, column in enumerate(table.columns) if column.read}
    filled = [i for i in names if table.holds_data(i)]
    counters = [i for i in filled if _COUNTER.fullmatch(names[i].casefold())]
    clocks = [i for i in filled if table.is_dates(i)]
    if len(filled) > 1:
        clocks += [i for i in filled if is_time(names[i]) and not names_intervals(names[i])]
        for i in [i for i in filled[: min(2, len(filled) - 1)] if not names[i] and i not in clocks]:
            if counts_up(numbers := table.read(i)):
                counters.append(i)
            elif not clocks and i == filled[len(counters) > 0] and _rises(numbers):
                clocks.append(i)
    meant = [i for i in names if names_ecg(names[i]) or names_intervals(names[i])]  # even if empty
    signals = sorted({*filled, *meant} - {*clocks, *counters}) or filled[-1:]
    # A device's own clock, in numbers, is steadier than the phone's dates beside it.
    clocks = [i for i in clocks if table.is_dates(i) or names[i].casefold() != "date"]
    clocks = sorted((i for i in clocks if i not in signals), key=table.is_dates)
    if table.unnamed > 1:  # which of a maker's columns is the date, and which the time, is unknown
        clocks = []
    counters = [i for i in counters if i not in signals]
    columns = {i: _split_unit(table.columns[i]) for i in signals}
    return Roles(columns, next(iter(clocks), None), next(iter(counters), None))


def choose(signals: dict[int, Column], wanted: str | int | None) -> tuple[int, tuple[str, ...]]:
    """Return the column that is wanted, by its name or else by its alias, and any note."""
    names = [column.name or str(k) for k, column in enumerate(signals.values())]
    aliases = [column.alias for column in signals.values()]
    if isinstance(wanted, NthLead):
        return list(signals)[pick(names if any(map(names_ecg, names)) else aliases, wanted)[0]], ()
    try:
        index, notes = pick(aliases if wanted and wanted in aliases else names, wanted)
    except ECGError as error:
        try:
            index, notes = pick(aliases, wanted)
        except ECGError:
            raise error from None
    return list(signals)[index], notes


def _timed(table: Table, column: int, found: Channel, given_hz: float | None) -> Channel:
    """Take the gaps from a column of time, and the rate too if none is stated."""
    own, ticks = table.columns[column], table.read(column)
    name = f"{own.name} {own.unit}".strip() or "the first column"
    stamped = np.flatnonzero(np.isfinite(ticks))
    if np.isfinite(found.values[np.isnan(ticks)]).any():  # a stamp for each packet, or a lost one
        ticks = pd.Series(ticks).ffill().bfill().to_numpy()
        stamped = np.arange(len(ticks))
    clock, values = read_clock(ticks[stamped], name), found.values[stamped]
    for first, last in clock.unplaced:
        values[first:last] = np.nan
    found = found._replace(values=values, gaps=clock.gaps)
    unit = "s" if table.is_dates(column) else time_unit(name)
    if not unit and (found.fs_hz or (abs(clock.step - 1) < 1e-9 and ticks[stamped[0]] < 1e11)):
        return found  # steps of 1 may be milliseconds, or just the rows' numbers
    fs_hz, notes = clock_rate(clock, name, unit, found.fs_hz or given_hz)
    if found.fs_hz and fs_hz and abs(fs_hz / found.fs_hz - 1) > 0.02:
        raise ECGError(
            f"its header says {found.fs_hz:g} Hz, but {name!r} gives {fs_hz:.6g} Hz; "
            "delete the one that is wrong."
        )
    return found._replace(fs_hz=found.fs_hz or fs_hz, notes=found.notes + notes)


def _read_table(table: Table, channel: str | int | None, given_hz: float | None) -> Channel:
    (signals, clock, counter), layout = find_roles(table), table.layout
    names = [column.name for column in signals.values()]
    unnamed = channel is None or isinstance(channel, NthLead)
    if unnamed and any(map(names_intervals, names)) and not any(map(names_ecg, names)):
        raise IsIntervals
    index, notes = choose(signals, channel)
    name, unit, *_ = signals[index]
    if names_intervals(name) and not names_ecg(name):
        raise IsIntervals
    if not layout.fs_hz:
        unit = unit or _search(_UNIT, table.preamble) or ""
        name = _search(_LEAD, table.preamble) or ("" if _UNIT.match(name) else name)
    fs_hz, values = layout.fs_hz or _stated_rate(table.preamble), table.read(index)
    if is_time(name) and _rises(values):
        raise ECGError(f"its column {name!r} holds times, and no signal; export the ECG with it.")
    spans = [Span(row / fs_hz, row / fs_hz, text) for row, text in table.comments.items() if fs_hz]
    found = Channel(values, fs_hz, unit or None, name or None, tuple(spans), notes)

    length = layout.lengths[index - table.unnamed] if layout.lengths else 0
    if fs_hz and length and (slower := round(len(values) / length)) > 1:
        known = values[np.isfinite(values)]
        if len(known) == length:  # or else each sample is repeated, to fill the rows
            return found._replace(values=known, fs_hz=fs_hz / slower)
    if clock is not None:
        return _timed(table, clock, found, given_hz)
    if counter is not None and counts_up(numbers := table.read(counter)):
        counted = np.isfinite(numbers)
        gaps, notes = counter_gaps(numbers[counted], table.columns[counter].name)
        return found._replace(values=values[counted], gaps=gaps, notes=found.notes + notes)
    return found._replace(notes=found.notes + table.notes)


def read_text(path: Path, channel: str | int | None, given_hz: float | None) -> Channel:
    """Read a delimited text file. The pauses between its blocks, if it has several, are gaps."""
    parts, lost, end_s = [], list[float](), np.nan
    for table in read_tables(path):
        parts.append(part := _read_table(table, channel, given_hz))
        fs_hz, start_s = part.fs_hz or np.nan, table.layout.start_s or np.nan
        pause = round(float(start_s - end_s) * fs_hz, 0) if lost else 0
        if lost and not pause >= 1:
            note = f"the pause between its blocks is unknown, and was made {_UNKNOWN_PAUSE_S} s."
            pause, parts[-1] = _UNKNOWN_PAUSE_S * fs_hz, part._replace(notes=(*part.notes, note))
        lost.append(pause)
        end_s = start_s + (len(part.values) + part.gaps[:, 1].sum()) / fs_hz
    return join(parts, lost) if len(parts) > 1 else parts[0]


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
    names, text = sidecar["Columns"], decode(path)[0]
    table = Table(text, find_layout(text))
    if len(table.columns) != len(names):
        raise ECGError(
            f"it has {len(table.columns)} columns and its sidecar names {len(names)}; correct that."
        )
    index, notes = pick(names, channel)
    fs_hz, unit = sidecar["SamplingFrequency"], sidecar.get(names[index], {}).get("Units")
    return Channel(table.read(index), fs_hz, unit, names[index], notes=notes + table.notes)
