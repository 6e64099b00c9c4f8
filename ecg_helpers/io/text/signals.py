"""The ECG in a table of text: which column it is, and which column is its clock."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...base.errors import ECGError
from ...recording import Span
from ..channel import (
    Channel,
    Contents,
    IsIntervals,
    fold,
    names_a_list,
    names_ecg,
    names_intervals,
    one_at_a_time,
    pick_by_name_or_alias,
    split_unit,
)
from ..gaps import join
from .decoding import decode, read_utf8
from .layout import Column, find_layout
from .numbers import to_numbers
from .rows import Table, read_tables
from .timestamps import (
    apply_clock,
    counter_gaps,
    counts_rows,
    counts_up,
    is_time,
    keeps_time,
    never_falls,
    rises,
    time_unit,
)

_COUNTER_NAME = re.compile(
    r"(sample|samples|index|idx|n|nseq|no|row|unnamed: 0)([ _]?(#|number|no))?"
)
# Lines of a header that state the rate, the unit or the lead.
_RATE_KEY = r"sampl\w*[ _]*(rate|freq\w*)|\bfs\b|\bsrate\b|abtast\w+|échantillonnage|muestreo"
_RATE_LINE = re.compile(
    rf"(?:{_RATE_KEY})(?P<between>\D{{0,20}})(?P<rate>\d[\d.,]*)\W*(?P<unit>k?hz)?", re.I
)
_UNIT_LINE = re.compile(r"\W*(?:units?|einheit|unité|unidad)\b\W*?([^\s,;:=\"|]+)", re.I)
_LEAD_LINE = re.compile(r"\W*lead[\t,;:\" ]+([^\t,;\"]+)", re.I)

_UNKNOWN_PAUSE_S = 1
_BIDS_LEVELS = 4  # the folders of the data type, the session, the subject and the data set


class Roles(NamedTuple):
    """What a table's columns are for. Each is given by its position."""

    signals: dict[int, Column]  # with any unit taken out of the name
    clock: int | None
    counter: int | None
    # The clock and counter that only their numbers reveal. Having headings, they also stay among
    # the signals, so that each signal's position is the one that the user counts.
    inferred: tuple[int, ...] = ()


def with_unit_apart(column: Column) -> Column:
    """Move any unit out of a column's name. The whole heading stays as its alias."""
    name, unit = split_unit(column.name)
    return Column(name, column.unit or unit, column.alias or column.name) if unit else column


def _stated(pattern: re.Pattern[str], header: list[str]) -> str | None:
    """Return the value in the first line of a header that matches."""
    return next((found[1].strip() for line in header if (found := pattern.match(line))), None)


def _stated_rate(header: list[str]) -> float | None:
    found = next(filter(None, map(_RATE_LINE.search, header)), None)
    if found is None:
        return None
    rate = found["rate"].rstrip(".,")
    number = float(to_numbers([pd.Series([rate])])[0])
    in_khz = "khz" in f"{found['between']}{found['unit']}".casefold()
    groups_thousands = re.fullmatch(r"[1-9][.,]\d{3}", rate)  # as in 1,000 Hz
    return 1000 * number if in_khz or groups_thousands else number


def _named_clocks_and_counters(table: Table, filled: list[int]) -> tuple[list[int], list[int]]:
    """Return which of the filled columns are named as time, and which as numbers of samples."""
    names = [column.name for column in table.columns]
    counters = [i for i in filled if _COUNTER_NAME.fullmatch(names[i].casefold())]
    clocks = [i for i in filled if table.is_dates(i)]
    if len(filled) > 1:
        clocks += [i for i in filled if is_time(names[i]) and not names_intervals(names[i])]
    # A device's own clock, in numbers, is steadier than the phone's dates beside it.
    return sorted(clocks, key=table.is_dates), counters


def _rising_columns(table: Table, columns: list[int]) -> tuple[list[int], list[int]]:
    """Return which of some columns rise as a clock does, and which as a count of samples does."""
    clocks: list[int] = []
    counters: list[int] = []
    for i in columns:
        if not never_falls(table.first_numbers(i)):
            continue
        numbers = table.read(i, strays=len(table))
        if counts_rows(numbers):
            counters.append(i)
        elif keeps_time(numbers) or (not table.columns[i].name and rises(numbers)):
            clocks.append(i)
    return clocks, counters


