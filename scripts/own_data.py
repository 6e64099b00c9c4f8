"""Cohorts such as a user brings, and the parameters that rerun a notebook on each."""

import numpy as np
import pandas as pd

import ecg_helpers as eh
from benchmarks import datasets
from ecg_helpers.io.formats.wfdb_records import read_annotations


def written(rows, folder):
    pd.DataFrame(rows).to_csv(folder / "manifest.csv", index=False)
    return str(folder / "manifest.csv")


def one_recording(folder):
    path = str(datasets.headers("mitdb", "101")[0])
    return {"recordings": path, "prototype": "general", "steps": 10_000}


def holters(folder):
    rows = [{"file": h, "subject": h.stem, "end_s": 60} for h in datasets.headers("mitdb")]
    return {"manifest": written(rows, folder), "channel": "0", "steps": 10_000}


def simulated_infants(folder):
    rows = pd.read_csv(eh.simulate.infant_cohort(folder, seconds=10, fs_hz=500))
    number = rows["subject"].str[1:].astype(int)
    rows["sex"], rows["birth weight"] = np.where(number % 2, "f", "m"), 2.5 + number % 7 / 5
    rows["group"] = np.where(number % 3, "term", "preterm")
    events_path, edits_path = str(folder / "events.csv"), str(folder / "edits.csv")
    rows[["file"]].assign(onset=1, duration=9, trial_type="rest").to_csv(events_path, index=False)
    edit = rows[["file"]][:1].assign(time_s=1, action="exclude", end_s=2)
    edit.to_csv(edits_path, index=False)
    chosen = {"segments": "rest", "events": events_path, "edits": edits_path, "polarity": "upright"}
    design = {"covariates": "sex,birth weight", "group": "group"}
    return {"manifest": written(rows, folder)} | design | chosen


def events(folder):
    rows = [{"file": header, "channel": "0"} for header in datasets.headers("afpdb")[:14]]
    for header in datasets.headers("cudb")[:20]:
        time_s, symbols, _ = read_annotations(header, "atr")
        rows += [{"file": header, "event_s": onset_s} for onset_s in time_s[symbols == "["][:1]]
    return {"manifest": written(rows, folder), "repeats": 2}


def breaths(folder):
    """Real patients, with two made-up conditions that have no duration."""
    table = pd.read_csv(datasets.local("breathing") / "events.csv")
    files = table["file"].unique()
    halves = [(file, *half) for file in files for half in ((0, 0, "early"), (240, 0, "late"))]
    pd.concat([table, pd.DataFrame(halves, columns=table.columns)]).to_excel(
        path := folder / "events.xlsx", index=False
    )
    manifest = written([{"file": datasets.local("breathing") / file} for file in files], folder)
    labels = {"conditions": "early,late", "until": "late", "label": "inspiration"}
    return {"manifest": manifest, "events": str(path), "bands": "adult"} | labels


def patients(folder):
    """Real twelve-lead ECGs, the first of which is also followed step by step."""
    records = datasets.ptb_xl_records().query("not evaluation_only")[:30]
    rows = records[["header", "patient_id", "age", "sex"]]
    manifest = written(rows.set_axis(["file", "subject", "age", "female"], axis=1), folder)
    return {
        "manifest": manifest,
        "outcomes": "age,female",
        "recording": str(rows["header"].iloc[0]),
    }


RERUNS = {
    "03": [one_recording, holters],
    "04": [simulated_infants],
    "07": [events],
    "08": [breaths],
    "09": [patients],
}
