"""How the heart period, or any measure of the beats, changes around events."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import as_number, check_type
from ..base.errors import ECGError, ECGWarning, check_option
from ..beats import Beats
from ..beats.finding import HasBeats, beats_of
from ..beats.quality.verdict import refusal
from ..io import RRList
from ..io.edits import rows_for
from ..io.events import (
    Event,
    Events,
    Patterns,
    annotated_events,
    as_patterns,
    choose_events,
    misspelling_notes,
    read_events,
)
from ..recording import Recording, limits_of
from .intervals import Intervals, detected, listed

MIN_USABLE_SHARE = 2 / 3  # of the time around an event
MIN_USABLE_SHARE_BEFORE = 1 / 2  # of the time before it, which every change is measured from
_MAX_STEPS = 100_000  # for one event
_UNITS = ("_ms", "_uv", "_s", "_db")


class Course(NamedTuple):
    """A measure over time, which holds each value from one edge up to the next."""

    name: str
    edges_s: Floats
    values: Floats  # one fewer than the edges; NaN where the beats are unusable
    refused: str = ""  # why none of it can be used


def heart_period(found: Intervals, refused: str = "") -> Course:
    """Return the length of the interval that contains each moment."""
    rr_ms = np.where(found.valid[1:], 1000 * np.diff(found.time_s), np.nan)
    return Course("heart_period_ms", found.time_s, rr_ms, refused)


def _column(result: object, name: str, refused: str) -> Course:
    """Return a column of a result's beats. The nearest beat gives the value at each moment."""
    table = getattr(result, "beats", None)
    if not isinstance(table, pd.DataFrame):
        raise ECGError(f"{name!r} would be a column of beats.csv; give the Result of fit.")
    check_option("column", name, list(table.select_dtypes("number").columns.drop("time_s")))
    time_s = table["time_s"].to_numpy()
    edges_s = np.r_[time_s[0], (time_s[1:] + time_s[:-1]) / 2, time_s[-1]]
    return Course(name, edges_s, table[name].where(table["status"] == "ok").to_numpy(), refused)


def time_steps(before_s: float, after_s: float, step_s: float) -> Floats:
    """Return the times from an event, which include 0."""
    before_s, after_s = as_number("before_s", before_s), as_number("after_s", after_s)
    step_s = as_number("step_s", step_s)
    if not (0 < step_s <= min(before_s, after_s) and before_s + after_s < _MAX_STEPS * step_s):
        raise ECGError(
            f"the response runs from {before_s:g} s before an event to {after_s:g} s after it, in "
            f"steps of {step_s:g} s; make --before and --after each last from 1 to "
            f"{_MAX_STEPS // 2:,} steps."
        )
    n_before, n_after = np.floor(np.round([before_s / step_s, after_s / step_s], 6))
    return np.round(step_s * np.arange(-n_before, n_after + 1), 9)


def follow(
    course: Course, events: Sequence[Event], steps_s: Floats, limits_s: tuple[float, float]
) -> pd.DataFrame:
    """Read a measure around each event, in a recording that has these limits."""
    onsets_s = np.array([event.onset_s for event in events])
    times_s = onsets_s[:, None] + steps_s
    padded = np.r_[np.nan, course.values, np.nan]
    values = padded[np.searchsorted(course.edges_s, times_s, side="right")]
    usable = np.isfinite(values)
    before = steps_s < 0
    # The first of these that holds is the reason.
    problems = {
        course.refused[:1].upper() + course.refused[1:]: np.full(len(events), bool(course.refused)),
        "The event is too near the start of the recording.": times_s[:, 0] < limits_s[0],
        "The event is too near the end of the recording.": times_s[:, -1] > limits_s[1],
        "Beats are unusable for over a third of its time.": usable.mean(axis=1) < MIN_USABLE_SHARE,
        "Beats are unusable for over half of the time before it.": (
            usable[:, before].mean(axis=1) < MIN_USABLE_SHARE_BEFORE
        ),
    }
    reasons = np.select(list(problems.values()), list(problems), "")
    accepted = reasons == ""
    values[~accepted] = np.nan
    changes = values.copy()
    changes[accepted] -= np.nanmean(values[accepted][:, before], axis=1, keepdims=True)

    unit = next((unit for unit in _UNITS if course.name.endswith(unit)), "")
    columns = {
        "label": np.repeat([event.label for event in events], len(steps_s)),
        "onset_s": np.repeat(onsets_s, len(steps_s)),
        "time_s": np.tile(steps_s, len(events)),
        course.name: values.ravel(),
        f"change{unit}": changes.ravel(),
        "status": np.repeat(np.where(accepted, "ok", "skipped"), len(steps_s)),
        "reason": np.repeat(reasons, len(steps_s)),
    }
    return pd.DataFrame(columns)


