"""The real recordings that benchmarks, scripts and tests share, and their annotations."""

import os
import re
import tomllib
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

import ecg_helpers as eh
from ecg_helpers.beats.marks.network import MARKS
from ecg_helpers.io.formats.wfdb_records import BEAT_SYMBOLS
from ecg_helpers.io.manifest import list_entries
from ecg_helpers.io.physionet import Unavailable
from ecg_helpers.io.reading import load_nominal

ROOT = Path(__file__).parents[1]
DERIVED = ROOT / "data" / "derived"
DATA = Path(os.environ.get("ECG_HELPERS_TEST_DATA", ROOT.parent / "shared" / "data"))
if (DATA / "physionet").is_dir():  # otherwise the user's own cache serves
    os.environ.setdefault("ECG_HELPERS_DATA", str(DATA / "physionet"))
RECORDS = tomllib.loads(Path(__file__).with_name("records.toml").read_text(encoding="utf-8"))
RECORDS = {database: names.split() for database, names in RECORDS.items()}
RECORDS["ptb-xl"] = [f"{int(number):05}_hr" for number in RECORDS["ptb-xl"]]
NOT_FETCHED = {
    "children": "23 children's ECGs from ZZU pECG",
    "preterm": "ten excerpts of two preterm infants' ECG",
    "handheld": "635 handheld ECGs from PhysioNet's 2017 challenge",
    "breathing": "seven CapnoBase patients, with their beats and breaths",
    "devices": "files from six recorders",
    "../cases": "small files in other programs' formats",
    "physionet/twadb/1.0.0/ranks.csv": "the reference ranks of the 2008 challenge",
}
LIST_S = 4 * 3600  # how much of each list of intervals is used
LEADS = ("i", "ii", "iii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6")
HELD_OUT_EVERY = {"ludb": 4, "qtdb": 3, "challenge-2021": 4, "mitdb": 3, "svdb": 3, "cudb": 3}
# The classes of AAMI EC57, but for escape beats from above the ventricles, which are in none.
BEAT_CLASSES = {"normal": "NLRB", "supraventricular": "AaJS", "ventricular": "VE"}
# SNOMED codes: atrial fibrillation and flutter; sinus rhythm, slow, fast or irregular.
WITHOUT_P = {"164889003", "164890007"}
WITH_P = {"426783006", "426177001", "427084000", "427393009"}
BUNDLE_BRANCH_BLOCKS = {"59118001", "164909002"}  # right, and left
DEVICE_BPM = {"actiwave.edf": 103, "apple_watch.csv": 76, "opensignals.txt": 78}
DEVICE_BPM |= {"biopac.acq": 67.5, "polar_h10.csv": 86}


def headers(database, names=None):
    """Return the records that the project uses, and fetch those that are not in the cache."""
    return sorted(eh.fetch(database, names or RECORDS.get(database)))


def local(name):
    """Return the path of something that `data fetch` cannot get."""
    path = Path(os.path.normpath(DATA / name))
    if not path.exists():
        raise Unavailable(
            f"{path} is missing. It holds {NOT_FETCHED[name]}, which cannot be fetched; "
            "see data/README.md."
        )
    return path


@contextmanager
def or_skipped(what):
    """Say why some work is left out, if its data are not to be had."""
    try:
        yield
    except Unavailable as error:
        print(f"Skipped {what}: {error}", flush=True)


def available(**makers):
    """Make each named set of recordings that can be had."""
    sets = {}
    for name, make in makers.items():
        with or_skipped(name):
            sets[name] = make()
    if not sets:
        raise Unavailable(f"none of its sets of recordings can be had: {', '.join(makers)}.")
    return sets


def read(path, channel=None):
    """Read without warning. Counts get WFDB's nominal size, to be pooled with others' µV."""
    return load_nominal(path, channel)


def cohort(name):
    """Return the rows of a folder's manifest, and their recordings."""
    return [(e.columns, e.read()) for e in list_entries(manifest=local(name) / "manifest.csv")]


