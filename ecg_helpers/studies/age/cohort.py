"""From a manifest to one row of mean parameters for each recording."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...base.errors import ECGError
from ...base.files import PathLike
from ...cohort.edits import with_edits
from ...cohort.events import with_events
from ...cohort.fitting import complete_settings, fit_entry
from ...cohort.running import run_all
from ...cohort.tables import recording_means, results_table
from ...io.edits import Edits
from ...io.entry import Entry
from ...io.events import Events, Patterns
from ...io.text.decoding import NUMBER
from ...io.text.sheets import number
from ...lognormal import NAMES
from ...pipeline.rows import result_columns
from ..design import entries_with


def _summary(entry: Entry, jobs: int | None, **settings: Any) -> dict[str, Any]:
    return fit_entry(entry, jobs, settings).summary


def measure_recordings(
    entries: list[Entry], settings: dict[str, Any], jobs: int | None, progress: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Do the work of `measure_cohort`, on a cohort that is already listed."""
    work = partial(_summary, **complete_settings(settings)[0])
    found = dict(run_all(work, entries, jobs, progress=progress))
    outcomes: list[Any] = [found[i] for i in range(len(entries))]
    table = results_table(entries, outcomes, [""] * len(entries))
    ok = table[table["status"] == "ok"]
    if ok.empty:
        raise ECGError(f"no recording is usable. {table['reason'][0]}")
    beats = pd.DataFrame([outcomes[i]["mean_beat_uv"] for i in ok.index], ok.index)
    beats = beats.groupby([ok["file"], ok["lead"]], sort=False, dropna=False).mean()
    means = recording_means(entries, table).assign(mean_beat_uv=list(beats.to_numpy()))
    return means, list(table["reason"].drop(ok.index))


def _values(entries: list[Entry], name: str, manifest: PathLike) -> dict[Any, Any]:
    """Map a covariate's cells to numbers if it holds any. Otherwise they are categories."""
    cells = {entry.columns[name] for entry in entries}
    if not any(isinstance(cell, str) and NUMBER.fullmatch(cell) for cell in cells):
        return {cell: cell for cell in cells}
    try:
        return {cell: number(name, cell, ",") for cell in sorted(cells)}
    except ECGError as error:
        cause = str(error).replace("or leave the cell empty", "as in the other rows")
        raise ECGError(f"{manifest}: {cause}") from None


def measure_cohort(
    manifest: PathLike,
    *,
    covariates: Sequence[str] = (),
    group: str | None = None,
    segments: Patterns = None,
    events: Events | None = None,
    edits: Edits = None,
    jobs: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> tuple[pd.DataFrame, list[str]]:
    """Fit a cohort, and average within each segment, then within each recording.

    Parameters
    ----------
    manifest : str or path
        With ``file``, ``subject`` and ``age_months``.
    covariates : list of str
        Further columns that every row must fill. One that holds numbers is given as numbers.
    group : str, optional
        A column that every row must fill, and that is kept as text.
    segments, events, edits
        As for `ecg_helpers.fit_cohort`.
    jobs : int, optional
        Cores to use; by default, all.
    progress : bool
        Whether to show a progress bar.
    **settings
        Passed to `ecg_helpers.fit`.

    Returns
    -------
    means : DataFrame
        As ``means.csv``, with each recording's ``mean_beat_uv`` on the fitted window.
    left_out : list of str
        The reason for each segment that failed or was rejected.
    """
    named = [*covariates, *filter(None, [group])]
    if taken := set(named) & {*result_columns(), "file", "subject", "age_months", "age_group"}:
        raise ECGError(f"{taken.pop()!r} is a name that the study uses; rename that column.")
    entries = entries_with(manifest, "subject", "age_months", *named)
    values = {name: _values(entries, name, manifest) for name in covariates}
    entries = with_edits(with_events(entries, events, segments), edits)
    means, left_out = measure_recordings(entries, settings, jobs, progress)
    for name in named:
        if len(mixed := means["file"][means[name].isna()]):
            raise ECGError(
                f"{manifest}: the segments of {mixed.iloc[0]} differ in {name}; give one."
            )
    return means.assign(**{name: means[name].map(values[name]) for name in values}), left_out


def check_means(means: pd.DataFrame) -> None:
    """Refuse a table that cannot show an effect of age."""
    for name in ("subject", "age_months", "mean_hr_bpm", *NAMES):
        if name not in means or means[name].isna().any():
            raise ECGError(f"every recording needs one {name}; give the table of measure_cohort.")
    people, ages = means["subject"].nunique(), means["age_months"].nunique()
    if people < 5 or ages < 2:
        raise ECGError(f"there are {people} subjects at {ages} ages; give 5 or more, at 2 or more.")
    if "calibrated" in means and means["calibrated"].nunique() > 1:
        raise ECGError("some recordings are in µV and some in counts; give each its unit.")


def eligible(
    means: pd.DataFrame, min_participants: int = 8, bins: Sequence[float] | None = None
) -> pd.DataFrame:
    """Keep the ages at which enough people were seen, as the paper does.

    Parameters
    ----------
    means : DataFrame
        From `measure_cohort`.
    min_participants : int
        How many different subjects an age needs.
    bins : list of float, optional
        Edges in months, for ages that are not set visits. A bin holds its lower edge.

    Returns
    -------
    DataFrame
        The rows that are kept, with ``age_group``: the age, or the median age of its bin.

    References
    ----------
    .. [1] O'Reilly C, Oruganti SDR, Tilwani D, Bradshaw J (2023). Model-Driven Analysis of ECG
       Using Reinforcement Learning. Bioengineering 10, 696. doi:10.3390/bioengineering10060696
    """
    check_means(means)
    groups = means["age_months"]
    if bins is not None and len(bins):
        if len(bins) < 3 or (np.diff(bins) <= 0).any():
            raise ECGError(f"the bins are {list(bins)}; give 3 or more rising edges, in months.")
        groups = groups.groupby(pd.cut(groups, bins, right=False, labels=False)).transform("median")
    kept = means.assign(age_group=groups)
    kept = kept[kept.groupby("age_group")["subject"].transform("nunique") >= min_participants]
    if kept["age_group"].nunique() < 2:
        raise ECGError(
            f"fewer than two ages have {min_participants} participants; put the ages in bins "
            "(age_bins in the notebook), or lower min_participants."
        )
    return kept.reset_index(drop=True)
