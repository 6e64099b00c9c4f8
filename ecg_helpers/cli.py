"""The ``ecg-helpers`` command."""

import argparse
import gc
import io
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .base.choices import BEAT_TIME_UNITS, DATABASES, DETECTORS, METHODS, POLARITIES, RR_UNITS
from .base.errors import ECGError
from .base.version import __version__

FAILED, WRONG_CALL, INTERRUPTED = 1, 2, 130
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class _StoreLast(argparse.Action):
    """Keep a flag's value. If the flag is repeated, say that only its last value counts."""

    given = False

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        if flag and self.given:
            print(
                f"note: {flag} is repeated; only its last value, {value}, counts.", file=sys.stderr
            )
        self.given = True
        setattr(namespace, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any):
        # A shortened flag would break when a later release adds one like it.
        super().__init__(allow_abbrev=False, **options)
        self.register("action", None, _StoreLast)

    def error(self, message: str) -> NoReturn:
        self.exit(WRONG_CALL, f"{self.prog}: {message} (see --help)\n")


def _cohort_command(commands: Any, name: str, summary: str) -> Any:
    """Add a command that takes recordings; return the function that adds its own settings."""
    parser = commands.add_parser(name, help=summary, description=summary)
    add = parser.add_argument
    add("sources", nargs="*", metavar="FILE", help="recordings, or folders to search")
    add("--manifest", help="a CSV or .xlsx file with a row for each recording or segment")
    add("--example", action="store_true", help="use five minutes of real ECG that come installed")
    add("-o", "--output-dir", required=True, type=Path, help="the folder for the results")
    add("--fs", type=float, metavar="HZ", help="the rate of files that do not state theirs")
    add("--unit", help="uV, mV, V, nV or counts; it overrules the file's")
    if name in ("hrv", "response"):
        add("--rr-unit", choices=RR_UNITS, help="read bare columns as RR intervals, in this unit")
        add("--beat-times", choices=BEAT_TIME_UNITS, help="read lists of beat times, in this unit")
        add("--annotations", metavar="EXT", help="take beats from WFDB annotations, such as atr")
    every = "; or all, for every lead" * (name in ("fit", "twa"))
    add("--channel", help=f"the ECG's name, or its position from 0{every}")
    for flag, metavar, summary in (
        ("--segments", "PATTERN", "analyse each event whose label matches"),
        ("--until", "PATTERN", "what ends a segment that has no duration (any event)"),
        ("--events", "FILE", "a table of events, in place of the files' annotations"),
        ("--edits", "PATH", "apply the edits that a report saved: a file, or a folder of them"),
    ):
        add(flag, action="append", metavar=metavar, help=f"{summary}; may be repeated")
    add("--jobs", type=int, metavar="N", help="cores to use (all)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("-q", "--quiet", action="store_true", help="show no progress bar")
    parser.set_defaults(settings=(names := []), rr_unit=None, beat_times=None, annotations=None)

    def setting(flag: str, **options: Any) -> None:
        names.append(add(flag, **options).dest)  # left at None, the function's default holds

    return setting


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ecg-helpers", description="ECG research tools. They diagnose nobody.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    add = _cohort_command(commands, "fit", "Fit six lognormal waves to every beat.")
    add("--prototype", help="general, general-0.2, general-0.1, paper or a TOML file (general)")
    add("--method", choices=METHODS, help="how to fit (solver)")
    add("--policy", metavar="FILE", help="a PPO policy of your own, or paper-ppo")
    add("--detector", choices=DETECTORS, help="what finds the R peaks (network)")
    add(
        "--polarity",
        choices=POLARITIES,
        help="which way up; auto keeps a standard lead's sign (auto)",
    )
    add("--highpass-hz", type=float, metavar="HZ", help="the baseline filter's corner (0.5)")
    add("--min-beats", type=int, metavar="N", help="reject a recording with fewer (4)")
    add("--min-snr-db", type=float, metavar="DB", help="leave poorer fits out of means (5)")
    add("--min-segment-snr-db", type=float, metavar="DB", help="reject by segment SNR (paper: 5)")

    add = _cohort_command(commands, "hrv", "Write heart-rate variability, by window and condition.")
    add("--window", dest="window_s", type=float, metavar="SECONDS", help="a row for each window")
    add("--bands", help="adult, child, infant, or limits in Hz such as 0.04,0.15,0.4 (adult)")
    add("--detector", choices=(*DETECTORS, "hamilton"), help="what finds the R peaks (network)")
    add("--intervals", choices=("normal", "all"), help="between normal beats, or all (normal)")
    add(
        "--no-complexity",
        dest="complexity",
        action="store_const",
        const=False,
        help="leave out sample entropy and DFA, which can take half of the time",
    )

    add = _cohort_command(commands, "response", "Write the heart period around each event.")
    add("--label", action="append", metavar="PATTERN", help="events to take; may be repeated (all)")
    add("--before", dest="before_s", type=float, metavar="SECONDS", help="before each event (2)")
    add("--after", dest="after_s", type=float, metavar="SECONDS", help="after each event (5)")
    add("--step", dest="step_s", type=float, metavar="SECONDS", help="between rows (0.1)")
    add("--detector", choices=DETECTORS, help="what finds the R peaks (network)")
    add("--intervals", choices=("normal", "all"), help="between normal beats, or all (normal)")

    add = _cohort_command(commands, "twa", "Write T-wave alternans, by window and by recording.")
    add("--surrogates", type=int, metavar="N", help="reshufflings behind each p-value (199)")
    add("--seed", type=int, help="seeds the reshuffling (0)")

    data = commands.add_parser("data", help="Get public recordings.")
    verbs = data.add_subparsers(dest="verb", required=True)
    add = verbs.add_parser("fetch", help="Get records from PhysioNet.").add_argument
    add("database", choices=DATABASES)
    add("records", nargs="*", metavar="RECORD", help="the records to get (all)")
    add("--minutes", type=float, default=10, help="how much of each NSRDB record to get (10)")
    add("--cache", metavar="FOLDER", help="where to keep them (ECG_HELPERS_DATA)")
    add("--url", help="a mirror of https://physionet.org/files (ECG_HELPERS_URL)")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command; return 0, or 1 if any recording failed, or 2 for a wrong call."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # its encoding may lack a letter of a file's name
            stream.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(argv)
    try:
        from .commands import run  # only now, since this takes a second or two

        return run(args)
    except ECGError as error:
        print(f"error: {error}", file=sys.stderr)
        return FAILED if args.command == "data" else WRONG_CALL
    except OSError as error:
        name = error.filename2 or error.filename or "the results"
        print(
            f"error: cannot write {name}: {error.strerror or error}; close it if it is open, "
            "or choose another folder.",
            file=sys.stderr,
        )
        return FAILED
    except KeyboardInterrupt:
        print("Stopped. What was finished is kept.", file=sys.stderr)
        return INTERRUPTED


def program() -> int:
    """Run `main` in a process of its own, which then ends.

    The libraries make many objects that never become garbage. Searching them while they are
    imported, and again at the exit, would take a fifth of a short command's time.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = main()
    gc.freeze()
    return status
