"""Many recordings in; a folder of results for each, and one table, out."""

from collections.abc import Iterable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ..base.checks import with_defaults
from ..base.errors import ECGError
from ..base.files import PathLike, write_pieces
from ..base.locking import locked
from ..base.outputs import OUTDATED, check_writable, may_write, set_aside, write_table
from ..base.tables import to_csv
from ..beats.finding import checked_settings
from ..io.channel import check_unit
from ..io.edits import Edits
from ..io.entry import Entry, input_files
from ..io.events import Events, Patterns
from ..io.manifest import list_entries
from ..lognormal import load_prototype
from ..lognormal.fitting import Fitter
from ..lognormal.ppo.policy import network_digest
from ..lognormal.prototype import to_toml
from ..pipeline import LeadsResult, Result, fit
from ..pipeline.fitting import Pipeline, segment_limit_db
from ..pipeline.leads.fitting import fit_together
from ..pipeline.storage import Files, as_files
from ..report import cohort_page, recording_page
from .edits import with_edits
from .events import with_events
from .methods import fit_section, write_methods
from .naming import COHORT_FILES
from .running import run_all
from .segments import detect_entry, detect_entry_leads
from .store import Store
from .tables import lead_results, recording_means, results_table


def fit_entry(
    entry: Entry, jobs: int | None, settings: dict[str, Any], progress: bool = False
) -> Result:
    """Fit one recording or segment, with the settings that `complete_settings` returns."""
    pipeline = Pipeline(**settings)
    # No name holds the beats here, so that the fit can let go of the raw signal.
    return pipeline.fit(
        detect_entry(entry, entry.read_whole()[0], pipeline.detection, jobs).beats(jobs),
        jobs,
        progress,
        keep_raw=False,
    )


def fit_entry_leads(entry: Entry, jobs: int | None, settings: dict[str, Any]) -> LeadsResult:
    """Do as `fit_entry` does, with all the leads of the entry's file."""
    pipeline = Pipeline(**settings)
    found = detect_entry_leads(entry, entry.read_whole_leads(), pipeline.detection, jobs)
    return fit_together(pipeline, found, jobs, keep_raw=False)


def _entry_files(entry: Entry, jobs: int | None, settings: dict[str, Any], progress: bool) -> Files:
    """Return what is to be written. Workers write nothing, so they need no shared disk for it."""
    if entry.wants_all_leads:
        return as_files(fit_entry_leads(entry, jobs, settings), recording_page, jobs)
    return as_files(fit_entry(entry, jobs, settings, progress), recording_page, jobs)


