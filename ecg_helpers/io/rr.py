"""Read lists of RR intervals or of beat times, and beat annotations that have no signal."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.checks import check_type
from ..base.choices import BEAT_TIME_UNITS, RR_UNITS
from ..base.errors import ECGError, check_option
from ..base.files import readable
from ..recording import check_size
from .channel import (
    Contents,
    IsSignal,
    interval_units,
    names_ecg,
    names_intervals,
    parse_unit,
    pick_by_name_or_alias,
)
from .formats.hospital import open_hospital
from .formats.matlab import matlab_vectors, open_matlab
from .formats.others import open_array, open_npy
from .formats.wfdb_records import BEAT_SUFFIXES, NORMAL_SYMBOLS, beat_annotations
from .reading import file_and_reader, naming, warn_of
from .rr_clock import BLUETOOTH_SCALE
from .rr_list import END_MARGIN_S, MAX_STRAY_SHARE, RRList, from_beat_times, from_intervals
from .text.layout import Column
from .text.rows import Table, read_tables
from .text.signals import find_roles, names_and_aliases, note_on_unread_clock, with_unit_apart
from .text.timestamps import counter_gaps, counts_rows, counts_up, keeps_time, time_unit

_WFDB_SUFFIXES = (".hea", *BEAT_SUFFIXES)


def _read_column(table: Table, column: int) -> Floats:
    return table.read(column, strays=max(round(MAX_STRAY_SHARE * len(table)), 1))


def _pick_column(columns: dict[int, Column], likely: list[int], channel: str | int | None) -> int:
    """Return the user's column, or else the only one of the `likely`."""
    names, aliases = names_and_aliases(columns)
    if channel is not None:
        return list(columns)[pick_by_name_or_alias(names, aliases, channel)[0]]
    if len(likely) != 1:
        listing = ", ".join(names)
        raise ECGError(f"several columns may be the beats; choose one with --channel: {listing}.")
    return likely[0]


def _has_ecg(columns: Iterable[Column]) -> bool:
    return any(names_ecg(column.name) or parse_unit(column.unit) for column in columns)


def _intervals_in_text(path: Path, unit: str | None, channel: str | int | None) -> RRList:
    table = next(read_tables(path, is_list=channel is None))
    signals, clock, counter, inferred = find_roles(table)
    rr_columns = [i for i, column in signals.items() if names_intervals(column.name)]
    if not rr_columns and _has_ecg(signals.values()):
        raise IsSignal
    index = _pick_column(signals, rr_columns or [i for i in signals if i not in inferred], channel)
    if not unit and index not in rr_columns:
        raise ECGError(
            "it does not state its intervals' unit; give --rr-unit (unit in Python), or "
            "--beat-times if it lists the times of beats."
        )
    heading = f"{signals[index].name} {signals[index].unit}"
    values, stated, notes = _read_column(table, index), time_unit(heading), table.notes
    notes += note_on_unread_clock(table)
    if re.search(r"1\W1024", heading):
        values, stated = BLUETOOTH_SCALE * values, "ms"

    if clock is not None:
        try:
            return from_intervals(values, unit, stated, table.read(clock))
        except ECGError:
            if clock not in inferred:
                raise
            name = table.columns[clock].name
            notes += (f"{name!r} rises as a clock does, but does not match the intervals.",)
    elif counter is not None and counts_up(numbers := table.read(counter)):
        # A number that is skipped is an interval that was taken out.
        gaps, _ = counter_gaps(numbers, table.columns[counter].name)
        lost = np.minimum(gaps[:, 1], len(values)).astype(int)
        values = np.insert(values, np.repeat(gaps[:, 0].astype(int), lost), np.nan)
    found = from_intervals(values, unit, stated)
    return replace(found, notes=notes + found.notes)


def _beat_times_in_text(
    path: Path, unit: str, channel: str | int | None, fs_hz: float | None
) -> RRList:
    table = next(read_tables(path))
    columns = {
        i: with_unit_apart(own) for i, own in enumerate(table.columns) if table.holds_data(i)
    }
    numbers = {i: table.read(i, strays=len(table)) for i in columns}
    candidates = [i for i in columns if not counts_rows(numbers[i])]
    if not candidates:
        raise ECGError("its only numbers count its rows; give each beat's time as a plain number.")
    rising = [i for i in candidates if keeps_time(numbers[i])]
    per_second = RR_UNITS.get(unit) or fs_hz or 1
    steps_s = {i: np.diff(numbers[i]) / (1 if table.is_dates(i) else per_second) for i in rising}
    fitting = [i for i in rising if "s" in interval_units(np.abs(steps_s[i]))]
    if not fitting and channel is None and _has_ecg(columns.values()):
        raise IsSignal
    index = _pick_column(columns, fitting or rising or candidates, channel)
    values = _read_column(table, index)
    if table.is_dates(index):
        values, unit = values - np.nanmin(values), "s"
    found = from_beat_times(values, unit, fs_hz)
    return replace(found, notes=table.notes + found.notes)


def _in_array(contents: Contents, channel: str | int | None) -> Floats:
    position, _ = contents.choose(channel)
    return contents.read([position])[0].values


def _in_matlab(
    path: Path, channel: str | int | None, beat_times: str | None
) -> tuple[Floats, Floats | None]:
    """Return the vector of a MAT-file that lists its beats, and any clock beside it."""
    vectors = matlab_vectors(path)
    columns = {i: Column(name) for i, name in enumerate(vectors)}
    if channel is None and _has_ecg(columns.values()):
        raise IsSignal
    values = list(vectors.values())
    rising = [i for i in columns if keeps_time(values[i]) and not counts_rows(values[i])]
    named = [i for i in columns if names_intervals(columns[i].name)]
    likely = rising if beat_times else named or [i for i in columns if not keeps_time(values[i])]
    chosen = values[_pick_column(columns, likely or list(columns), channel)]
    clocks = [values[i] for i in rising if len(values[i]) == len(chosen)]
    return chosen, clocks[0] if len(clocks) == 1 else None


