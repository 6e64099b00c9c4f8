"""The real recordings that benchmarks, scripts and tests share, and their annotations."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

import ecg_helpers as eh
from ecg_helpers.io._wfdb import BEAT_SYMBOLS
from ecg_helpers.io.manifest import list_entries
from ecg_helpers.io.reading import load

ROOT = Path(__file__).parents[1]
DERIVED = ROOT / "data" / "derived"
DATA = Path(os.environ.get("ECG_HELPERS_TEST_DATA", ROOT.parent / "shared" / "data"))
PHYSIONET = DATA / "physionet"
DEVICE_BPM = {"actiwave.edf": 103, "apple_watch.csv": 76, "opensignals.txt": 78}
DEVICE_BPM |= {"biopac.acq": 67.5, "polar_h10.csv": 86}


def headers(database):
    return sorted((PHYSIONET / database).rglob("*.hea"))


def read(path, channel=None):
    """Read without warning of what was assumed."""
    return load(path, None, None, channel)


def cohort(name):
    """Return the rows of a folder's manifest, and their recordings."""
    return [(e.columns, e.read()) for e in list_entries(manifest=DATA / name / "manifest.csv")]


def fit_sets():
    return {
        "preterm": [recording for _, recording in cohort("preterm")],
        "children": [recording for _, recording in cohort("children")],
        "actiwave": [read(DATA / "devices" / "actiwave.edf")],
        "LUDB ii": [read(header, "ii") for header in headers("ludb")],
    }


def normal_epochs(recordings, most):
    """Return up to `most` evenly spaced normal beats of each recording that has a heartbeat."""
    epochs = []
    for recording in recordings:
        with suppress(eh.ECGError):
            found = eh.beats.find_beats(recording).epochs()
            epochs.append(found[:: len(found) // most + 1])
    return epochs


def held_out_people():
    """Return the beats of each recording of people whom no shipped policy was trained on."""
    infant = [recording for row, recording in cohort("preterm") if row["subject"] == "infant2"]
    sets = fit_sets()
    short, long = sets["LUDB ii"] + sets["children"][1::2], sets["actiwave"] + infant
    return normal_epochs(short, 10) + normal_epochs(long, 100)


def policy_beats():
    """Return real beats to train a policy on, and those of other people."""
    infant = [recording for row, recording in cohort("preterm") if row["subject"] == "infant1"]
    children = [DATA / "children" / row["file"] for row, _ in cohort("children")][::2]
    short = [
        read(h, lead)
        for h in headers("challenge-2021") + children
        for lead in ("I", "II", "V2", "V5")
    ]
    long = infant + [read(header, 0).crop(0, 300) for header in headers("mitdb") + headers("afpdb")]
    return np.vstack(normal_epochs(short, 10) + normal_epochs(long, 100)), np.vstack(
        held_out_people()
    )


def annotated_beats(header):
    """Return the times and labels of a record's annotated beats."""
    marks = wfdb.rdann(str(header.with_suffix("")), "atr")
    is_beat = np.isin(marks.symbol, BEAT_SYMBOLS)
    return marks.sample[is_beat] / marks.fs, np.array(marks.symbol)[is_beat]


def ludb_marks(header):
    """Return the cardiologists' marks on lead ii in seconds, a row for each QRS complex."""
    marks = wfdb.rdann(str(header.with_suffix("")), "ii")
    symbols, times = ["", *marks.symbol, ""], np.r_[np.nan, marks.sample / 500, np.nan]
    found = [
        (
            symbols[i],
            times[i - 1] if symbols[i - 1] == "(" else np.nan,
            times[i],
            times[i + 1] if symbols[i + 1] == ")" else np.nan,
        )
        for i in range(len(symbols))
        if symbols[i] in ("p", "N", "t")
    ]
    none = ("", np.nan, np.nan, np.nan)
    rows = []
    for before, (kind, onset, r, end), after in zip(
        [none, *found], found, [*found[1:], none], strict=False
    ):
        p, t = before if before[0] == "p" else none, after if after[0] == "t" else none
        if kind == "N":
            rows.append((r, p[2], t[2], onset - p[1], end - onset, t[3] - onset))
    table = pd.DataFrame(
        rows, columns=["time_s", "p_peak_s", "t_peak_s", "pr_ms", "qrs_ms", "qt_ms"]
    )
    table[["pr_ms", "qrs_ms", "qt_ms"]] *= 1000
    return table


def f1_score(found_s, true_s, tolerance_s=0.15):
    """Return F1, with each true beat matched at most once."""
    nearest = np.abs(np.subtract.outer(found_s, true_s)).argmin(axis=1)
    hits = len(set(nearest[np.abs(found_s - true_s[nearest]) <= tolerance_s]))
    return 2 * hits / (len(found_s) + len(true_s))