def device(name):
    return read(local("devices") / name)


def normal_beats(recordings, most):
    """Return the epochs and RR intervals of up to `most` normal beats of each recording."""
    found = []
    for recording in recordings:
        with suppress(eh.ECGError):
            beats = eh.beats.find_beats(recording)
            ok = np.flatnonzero(beats.status == "ok")
            chosen = ok[:: len(ok) // most + 1]
            found.append((beats.epochs(chosen), beats.rr_s[chosen]))
    return found


def held_out_people():
    """Return the beats of each recording of people whom no shipped policy was trained on."""
    infant, children = young(held_out=True)
    short = [read(h, "ii") for h in headers("ludb")] + [read(h, "II") for h in children]
    return normal_beats(short, 10) + normal_beats([device("actiwave.edf"), *infant], 100)


def policy_beats():
    """Return each recording's beats: to train a policy on, to tune it by, and to test it."""
    infant, children = young(held_out=False)
    patients = headers("challenge-2021")
    long = infant + [read(header, 0).crop(0, 300) for header in headers("mitdb") + headers("afpdb")]
    training, validation = (
        normal_beats([read(h, lead) for h in some for lead in ("I", "II", "V2", "V5")], 10)
        for some in ([h for h in patients if h not in patients[1::8]] + children, patients[1::8])
    )
    return training + normal_beats(long, 100), validation, held_out_people()


def annotated_beats(header):
    """Return the times and labels of a record's annotated beats."""
    marks = wfdb.rdann(str(header.with_suffix("")), "atr")
    is_beat = np.isin(marks.symbol, BEAT_SYMBOLS)
    return marks.sample[is_beat] / marks.fs, np.array(marks.symbol)[is_beat]


def f1_score(found_s, true_s, tolerance_s=0.15):
    """Return F1, with each true beat matched at most once."""
    nearest = np.abs(np.subtract.outer(found_s, true_s)).argmin(axis=1)
    hits = len(set(nearest[np.abs(found_s - true_s[nearest]) <= tolerance_s]))
    return 2 * hits / (len(found_s) + len(true_s))


def people(database, held_out):
    """Return the headers of those who are left out of all learning, or of the others."""
    every = HELD_OUT_EVERY[database]
    return [h for i, h in enumerate(headers(database)) if (i % every == 1) == held_out]


def wave_marks(header, extension):
    """Return annotated marks in seconds, a row for each QRS complex, with its `symbol`."""
    found = wfdb.rdann(str(header.with_suffix("")), extension)
    symbols, times = ["", *found.symbol, ""], np.r_[np.nan, found.sample / found.fs, np.nan]
    rows, p = [], {}
    for i, symbol in enumerate(symbols[1:-1], 1):
        onset = times[i - 1] if symbols[i - 1] == "(" else np.nan
        end = times[i + 1] if symbols[i + 1] == ")" else np.nan
        if symbol == "p":
            p = {"p_onset": onset, "p_peak": times[i], "p_end": end}
        elif symbol in BEAT_SYMBOLS:
            qrs = {"qrs_onset": onset, "qrs_peak": times[i], "qrs_end": end}
            rows.append(
                {"symbol": symbol} | qrs | (p if times[i] - p.get("p_peak", 0) < 0.6 else {})
            )
            p = {}
        elif symbol == "t" and rows and times[i] - rows[-1]["qrs_peak"] < 0.8:
            rows[-1] = {"t_onset": onset, "t_peak": times[i]} | rows[-1] | {"t_end": end}
    return pd.DataFrame(rows, columns=["symbol", *MARKS]).astype(dict.fromkeys(MARKS, float))


def diagnosed_p(header):
    """Return whether a Challenge 2021 patient's rhythm has P waves, or NaN if that is unclear."""
    codes = set(re.search(r"(?m)^# ?Dx: *(\S+)", header.read_text())[1].split(","))
    has, lacks = bool(codes & WITH_P), bool(codes & WITHOUT_P)
    return float(has) if has != lacks else np.nan


def two_days():
    """Yield the headers of each ECG-ID volunteer's first day and second day, if there are two.

    These people are for evaluation only. Nothing may be learned from them or tuned on them.
    """
    for _, own_headers in groupby(headers("ecgiddb"), lambda header: header.parent):
        headers_by_day = {}
        for header in own_headers:
            day, month, year = re.search(r"date: (\d+)\.(\d+)\.(\d+)", header.read_text()).groups()
            headers_by_day.setdefault((year, month, day), []).append(header)
        if len(headers_by_day) > 1:
            yield [headers_by_day[date] for date in sorted(headers_by_day)[:2]]


def ptb_xl_records():
    """Return the rows of PTB-XL's table for the records that the project uses, with `header`."""
    found = headers("ptb-xl")
    table = pd.read_csv(found[0].parents[2] / "ptbxl_database.csv", index_col="ecg_id")
    records = table.loc[[int(header.stem[:5]) for header in found]].assign(header=found)
    return records.assign(evaluation_only=records["patient_id"] % 4 == 0)


def ptb_xl(held_out):
    """Return the headers of PTB-XL's patients who are for evaluation only, or of the others.

    Nothing may be learned from, or tuned on, a patient whose number divides by 4.
    """
    records = ptb_xl_records()
    return list(records["header"][records["evaluation_only"] == held_out])


def handheld(held_out):
    """Return the header and label of each handheld ECG that is for evaluation only, or is not.

    Nothing may be learned from, or tuned on, a record whose number divides by 4.
    """
    folder = local("handheld")
    records = pd.read_csv(folder / "manifest.csv")[["file", "label"]].to_numpy()
    return [(folder / f, label) for f, label in records if (int(f[1:6]) % 4 == 0) == held_out]


def preterm_infant(held_out):
    return [rec for row, rec in cohort("preterm") if row["subject"] == f"infant{1 + held_out}"]


def child_headers(held_out):
    folder = local("children")
    files = pd.read_csv(folder / "manifest.csv")["file"]
    return [folder / file for file in files[int(held_out) :: 2]]


def young(held_out):
    """Return one preterm infant's recordings, and the headers of every other child."""
    return preterm_infant(held_out), child_headers(held_out)


def unmarked_leads():
    """Yield leads of people who may be learned from, and who have no wave marks."""
    infant, children = young(held_out=False)
    yield from infant * 8
    yield from [read(header, lead) for header in children for lead in range(4)] * 4
    for i, header in enumerate(headers("challenge-2021")):
        yield from (read(header, lead) for lead in (1, i % 12))


def noise(kind, channel, held_out):
    """Return NSTDB's `em`, `ma` or `bw` noise. Its second half is left out of all learning.

    That of `em` is no real test, since the recording repeats itself.
    """
    whole = read(headers("nstdb", kind)[0], channel)
    return whole.crop(900, 1800) if held_out else whole.crop(0, 900)


def healthy_lists(some=slice(None)):
    """Yield the path of each healthy person's list of intervals, and their age, if it is known."""
    paths = headers("rr-interval-healthy-subjects")
    ages = pd.read_csv(paths[0].with_name("patient-info.csv"), index_col=0)["Age (years)"].dropna()
    yield from ((path, ages[int(path.stem)]) for path in paths[some] if int(path.stem) in ages)


def interval_lists(held_out):
    """Yield the RR intervals in seconds of healthy people, with their age. Half are held out."""
    for path, years in healthy_lists(slice(int(held_out), None, 2)):
        rr_ms = pd.to_numeric(pd.Series(path.read_text().split()), errors="coerce").dropna()
        yield rr_ms[rr_ms.cumsum() - rr_ms < 1000 * LIST_S].to_numpy() / 1000, years