def find_roles(table: Table) -> Roles:
    """Tell the signals from the clocks and the counters."""
    names = {i: column.name for i, column in enumerate(table.columns) if column.read}
    filled = [i for i in names if table.holds_data(i)]
    # A column that is named as a signal is one, even if it is empty.
    named = [i for i in names if names_ecg(names[i]) or names_intervals(names[i])]
    clocks, counters = _named_clocks_and_counters(table, filled)
    signals = sorted({*filled, *named} - {*clocks, *counters}) or filled[-1:]
    counters = [i for i in counters if i not in signals]
    clocks = [i for i in clocks if i not in signals]
    # A column called "date" that has no time of day cannot time the samples.
    clocks = [i for i in clocks if table.is_dates(i) or names[i].casefold() != "date"]

    # Once a clock has its name, only a first column without one can be anything but a signal.
    unsettled = [i for i in signals if i not in named]
    if clocks or table.layout.fs_hz:
        unsettled = [i for i in unsettled if i == filled[0] and not names[i]]
    rising_clocks, rising_counters = _rising_columns(table, unsettled)
    rising = [*([] if clocks else rising_clocks[:1]), *rising_counters]
    if len(rising) < len(signals):
        clocks += rising_clocks
        counters += rising_counters
        signals = [i for i in signals if i not in rising or names[i] or i not in filled[:-1][:2]]
    if table.unnamed > 1:  # which of a maker's columns is the date, and which the time, is unknown
        clocks = []
    return Roles(
        signals={i: with_unit_apart(table.columns[i]) for i in signals},
        clock=clocks[0] if clocks else None,
        counter=counters[0] if counters else None,
        inferred=tuple(i for i in signals if i in clocks or i in counters),
    )


def names_and_aliases(signals: dict[int, Column]) -> tuple[list[str], list[str]]:
    """Return what the user may call each signal. One without a name goes by its position."""
    names = [column.name or str(position) for position, column in enumerate(signals.values())]
    return names, [column.alias for column in signals.values()]


def note_on_unread_clock(table: Table) -> tuple[str, ...]:
    """Return a note if a column is named as time, but holds neither numbers nor known dates."""
    return tuple(
        f"{column.name!r} could not be read as times, so any gap that it shows was missed."
        for i, column in enumerate(table.columns)
        if is_time(column.name) and table.holds_only_words(i)
    )


def _with_clock(table: Table, column: int, channel: Channel, given_hz: float | None) -> Channel:
    """Take the gaps from a column of time, and the rate too if none is stated."""
    heading = table.columns[column]
    name = f"{heading.name} {heading.unit}".strip() or f"column {column + 1}"
    ticks = table.read(column)
    unstamped = np.flatnonzero(np.isnan(ticks))
    # A device may stamp only the first sample of each packet. Otherwise a row with neither a time
    # nor a value is a blank line, or belongs to another column.
    if len(unstamped) and np.isnan(channel.values[unstamped]).all():
        not_samples = np.setdiff1d(unstamped, table.marked_missing)
        ticks = np.delete(ticks, not_samples)
        channel = channel._replace(values=np.delete(channel.values, not_samples))
    del unstamped
    unit = "s" if table.is_dates(column) else time_unit(name)
    return apply_clock(channel, ticks, name, unit, given_hz)


def _read_signal(table: Table, roles: Roles, position: int, given_hz: float | None) -> Channel:
    """Read the signal at `position` among a table's signals, with its rate and gaps."""
    layout = table.layout
    column = list(roles.signals)[position]
    name, unit = roles.signals[column].name, roles.signals[column].unit
    if names_intervals(name) and not names_ecg(name):
        raise IsIntervals
    if not layout.fs_hz:  # a maker's header that gives the rate also gives the names and units
        unit = unit or _stated(_UNIT_LINE, table.preamble) or ""
        if _UNIT_LINE.match(name):  # the header's last line was taken for a heading
            name = ""
        name = _stated(_LEAD_LINE, table.preamble) or name
    fs_hz = layout.fs_hz or _stated_rate(table.preamble)
    values = table.read(column)
    if column in roles.inferred or (is_time(name) and rises(values)):
        raise ECGError(
            f"its column {name or str(position)!r} holds times, and no signal; choose the ECG "
            "with --channel. If these are the times of beats, use `ecg-helpers hrv --beat-times`."
        )
    spans = [Span(row / fs_hz, row / fs_hz, text) for row, text in table.comments.items() if fs_hz]
    channel = Channel(values, fs_hz, unit or None, name or None, tuple(spans))

    length = layout.lengths[column - table.unnamed] if layout.lengths else 0
    if fs_hz and length and (rows_per_sample := round(len(values) / length)) > 1:
        known = values[np.isfinite(values)]
        if len(known) == length:  # or else each sample is repeated, to fill the rows
            return channel._replace(values=known, fs_hz=fs_hz / rows_per_sample)
    if roles.clock is not None:
        return _with_clock(table, roles.clock, channel, given_hz)
    if roles.counter is not None and counts_up(numbers := table.read(roles.counter)):
        counted = np.isfinite(numbers)
        if not counted.all():
            numbers, values = numbers[counted], values[counted]
        gaps, notes = counter_gaps(numbers, table.columns[roles.counter].name)
        return channel._replace(values=values, gaps=gaps, notes=notes)
    return channel._replace(notes=table.notes + note_on_unread_clock(table))


