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

from .base.errors import ECGError, ECGWarning
from .base.outputs import check_writable, write_table
from .base.tables import to_csv
from .base.threads import count_jobs
from .cohort.edits import with_edits
from .cohort.fitting import fit_entries
from .io.channel import check_unit
from .io.entry import Entry, input_files
from .io.manifest import list_entries
from .io.physionet import cache_folder, fetch
from .recording import check_size

_SHOWN_LINES = 20


def _entries(args: argparse.Namespace) -> list[Entry]:
    if bool(args.sources) + bool(args.manifest) + args.example != 1:
        raise ECGError("give files or folders, or --manifest, or --example: one of the three.")
    check_unit(args.unit)
    count_jobs(args.jobs)
    if args.fs is not None:
        check_size(args.fs)
    if args.example:
        return [Entry(None, {"file": "example"})]
    for folder in args.sources:
        if (manifest := Path(folder, "manifest.csv")).is_file():
            print(f"note: {manifest} is not used; --manifest uses it.", file=sys.stderr)
    options = {"fs": args.fs, "unit": args.unit, "channel": args.channel, "rr_unit": args.rr_unit}
    return list_entries(args.sources, args.manifest, args.segments, **options)


def _tell(table: pd.DataFrame, written: Path) -> int:
    """Print what was assumed and what failed, a line each; return the exit status."""
    failed = table["status"].isin(["failed", "rejected"])
    noted = table[~failed & (table["notes"] != "")]
    notes = dict.fromkeys(
        f"note: {f}: {n}" for f, n in zip(noted["file"], noted["notes"], strict=True)
    )
    for lines in (list(notes), [f"error: {reason}" for reason in table["reason"][failed]]):
        more = [f"... and {len(lines) - _SHOWN_LINES} more, in the table."]
        for line in lines[:_SHOWN_LINES] + more * (len(lines) > _SHOWN_LINES):
            print(line, file=sys.stderr)
    if not failed.all():
        counts = ", ".join(f"{n} {status}" for status, n in table["status"].value_counts().items())
        print(f"{counts}. Open {written}")
    return int(failed.any())


def _analyse(args: argparse.Namespace) -> int:
    entries, out = with_edits(_entries(args), args.edits), args.output_dir
    settings = {n: getattr(args, n) for n in args.settings if getattr(args, n) is not None}
    running = settings, args.jobs, args.scheduler, not args.quiet
    if args.command == "fit":
        table = fit_entries(entries, out, *running)
        page = f"{table['folder'][0]}/report.html" if len(table) == 1 else "index.html"
        return _tell(table, out / page)

    from .cohort.windows import measure_hrv, measure_twa

    is_hrv = args.command == "hrv"
    paths = [out / name for name in (["hrv.csv"] if is_hrv else ["twa.csv", "twa_recordings.csv"])]
    check_writable(paths, input_files(entries))
    out.mkdir(parents=True, exist_ok=True)
    tables = (measure_hrv(entries, *running),) if is_hrv else measure_twa(entries, *running)
    for path, table in zip(paths, tables, strict=True):
        write_table(path, to_csv(table))
    shown = -1 if any(entry.wants_all_leads for entry in entries) else 0
    return _tell(tables[shown], paths[shown])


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
            tqdm.write(f"note: {message}", sys.stderr)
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
