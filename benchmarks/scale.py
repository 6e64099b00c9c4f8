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
    """100 LUDB files, by leads. NeuroKit2 has the signals in memory, and writes nothing."""
    import neurokit2 as nk

    headers, rows = datasets.headers("ludb"), {}

    def peer(some):
        for signal in some:
            with suppress(Exception):
                nk.ecg_process(signal, 500)

    with TemporaryDirectory() as folder:
        command("fit", "--example", "-o", folder)
        for channel, leads in {"ii": ["ii"], "all": datasets.LEADS}.items():
            signals = [datasets.read(h, lead).signal_uv / 1000 for h in headers for lead in leads]
            peer(signals[:1])
            outs = [Path(folder, f"{channel}{i}") for i in range(3)]
            arguments = "fit", *headers, "--channel", channel, "-o"
            ours = min(command(*arguments, out, may_refuse=True)[0] for out in outs)
            theirs = timed(partial(peer, signals), 3 if channel == "ii" else 1)[0]
            kb = max(page.stat().st_size for page in outs[0].glob("*/report.html")) / 1000
            rows[channel] = ours, theirs, theirs / ours, kb
    return pd.DataFrame(rows, ["seconds", "neurokit2_s", "times", "largest_report_kb"]).T


def _joined_records():
    """Return the MIT-BIH records end to end, in µV at 360 Hz."""
    headers = datasets.headers("mitdb")
    return np.concatenate([datasets.read(header, 0).signal_uv for header in headers])


def _manifest(path, starts_s):
    """Write a manifest of one-minute segments beside a file."""
    rows = pd.DataFrame({"file": path.name, "start_s": starts_s, "end_s": np.add(starts_s, 60)})
    rows.to_csv(manifest := path.with_name("manifest.csv"), index=False)
    return manifest


def _write_edf(path, samples):
    edfio.Edf([edfio.EdfSignal(samples, 256, label="ECG", physical_dimension="uV")]).write(path)


def day():
    """Real MIT-BIH records joined into a 256 Hz EDF. The peer only reads it and finds R peaks."""
    signal, rows = resample(_joined_records(), 360, 256), {}
    peer = "import edfio, sleepecg, sys; sleepecg.detect_heartbeats(edfio.read_edf(sys.argv[1]).signals[0].data, 256)"  # noqa: E501
    with TemporaryDirectory() as folder:
        command("fit", "--example", "-o", folder)

        def fit(*inputs, **options):
            seconds_and_gb = command("fit", *inputs, "-o", folder, **options)
            return pd.read_csv(Path(folder, "recordings.csv"))["n_beats"].sum(), *seconds_and_gb

        for hours in (2.4, 24):
            path = Path(folder, f"{hours}.edf")
            _write_edf(path, np.resize(signal, round(hours * 3600) * 256))
            rows[f"{hours} h"] = *fit(path), *measured("-c", peer, path)
        minutes = _manifest(path, 3600 * np.array([1, 7, 13, 19]))
        rows["4 minutes of the 24 h"] = *fit("--manifest", minutes, may_refuse=True), np.nan, np.nan
    return pd.DataFrame(rows, ["beats", "seconds", "gb", "sleepecg_s", "sleepecg_gb"]).T


def day_hrv(repeats=3):
    """`hrv --window 300` on that day, beside `fit`. The best of three runs, which alternate."""
    samples = np.resize(resample(_joined_records(), 360, 256), 24 * 3600 * 256)
    hrv = "hrv", "--window", 300
    calls = {"fit": ["fit"], "hrv": hrv, "hrv --no-complexity": [*hrv, "--no-complexity"]}
    with TemporaryDirectory() as folder:
        _write_edf(path := Path(folder, "day.edf"), samples)
        for name in ("fit", "hrv"):
            command(name, "--example", "-o", folder)
        seconds = [
            [command(*call, path, "-o", f"{folder}/{i}")[0] for call in calls.values()]
            for i in range(repeats)
        ]
    best_s = np.min(seconds, axis=0)
    return pd.DataFrame({"seconds": best_s, "share of fit": best_s / best_s[0]}, list(calls))


def _write_csv(path, hours, with_time=True):
    signal_mv = _joined_records()[: round(hours * 3600 * 360)] / 1000
    columns = {"time_s": np.arange(len(signal_mv)) / 360} if with_time else {}
    pd.DataFrame(columns | {"ecg_mV": signal_mv}).to_csv(path, index=False, float_format="%.4f")


def segments(repeats=5):
    """Two real hours in a CSV: whole, and as 20 segments of a minute. The best of five runs."""
    with TemporaryDirectory() as folder:
        _write_csv(path := Path(folder, "ecg.csv"), hours=2)
        inputs = [path], ["--manifest", _manifest(path, 360 * np.arange(20))]
        command("fit", "--example", "-o", folder)
        fit = partial(command, "fit", may_refuse=True)  # a noisy minute is fitted, then rejected
        seconds = [
            [fit(*own, "-o", f"{folder}/{k}-{i}")[0] for k, own in enumerate(inputs)]
            for i in range(repeats)
        ]
        n_fitted = pd.read_csv(Path(folder, "1-0", "recordings.csv"))["n_beats"].count()
    whole_s, segments_s = np.min(seconds, axis=0)
    row = {"whole_s": whole_s, "segments_s": segments_s, "ratio": segments_s / whole_s}
    return pd.DataFrame([row | {"segments_fitted": n_fitted}], ["fit"])


def csv_memory():
    """Peak memory in reading two real hours, beyond the imports', in sizes of the file."""
    imports = "import sys, pandas, ecg_helpers.io as io; "
    readers = {"ours": "io.read(sys.argv[1], fs_hz=360)", "pandas": "pandas.read_csv(sys.argv[1])"}
    _, imports_gb = measured("-c", imports)
    rows = {}
    with TemporaryDirectory() as folder:
        for layout, with_time in (("time and mV", True), ("mV alone", False)):
            _write_csv(path := Path(folder, "ecg.csv"), 2, with_time)
            rows[layout] = {"mb": path.stat().st_size / 1e6}
            for name, code in readers.items():
                _, peak_gb = measured("-c", imports + code, path)
                rows[layout][name] = 1000 * (peak_gb - imports_gb) / rows[layout]["mb"]
    return pd.DataFrame(rows).T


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
        for detector in ("hamilton", "network"):
            found = command("hrv", *flags, "--detector", detector, "-o", folder)
            rows[detector] = len(pd.read_csv(Path(folder, "hrv.csv"))), *found
    return pd.DataFrame(rows, ["slices", "seconds", "gb"]).T