def open_text(path: Path, given_hz: float | None) -> Contents:
    """Parse a delimited text file, and list the signals of its first block."""
    blocks = [(table, find_roles(table)) for table in read_tables(path)]
    signals, _, _, inferred = blocks[0][1]
    names, aliases = names_and_aliases(signals)
    true_signals = [position for position, i in enumerate(signals) if i not in inferred]

    def read(position: int) -> Channel:
        parts = []
        for table, roles in blocks:
            block_names, block_aliases = names_and_aliases(roles.signals)
            in_block = position
            if block_names != names:
                in_block, _ = pick_by_name_or_alias(block_names, block_aliases, names[position])
            parts.append(_read_signal(table, roles, in_block, given_hz))
        return _join_blocks([table for table, _ in blocks], parts)

    preferred = true_signals if inferred else []
    return Contents(names, one_at_a_time(read), preferred, aliases, names_a_list(names))


def _join_blocks(tables: list[Table], blocks: list[Channel]) -> Channel:
    """Join a signal's blocks. The pauses between them become gaps."""
    parts: list[Channel] = []
    pauses = []  # in samples, before each block
    previous_end_s = np.nan
    for table, block in zip(tables, blocks, strict=True):
        fs_hz = block.fs_hz or np.nan
        start_s = table.layout.start_s or np.nan
        pause = round(float(start_s - previous_end_s) * fs_hz, 0) if parts else 0
        if parts and (np.isnan(pause) or pause < 1):
            pause = _UNKNOWN_PAUSE_S * fs_hz
            note = f"the pause between its blocks is unknown, and was made {_UNKNOWN_PAUSE_S} s."
            block = block._replace(notes=(*block.notes, note))
        parts.append(block)
        pauses.append(pause)
        previous_end_s = start_s + (len(block.values) + block.gaps[:, 1].sum()) / fs_hz
    return join(parts, pauses) if len(parts) > 1 else parts[0]


def bids_sidecars(path: Path) -> list[Path]:
    """Return the JSON files that a BIDS file inherits from, the nearest last."""
    entities = set(path.name.split(".")[0].split("_"))  # such as sub-01 and task-rest
    sidecars: list[Path] = []
    for folder in list(path.absolute().parents)[:_BIDS_LEVELS]:
        candidates = folder.glob("*physio.json")
        matching = [file for file in candidates if set(file.stem.split("_")) <= entities]
        sidecars = sorted(matching, key=lambda file: len(file.name)) + sidecars
        if (folder / "dataset_description.json").exists():
            break
    return sidecars


def open_bids(path: Path) -> Contents:
    """Parse ``_physio.tsv.gz``, whose rate and column names stand in JSON files."""
    sidecar: dict[str, Any] = {}
    for file in bids_sidecars(path):
        sidecar |= json.loads(decode(file)[0])
    if not {"Columns", "SamplingFrequency"} <= set(sidecar):
        name = path.name.split(".")[0]
        raise ECGError(
            f"no sidecar gives Columns and SamplingFrequency; put {name}.json beside it."
        )
    names = sidecar["Columns"]
    text = read_utf8(path)[0]
    table = Table(text, find_layout(text))
    if len(table.columns) != len(names):
        raise ECGError(
            f"it has {len(table.columns)} columns and its sidecar names {len(names)}; correct that."
        )

    def read(index: int) -> Channel:
        fs_hz = sidecar["SamplingFrequency"]
        unit = sidecar.get(names[index], {}).get("Units")
        return Channel(table.read(index), fs_hz, unit, names[index], notes=table.notes)

    # In BIDS, `cardiac` means a pulse signal, so it serves only if no other column is an ECG.
    others = [i for i, name in enumerate(names) if names_ecg(name) and fold(name) != "cardiac"]
    return Contents(names, one_at_a_time(read), preferred=others)