def complete_settings(settings: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """Check the settings of `fit`; return them in full, and as text for a fingerprint."""
    full = with_defaults(fit, settings)
    full |= checked_settings(full["detector"], full["polarity"], full["highpass_hz"])._asdict()
    full["min_segment_snr_db"] = segment_limit_db(full["min_segment_snr_db"])
    asked = load_prototype(full["prototype"])
    fitter = Fitter(asked, full["method"], full["policy"])
    network = network_digest(fitter.policy) if fitter.policy else None
    plain = {k: float(v) if isinstance(v, int) else v for k, v in full.items()}
    text = repr(plain | {"prototype": to_toml(fitter.prototype), "policy": network})
    return full | {"prototype": asked, "policy": fitter.policy}, text


def _write_tables(
    out: Path, entries: list[Entry], outcomes: list[Any], names: list[str], settings: dict[str, Any]
) -> pd.DataFrame:
    """Write the files of the whole run, from each entry's summary or error."""
    table = results_table(entries, outcomes, names)
    write_table(out / "recordings.csv", to_csv(table))
    write_table(out / "means.csv", to_csv(recording_means(entries, table)))
    leads = None
    if any(entry.wants_all_leads for entry in entries):
        leads = lead_results(entries, outcomes, names)
        write_table(out / "leads.csv", to_csv(leads))
    elif may_write(out / "leads.csv", input_files(entries)):
        set_aside([out / "leads.csv"], out / OUTDATED)  # or it would pass for this run's
    beats_uv = [None if isinstance(own, ECGError) else own["mean_beat_uv"] for own in outcomes]
    write_pieces(out / "index.html", cohort_page(table, beats_uv))
    asked = settings | {"prototype": settings["prototype"].name}
    used = next((own["settings"] for own in outcomes if not isinstance(own, ECGError)), asked)
    write_methods(out, "fit", entries, fit_section(entries, table, leads, used))
    return table


def fit_entries(
    entries: list[Entry],
    output_dir: PathLike,
    settings: dict[str, Any],
    jobs: int | None,
    scheduler: str | None,
    progress: bool,
) -> pd.DataFrame:
    """Do the work of `fit_cohort`, on a cohort that is already listed."""
    settings, settings_text = complete_settings(settings)
    out, inputs = Path(output_dir).expanduser(), input_files(entries)
    by_lead = any(entry.wants_all_leads for entry in entries)
    check_writable([out / name for name in (*COHORT_FILES, *["leads.csv"] * by_lead)], inputs)
    alone = len(entries) == 1 and not scheduler
    work = partial(_entry_files, settings=settings, progress=progress and alone)
    with locked(out):
        store = Store(out, entries, settings_text, inputs)
        outcomes: list[Any] = [store.finished(i) for i in range(len(entries))]
        todo = [i for i, outcome in enumerate(outcomes) if outcome is None]
        running = run_all(work, [entries[i] for i in todo], jobs, scheduler, progress and not alone)
        with closing(running):  # which ends the workers, if saving fails
            for k, result in running:
                store.save(todo[k], result)
                outcomes[todo[k]] = result if isinstance(result, ECGError) else result.summary
        return _write_tables(out, entries, outcomes, store.names, settings)


def fit_cohort(
    sources: PathLike | Iterable[PathLike] = (),
    *,
    output_dir: PathLike,
    manifest: PathLike | None = None,
    segments: Patterns = None,
    until: Patterns = None,
    events: Events | None = None,
    fs_hz: float | None = None,
    unit: str | None = None,
    channel: str | int | None = None,
    edits: Edits = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Fit many recordings, as ``ecg-helpers fit`` does.

    A second run skips the recordings that are finished, and fits again those whose file, edits or
    settings have changed. It never overwrites an input, or a file that this package did not write.
    If another run is writing to `output_dir`, this run waits for it to end.

    Parameters
    ----------
    sources : path or list of paths
        Files, and folders to search.
    output_dir : str or path
        Where the tables and reports go.
    manifest : str or path, optional
        A CSV or Excel file with a row for each recording or segment, in place of `sources`.
    segments : str or list of str, optional
        Fit each event whose label matches one of these patterns, such as ``"play*"``.
    until : str or list of str, optional
        By default, an event with no duration lasts until the next event of any kind. With `until`,
        it lasts until the next event whose label matches `until` or `segments`.
    events : path or DataFrame, optional
        A table with ``onset``, ``duration``, ``trial_type`` and ``file``, in place of the files'
        own annotations.
    fs_hz, unit, channel
        As for `read`. A value in the manifest overrules these. With ``channel="all"``, every lead
        is measured as by `fit_leads`, and ``leads.csv`` is written too.
    edits : path, list of paths or DataFrame, optional
        Corrections to the beats, as saved from a report. A path may be a folder of such files. Each
        row's ``file`` and ``channel`` say which recording and lead it corrects.
    jobs : int, optional
        Cores to use; by default, all.
    scheduler : str, optional
        The address of a Dask scheduler, to run on a cluster. Its workers must see the files at the
        same paths.
    progress : bool
        Whether to show a progress bar.
    **settings
        Passed to `fit`: `prototype`, `method`, and so on.

    Returns
    -------
    DataFrame
        A row for each recording, as in ``recordings.csv``. A recording that could not be fitted has
        a row too, whose ``status`` and ``reason`` say why.

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> manifest, events = eh.simulate.infant_study("simulated", infants=2)
    >>> table = eh.fit_cohort(manifest=manifest, output_dir="out", jobs=1, progress=False)
    >>> table[["subject", "status"]]
      subject status
    0     s01     ok
    1     s02     ok
    """
    check_unit(unit)
    entries = list_entries(sources, manifest, fs=fs_hz, unit=unit, channel=channel)
    entries = with_events(entries, events, segments, until)
    return fit_entries(with_edits(entries, edits), output_dir, settings, jobs, scheduler, progress)