def responses(
    recording: Recording | Beats | HasBeats | RRList,
    events: Events | None = None,
    *,
    label: Patterns = "*",
    before_s: float = 2,
    after_s: float = 5,
    step_s: float = 0.1,
    column: str | None = None,
    intervals: str = "normal",
) -> pd.DataFrame:
    """Follow the heart period around each event, as ``ecg-helpers response`` does.

    The heart period at a moment is the length of the RR interval that contains that moment. It
    rises when the heart slows.

    Parameters
    ----------
    recording : Recording, Beats, Result or RRList
        As for `hrv_table`. To apply edits, pass them to `find_beats` and give its result here.
    events : path, DataFrame or list of float, optional
        A table with the columns ``onset``, in seconds from the start of the file, and
        ``trial_type``, or a plain list of onsets. If the table has a ``file`` column, the rows of
        other files are ignored. By default, the events are the file's own annotations.
    label : str or list of str
        Which events to take, such as ``"look*"``.
    before_s, after_s, step_s : float
        How long to follow the heart period before and after each event, and in what steps.
    column : str, optional
        A column of a `Result`'s beats to follow in place of the heart period, such as
        ``t_amplitude_uv``. Each moment takes the nearest beat's value, if that beat is ``ok``.
    intervals : {"normal", "all"}
        As for `hrv_table`.

    Returns
    -------
    DataFrame
        A row for each event and step, with ``recording``, ``label``, ``onset_s``, ``time_s`` from
        the event, ``heart_period_ms`` and ``change_ms``. The change is measured from the mean
        before the event. A `column` keeps its name, and the change takes its unit, as in
        ``change_uv``. Values are NaN where the beats are unusable. An event with too many such
        values has the ``status`` ``skipped``, and a ``reason``.

    Raises
    ------
    ECGError
        If no event has the label, or an event in a table lies outside the recording.

    See Also
    --------
    response_means : The mean response to each label.

    Examples
    --------
    In this simulated infant, each look at a toy slows the heart for a few seconds.

    >>> import ecg_helpers as eh
    >>> manifest, events = eh.simulate.infant_study("simulated", infants=1, effect=3)
    >>> recording = eh.read("simulated/simulated_s01_01.edf")
    >>> table = eh.features.responses(recording, events, label="look")
    >>> table["onset_s"].nunique()
    8
    >>> means = eh.features.response_means(table)
    >>> print(means.loc[means["time_s"].between(2, 3), "change_ms"].mean().round(-1))
    40.0
    """
    steps_s = time_steps(before_s, after_s, step_s)
    check_option("intervals", intervals, ("normal", "all"))
    patterns = as_patterns(label) or ["*"]
    table = None if events is None else read_events(events)
    data: Recording | RRList
    if isinstance(recording, RRList):
        data, limits_s = recording, limits_of(recording)
        course = heart_period(listed(recording, intervals)[0])
    else:
        beats = beats_of(recording, "responses")
        data, limits_s = beats.recording, beats.segment_s or limits_of(beats.recording)
        course = heart_period(detected(beats, intervals), refusal(beats, needs="time"))
    if column is not None:
        course = _column(recording, column, course.refused)

    own = annotated_events(data) if table is None else rows_for(table, data.source)
    if table and not own:
        raise ECGError(f"{data.source}: no event is for this file; correct their `file` cells.")
    chosen, problems = choose_events(own, patterns, limits_s)
    if problems:
        raise ECGError(f"{data.source}: {problems[0][1]}")
    for note in misspelling_notes(own, patterns):
        warnings.warn(note, ECGWarning, stacklevel=2)
    found = follow(course, chosen, steps_s, limits_s)
    found.insert(0, "recording", Path(data.source).stem)
    return found


def change_column(table: pd.DataFrame, caller: str) -> str:
    """Return the name of the column that holds the change, in a table of responses or of means."""
    remedy = "the table that responses returns"
    check_type(caller, table, pd.DataFrame, remedy)
    names = [name for name in (f"change{unit}" for unit in (*_UNITS, "")) if name in table]
    if not names or not {"recording", "label", "time_s"} <= set(table):
        raise ECGError(f"{caller} was given a table with other columns; give it {remedy}.")
    return names[0]


def grouping_columns(table: pd.DataFrame) -> list[str]:
    """Return the columns that say whose a response is, which are those before ``label``."""
    return list(dict.fromkeys(["recording", *table.columns[: table.columns.get_loc("label")]]))


def response_means(table: pd.DataFrame) -> pd.DataFrame:
    """Average the accepted events of each recording and label.

    Parameters
    ----------
    table : DataFrame
        The result of `responses`, several such tables joined, or the contents of ``responses.csv``.
        Columns that come before ``label``, such as ``subject`` and ``segment``, are kept, and each
        of their groups is averaged separately.

    Returns
    -------
    DataFrame
        A row for each ``recording``, ``label`` and ``time_s``, with the mean ``change_ms``, its
        standard error ``se_ms``, and ``n_events``, the number of events with a value at that time.
        The standard error assumes independent events, which is untrue of events that overlap.
    """
    change = change_column(table, "response_means")
    statistics = {change: "mean", change.replace("change", "se"): "sem", "n_events": "count"}
    keys = [*grouping_columns(table), "label", "time_s"]
    groups = table.dropna(subset="time_s").groupby(keys, sort=False, dropna=False)
    return groups[change].agg(**statistics).reset_index()