def _from_annotations(path: Path, extension: str | None, fs_hz: float | None) -> RRList:
    suffixes = [path.suffix] if path.suffix != ".hea" else BEAT_SUFFIXES
    present = [suffix for suffix in suffixes if path.with_suffix(suffix).is_file()]
    if not (extension or present):
        raise ECGError("it has no signal, and no beats beside it; name those with --annotations.")
    time_s, symbols = beat_annotations(path, extension or present[0], fs_hz)
    if len(time_s) < 3:
        raise ECGError("its annotations hold fewer than 3 beats; name others with --annotations.")
    notes: tuple[str, ...] = ()
    if not extension and len(present) > 1:
        notes = (f"took the beats in {present[0]}; --annotations picks others.",)
    # A detector labels every beat N, so labels that are all N do not show which beats are normal.
    normal = np.isin(symbols, NORMAL_SYMBOLS) if (symbols != "N").any() else None
    joined = np.arange(len(time_s)) > 0
    return RRList(time_s, joined, 0.0, time_s[-1] + END_MARGIN_S, normal, notes=notes)


def check_list_units(unit: str | None, beat_times: str | None) -> None:
    """Refuse an unknown unit of intervals or of beat times, or one of each."""
    if unit is not None:
        check_option("the intervals' unit", unit, RR_UNITS)
    if beat_times is not None:
        check_option("beat_times", beat_times, BEAT_TIME_UNITS)
    if unit and beat_times:
        raise ECGError("give --rr-unit for intervals, or --beat-times for times, but not both.")


def load_rr(
    source: Any,
    unit: str | None,
    channel: str | int | None = None,
    annotations: str | None = None,
    fs_hz: float | None = None,
    beat_times: str | None = None,
) -> RRList:
    """Do the work of `read_rr`, leaving what was assumed in the list's notes."""
    is_array = hasattr(source, "__len__") and not isinstance(source, str)
    if not is_array:
        check_type("read_rr", source, (str, os.PathLike), "a path, or an array of intervals")
    name = "array" if is_array else readable(source)
    with naming(name):
        check_list_units(unit, beat_times)
        if fs_hz is not None:
            check_size(fs_hz)
        path, reader = (Path(), None) if is_array else file_and_reader(Path(source).expanduser())
        if is_array or reader in (open_npy, open_matlab):
            if not (unit or beat_times):
                raise ECGError("it does not state its unit; give --rr-unit (unit in Python).")
            if reader is open_matlab:
                values, stamps = _in_matlab(path, channel, beat_times)
            else:
                contents = open_array(np.asanyarray(source)) if is_array else open_npy(path)
                values, stamps = _in_array(contents, channel), None
            if beat_times:
                found = from_beat_times(values, beat_times, fs_hz)
            else:
                found = from_intervals(values, unit, stamps=stamps)
        elif reader is not open_hospital and (annotations or path.suffix.lower() in _WFDB_SUFFIXES):
            found = _from_annotations(path, annotations, fs_hz)
        elif reader:
            raise IsSignal
        elif beat_times:
            found = _beat_times_in_text(path, beat_times, channel, fs_hz)
        else:
            found = _intervals_in_text(path, unit, channel)
        return replace(found, source=name)


def read_rr(
    source: Any,
    *,
    unit: str | None = None,
    channel: str | int | None = None,
    annotations: str | None = None,
    beat_times: str | None = None,
    fs_hz: float | None = None,
) -> RRList:
    """Read a list of RR intervals or of beat times, for `ecg_helpers.features.hrv_table`.

    An RR interval is the time from one heartbeat to the next. Some devices, such as chest straps,
    export only these intervals, without the ECG.

    Parameters
    ----------
    source : str, path or array_like
        Text, ``.npy`` or ``.mat`` that lists the beats, or a WFDB record with beat annotations.
    unit : {"ms", "s"}, optional
        The unit of the intervals. It is needed unless a header names the column RR, IBI or NN.
    channel : str or int, optional
        Which column holds the intervals, if several could.
    annotations : str, optional
        The extension of a WFDB record's annotation file; by default ``atr``, or else ``qrs``.
    beat_times : {"s", "ms", "samples"}, optional
        Give this unit if the source lists the times of the beats rather than intervals.
    fs_hz : float, optional
        The sampling rate, if the beat times are sample numbers.

    Returns
    -------
    RRList
        The times of the beats. Where an entry is not an interval, or a column of time jumps, the
        list has a break, and no interval is measured across it.

    Raises
    ------
    ECGError
        If the source is missing, damaged or ambiguous, or its numbers cannot be intervals.

    Warns
    -----
    ECGWarning
        For each assumption that was made about the source. The same text is kept in `RRList.notes`.

    Examples
    --------
    >>> import numpy as np
    >>> import ecg_helpers as eh
    >>> np.savetxt("rr.txt", [800, 820, 790, 810, 780])
    >>> beats = eh.read_rr("rr.txt", unit="ms")
    >>> beats.time_s.round(2).tolist()
    [0.0, 0.8, 1.62, 2.41, 3.22, 4.0]
    """
    found = load_rr(source, unit, channel, annotations, fs_hz, beat_times)
    warn_of(found.source, found.notes)
    return found
