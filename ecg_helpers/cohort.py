"""Many recordings in; a folder of results for each, and one table, out."""

import inspect
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from . import _store
from ._beat_table import MEAN_COLUMNS
from ._common import PathLike, write_text
from ._csv import to_csv
from ._errors import ECGError, check_option
from ._parallel import run_all
from .beats.detection import check_settings
from .io._channel import check_unit
from .io.manifest import Entry, list_entries, with_columns
from .lognormal import load_prototype
from .lognormal.fitting import Fitter
from .lognormal.prototype import to_toml
from .pipeline import fit

_FROM_SUMMARY = (
    *("fs_hz", "duration_s", "calibrated", "inverted", "n_beats", "n_ok"),
    *("mean_hr_bpm", "median_snr_db", "segment_snr_db"),
)
_RESULT_COLUMNS = ("status", "reason", "notes", "folder", "lead", *_FROM_SUMMARY, *MEAN_COLUMNS)


def _fit_entry(
    entry: Entry, jobs: int | None, settings: dict[str, Any], progress: bool
) -> tuple[dict[str, Any], str, str]:
    """Return what is to be written. Workers write nothing, so they need no shared disk for it."""
    from .report import recording_page

    result = fit(entry.read(), jobs=jobs, progress=progress, **settings)
    return result.summary, to_csv(result.beats), recording_page(result)


def complete_settings(settings: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """Check the settings of `fit`; return them in full, and as text for a fingerprint."""
    defaults = {name: p.default for name, p in inspect.signature(fit).parameters.items()}
    for name in ("recording", "jobs", "progress"):
        del defaults[name]
    for name in settings:
        check_option("a setting", name, defaults)
    full = defaults | settings
    check_settings(full["detector"], full["polarity"], full["highpass_hz"])
    fitter = Fitter(load_prototype(full["prototype"]), full["method"], full["policy"])
    weights = fitter.policy.last.tobytes() if fitter.policy else None
    plain = {k: float(v) if isinstance(v, int) else v for k, v in full.items()}
    text = repr(plain | {"prototype": to_toml(fitter.prototype), "policy": weights})
    return full | {"prototype": fitter.prototype, "policy": fitter.policy}, text


def _row(entry: Entry, outcome: dict[str, Any] | ECGError, folder: str) -> dict[str, Any]:
    if isinstance(outcome, ECGError):
        return {"status": "failed", "reason": str(outcome), "notes": " ".join(entry.notes)}
    reason = outcome["reason"] and f"{entry.columns['file']}: {outcome['reason']}"
    row = {"status": outcome["status"], "reason": reason, "notes": " ".join(outcome["notes"])}
    row |= {"folder": folder, "lead": outcome["channel"]}
    row |= {name: outcome[name] for name in _FROM_SUMMARY}
    return row | ({} if reason else outcome["means"])


def results_table(entries: list[Entry], outcomes: list[Any], names: list[str]) -> pd.DataFrame:
    """Make a row of each entry, from its summary or its error."""
    rows = pd.DataFrame(map(_row, entries, outcomes, names), columns=_RESULT_COLUMNS)
    kinds = dict.fromkeys(("fs_hz", "duration_s", *_FROM_SUMMARY[6:], *MEAN_COLUMNS), "float64")
    kinds |= {"n_beats": "Int64", "n_ok": "Int64", "calibrated": "boolean", "inverted": "boolean"}
    return with_columns(entries, rows.astype(kinds))


def recording_means(table: pd.DataFrame) -> pd.DataFrame:
    """Average each recording's accepted segments, which count alike, as in the paper."""
    ok = table[table["status"] == "ok"]
    groups = ok.groupby(["file", "lead"], sort=False, dropna=False)
    given = [name for name in table.columns if name not in (*_RESULT_COLUMNS, "file")]
    shared = [n for n in given if n not in ("start_s", "end_s", "segment")]
    # A column of the manifest is kept for a recording whose segments agree on it.
    columns = groups[shared].first().where(groups[shared].nunique() <= 1)
    columns["n_segments"], columns["n_ok"] = groups.size(), groups["n_ok"].sum()
    columns["calibrated"] = groups["calibrated"].all()
    return columns.join(groups[["mean_hr_bpm", *MEAN_COLUMNS]].mean()).reset_index()


def fit_entries(
    entries: list[Entry],
    output_dir: PathLike,
    settings: dict[str, Any],
    jobs: int | None,
    scheduler: str | None,
    progress: bool,
) -> pd.DataFrame:
    """Do the work of `fit_cohort`, on a cohort that is already listed."""
    from .report import cohort_page

    settings, settings_text = complete_settings(settings)
    out, names, digests = Path(output_dir), _store.folder_names(entries), dict[Path, str]()
    out.mkdir(parents=True, exist_ok=True)
    marks = [_store.fingerprint(entry, settings_text, digests) for entry in entries]
    outcomes: list[Any] = [_store.finished(out / n, m) for n, m in zip(names, marks, strict=True)]
    todo = [i for i, outcome in enumerate(outcomes) if outcome is None]

    alone = len(entries) == 1 and not scheduler
    work = partial(_fit_entry, settings=settings, progress=progress and alone)
    done, hidden = len(entries) - len(todo), not progress or alone
    with tqdm(total=len(entries), initial=done, unit="recording", disable=hidden) as bar:
        for k, result in run_all(work, [entries[i] for i in todo], jobs, scheduler):
            i = todo[k]
            if isinstance(result, ECGError):
                outcomes[i] = result
                _store.set_aside(out / names[i])
            else:
                outcomes[i] = result[0] | {"fingerprint": marks[i]}
                _store.save(out / names[i], outcomes[i], *result[1:])
            bar.update()

    table = results_table(entries, outcomes, names)
    pages = to_csv(table), to_csv(recording_means(table)), cohort_page(table)
    for name, text in zip(_store.COHORT_FILES, pages, strict=True):
        write_text(out / name, text)
    return table


def fit_cohort(
    sources: PathLike | Iterable[PathLike] = (),
    *,
    output_dir: PathLike,
    manifest: PathLike | None = None,
    segments: str | None = None,
    fs_hz: float | None = None,
    unit: str | None = None,
    channel: str | int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Fit many recordings, as ``ecg-helpers fit`` does.

    A rerun skips what is finished, and redoes what a changed file or setting outdates.

    Parameters
    ----------
    sources : path or list of paths
        Files, and folders to search.
    output_dir : str or path
        Where the tables and reports go.
    manifest : str or path, optional
        A CSV or Excel file with a row for each recording or segment, in place of `sources`.
    segments : str, optional
        Fit each annotation whose label matches this pattern, such as ``"play*"``.
    fs_hz, unit, channel
        As for `read`. A manifest's own cells come first.
    jobs : int, optional
        Cores to use; by default, all.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers see the files at the same paths.
    progress : bool
        Whether to show a progress bar.
    **settings
        Passed to `fit`: `prototype`, `method`, and so on.

    Returns
    -------
    DataFrame
        As ``recordings.csv``. A recording that fails has its ``status`` and ``reason``.
    """
    check_unit(unit)
    entries = list_entries(sources, manifest, segments, fs=fs_hz, unit=unit, channel=channel)
    return fit_entries(entries, output_dir, settings, jobs, scheduler, progress)
