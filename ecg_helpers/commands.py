"""What the command does, once its arguments are parsed."""

import argparse
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from . import features
from .base.checks import with_defaults
from .base.errors import ECGError, ECGWarning
from .base.files import readable
from .base.locking import locked
from .base.outputs import OUTDATED, check_writable, set_aside, spare_place, write_table
from .base.tables import to_csv
from .base.threads import count_jobs
from .beats.finding import Settings
from .cohort import methods, responses
from .cohort.conditions import hrv_conditions
from .cohort.edits import record_edits, with_edits
from .cohort.events import with_events
from .cohort.fitting import fit_entries
from .cohort.windows import measure_hrv, measure_twa
from .io.channel import check_unit
from .io.entry import Entry, input_files
from .io.manifest import list_entries
from .io.physionet import cache_folder, fetch
from .io.rr import check_list_units
from .recording import check_size

_TABLES = {
    "hrv": ["hrv.csv"],
    "twa": ["twa.csv", "twa_recordings.csv"],
    "response": ["responses.csv", "response_means.csv", "responses.png"],
}
_SHOWN_LINES = 20
_MIN_ADULT_NN_MS = 550  # at rest; a faster heart is more likely a child's


def _entries(args: argparse.Namespace) -> list[Entry]:
    if bool(args.sources) + bool(args.manifest) + args.example != 1:
        raise ECGError("give files or folders, or --manifest, or --example: one of the three.")
    check_unit(args.unit)
    check_list_units(args.rr_unit, args.beat_times)
    count_jobs(args.jobs)
    if args.fs is not None:
        check_size(args.fs)
    for folder in args.sources:
        if (manifest := Path(folder, "manifest.csv").expanduser()).is_file():
            print(f"note: {manifest} is not used; --manifest uses it.", file=sys.stderr)
    names = ("fs", "unit", "channel", "rr_unit", "beat_times", "annotations")
    options = {name: getattr(args, name) for name in names}
    if args.example:
        entries = [Entry(None, {"file": "example"}, options={"annotations": args.annotations})]
    else:
        entries = list_entries(args.sources, args.manifest, **options)
    labels = args.label or "*" if args.command == "response" else None
    entries = with_events(entries, args.events, args.segments, args.until, labels)
    return with_edits(entries, args.edits)


def _tell(table: pd.DataFrame, written: Path) -> int:
    """Print what was assumed and what failed, a line each; return the exit status.

    The rows of one recording or segment share an index.
    """
    failed = table["status"].isin(["failed", "rejected"])
    noted = table[table["notes"] != ""]
    notes = [f"note: {f}: {n}" for f, n in zip(noted["file"], noted["notes"], strict=True)]
    errors = [f"error: {reason}" for reason in table["reason"][failed]]
    all_skipped = (table["status"] == "skipped").groupby(level=0).transform("all")
    for row in table[all_skipped & ~table.index.duplicated()].to_dict("records"):
        where = ", ".join(name for name in (row["file"], row.get("segment")) if pd.notna(name))
        errors.append(f"error: {where}: nothing in it is usable. The first reason: {row['reason']}")
    for lines in (list(dict.fromkeys(notes)), list(dict.fromkeys(errors))):
        more = [f"... and {len(lines) - _SHOWN_LINES} more, in the table."]
        for line in lines[:_SHOWN_LINES] + more * (len(lines) > _SHOWN_LINES):
            print(line, file=sys.stderr)
    if not failed.all():
        counts = ", ".join(f"{n} {status}" for status, n in table["status"].value_counts().items())
        print(f"{counts}. Open {written}")
    return int(bool(errors))


def _fit(entries: list[Entry], out: Path, settings: dict[str, Any], *running: Any) -> int:
    table = fit_entries(entries, out, settings, *running)
    page = f"{table['folder'][0]}/report.html" if len(table) == 1 else "index.html"
    return _tell(table, out / page)


def _hrv(entries: list[Entry], out: Path, settings: dict[str, Any], *running: Any) -> int:
    path = out / "hrv.csv"
    windows = measure_hrv(entries, settings, *running)
    write_table(path, to_csv(windows))
    usual_nn_ms = windows["mean_nn_ms"][windows["ln_hf"].notna()].median()
    if "bands" not in settings and usual_nn_ms < _MIN_ADULT_NN_MS:
        print(
            f"note: the heart rate is about {60_000 / usual_nn_ms:.0f} bpm, and the adult bands "
            "miss a child's breathing; for the young, give --bands infant or child.",
            file=sys.stderr,
        )
    pooled_path = spare_place(out / "hrv_conditions.csv", input_files(entries))
    write_table(pooled_path, to_csv(hrv_conditions(entries, windows)))
    section = methods.hrv_section(entries, windows, with_defaults(features.hrv_table, settings))
    methods.write_methods(out, "hrv", entries, section)
    return _tell(windows, pooled_path if "segment" in windows else path)


def _twa(entries: list[Entry], out: Path, settings: dict[str, Any], *running: Any) -> int:
    paths = [out / name for name in _TABLES["twa"]]
    tables = measure_twa(entries, settings, *running)
    for path, table in zip(paths, tables, strict=True):
        write_table(path, to_csv(table))
    section = methods.twa_section(entries, tables[0], with_defaults(features.alternans, settings))
    methods.write_methods(out, "twa", entries, section)
    shown = -1 if any(entry.wants_all_leads for entry in entries) else 0
    return _tell(tables[shown], paths[shown])


def _response(entries: list[Entry], out: Path, settings: dict[str, Any], *running: Any) -> int:
    table_path, means_path, figure_path = (out / name for name in _TABLES["response"])
    settings = with_defaults(features.responses, {}) | {"detector": Settings().detector} | settings
    table, means = responses.measure_responses(entries, settings, *running)
    write_table(table_path, to_csv(table))
    write_table(means_path, to_csv(means))
    if means["n_events"].any():
        write_table(figure_path, responses.figure_png(means))
    else:
        set_aside([figure_path], out / OUTDATED)
    section = methods.response_section(entries, table, settings)
    methods.write_methods(out, "response", entries, section)
    return _tell(responses.one_row_an_event(table), means_path)


_MEASURES = {"hrv": _hrv, "twa": _twa, "response": _response}


def _analyse(args: argparse.Namespace) -> int:
    settings = {n: getattr(args, n) for n in args.settings if getattr(args, n) is not None}
    running = args.jobs, args.scheduler, not args.quiet
    entries, out = _entries(args), args.output_dir.expanduser()
    if args.command == "fit":
        return _fit(entries, out, settings, *running)
    check_writable([out / name for name in _TABLES[args.command]], input_files(entries))
    with locked(out):
        status = _MEASURES[args.command](entries, out, settings, *running)
        record_edits(out, args.command, entries)
    return status


def _fetch(args: argparse.Namespace) -> int:
    records = args.records or None
    headers = fetch(args.database, records, minutes=args.minutes, cache=args.cache, url=args.url)
    print(f"{len(headers)} records are in {cache_folder(args.database, args.cache)}")
    return 0


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Show our warnings as notes, and none of the tracebacks that Dask logs."""
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if category is ECGWarning:
            tqdm.write(readable(f"note: {message}"), sys.stderr)
        else:
            usual(message, category, *where, **more)

    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="always", category=ECGWarning):
            warnings.showwarning = show
            yield
    finally:
        logging.disable(logging.NOTSET)


def run(args: argparse.Namespace) -> int:
    """Return 1 if any recording failed, and otherwise 0."""
    with _plain_messages():
        return _fetch(args) if args.command == "data" else _analyse(args)
