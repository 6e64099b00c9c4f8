"""Whole commands on large inputs, start-up and reports included. It needs Linux or macOS."""

import os
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import edfio
import numpy as np
import pandas as pd

import ecg_helpers as eh
from ecg_helpers.features.denoising import resample

from . import datasets
from .speed import timed

# A small parent reports its child's peak memory, which a fork of this process would inflate.
_WATCH = """import resource, subprocess, sys
assert subprocess.run(sys.argv[2:], stdout=subprocess.DEVNULL).returncode <= int(sys.argv[1])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def measured(*arguments, may_refuse=False):
    """Run Python; return seconds, and the largest process's peak memory in GB."""
    command = [
        sys.executable,
        "-c",
        _WATCH,
        str(int(may_refuse)),
        sys.executable,
        *map(str, arguments),
    ]
    seconds, peak = timed(lambda: subprocess.check_output(command), 1)
    return seconds, int(peak) / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def command(*arguments, **options):
    return measured("-m", "ecg_helpers", *arguments, "--quiet", **options)


def start():
    """Seconds for the command to answer, and for its first fit, with compilation."""
    rows = {"python alone": ["-c", ""]} | {f: ["-m", "ecg_helpers", f] for f in ("--version", "-h")}
    run = partial(subprocess.check_output, stderr=subprocess.DEVNULL)
    found = {name: timed(partial(run, [sys.executable, *row]), 5)[0] for name, row in rows.items()}
    with TemporaryDirectory() as folder:
        for name in ("first fit", "second fit"):
            call = [
                sys.executable,
                *["-m", "ecg_helpers", "fit", "--example", "-o"],
                f"{folder}/{name}",
            ]
            found[name] = timed(
                partial(run, call, env=os.environ | {"NUMBA_CACHE_DIR": folder}), 1
            )[0]
    return pd.Series(found).to_frame("seconds")


def clinical():
    """Lead II of 100 LUDB files. NeuroKit2 has the signals in memory, and writes nothing."""
    import neurokit2 as nk

    headers = datasets.headers("ludb")
    signals = [datasets.read(header, "ii").signal_uv / 1000 for header in headers]

    def peer(some):
        for signal in some:
            with suppress(Exception):
                nk.ecg_process(signal, 500)

    with TemporaryDirectory() as folder:
        command("fit", "--example", "-o", folder), peer(signals[:1])
        runs = (
            command("fit", *headers, "-o", f"{folder}/{i}", may_refuse=True)[0] for i in range(3)
        )
        ours, theirs = np.min(
            [(seconds, timed(partial(peer, signals), 1)[0]) for seconds in runs], 0
        )
        kb = max(page.stat().st_size for page in Path(folder, "0").glob("*/report.html")) / 1000
    return pd.DataFrame(
        [[ours, theirs, theirs / ours, kb]],
        ["LUDB"],
        ["seconds", "neurokit2_s", "times", "largest_report_kb"],
    )


def day():
    """Real MIT-BIH records joined into a 256 Hz EDF. The peer only reads it and finds R peaks."""
    records = [datasets.read(header, 0).signal_uv for header in datasets.headers("mitdb")]
    signal, rows = resample(np.concatenate(records), 360, 256), {}
    peer = "import edfio, sleepecg, sys; sleepecg.detect_heartbeats(edfio.read_edf(sys.argv[1]).signals[0].data, 256)"  # noqa: E501
    with TemporaryDirectory() as folder:
        command("fit", "--example", "-o", folder)
        for hours in (2.4, 24):
            samples, path = (
                np.resize(signal, round(hours * 3600) * 256),
                Path(folder, f"{hours}.edf"),
            )
            edfio.Edf([edfio.EdfSignal(samples, 256, label="ECG", physical_dimension="uV")]).write(
                path
            )
            found = *command("fit", path, "-o", folder), *measured("-c", peer, path)
            rows[f"{hours} h"] = (
                pd.read_csv(Path(folder, "recordings.csv"))["n_beats"].sum(),
                *found,
            )
    return pd.DataFrame(rows, ["beats", "seconds", "gb", "sleepecg_s", "sleepecg_gb"]).T


def cohort():
    """A simulated cohort of 1,024 Hz files with at least the paper's 751,510 beats."""
    with TemporaryDirectory() as folder:
        manifest = eh.simulate.infant_cohort(folder, seconds=2560)
        found = command("fit", "--manifest", manifest, "-o", Path(folder, "out"))
        table = pd.read_csv(Path(folder, "out", "recordings.csv"))
    return pd.DataFrame(
        [[len(table), table["n_beats"].sum(), *found]], columns=["files", "beats", "seconds", "gb"]
    )


def slices():
    """The thesis's pipeline on 1,500 simulated 30-second slices, in 75 files at 1,024 Hz."""
    rows = {}
    with TemporaryDirectory() as folder:
        flags = "--manifest", eh.simulate.two_group_cohort(folder, seconds=600), "--window", 30
        for detector in ("hamilton", "sleepecg"):
            found = command("hrv", *flags, "--detector", detector, "-o", folder)
            rows[detector] = len(pd.read_csv(Path(folder, "hrv.csv"))), *found
    return pd.DataFrame(rows, ["slices", "seconds", "gb"]).T
