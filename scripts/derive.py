"""Rebuild data/derived and figures/ from the raw records: python -m scripts.derive [--train]."""

import argparse
import ast
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import ecg_helpers as eh
from benchmarks import breathing, datasets, repeatability
from benchmarks.datasets import DERIVED, LIST_S, ROOT, or_skipped
from ecg_helpers.base.tables import to_csv
from ecg_helpers.cohort.windows import measure_hrv
from ecg_helpers.features.intervals import listed, reason_to_skip
from ecg_helpers.features.variability import unbroken
from ecg_helpers.io.entry import Entry
from ecg_helpers.io.formats.wfdb_records import read_annotations
from ecg_helpers.io.manifest import list_entries
from ecg_helpers.pipeline.table import MEAN_COLUMNS
from ecg_helpers.studies import autism, markers, vf
from ecg_helpers.studies.age.cohort import measure_recordings
from ecg_helpers.studies.vf.windows import rhythm_features

from .run_notebooks import execute

TRAINING = [
    "fit_dipoles",
    "train_beats",
    "train_timing",
    "train_marks",
    "make_general",
    "train_policies paper --profile paper",
    "train_policies paper --search",
    "train_policies general --search",
    "train_policies paper",
    "train_policies general",
    "ablate_twa",
]
FROM_PHYSIONET = ("fit_dipoles", "ablate_twa")  # the others need more
FIGURES = {  # the notebooks that draw what figures/ holds, and their parameters
    "00_start_here": (["six_waves"], {}),
    "03_ppo_training": (["shipped_training"], {}),
    "07_vf_ann": (["checks", "windows"], {"raw": True}),
}


def age_means(entries):
    means, _ = measure_recordings(entries, {}, None, False)
    return means[["subject", "age_months", "n_ok", "mean_hr_bpm", *MEAN_COLUMNS]]


def age_children():
    entries = list_entries(manifest=datasets.local("children") / "manifest.csv")
    return age_means(entries)


def age_chapman():
    entries = []
    for header in datasets.headers("challenge-2021"):
        years = re.search(r"(?m)^# ?Age: *(\d+)", header.read_text())
        if years and "chapman_shaoxing" in header.parts:
            row = {"file": header.name, "subject": header.stem, "age_months": 12 * int(years[1])}
            entries.append(Entry(header, row | {"channel": "II"}))
    return age_means(entries)


def ptb_xl_patients():
    """Yield the first ECG of each patient, with what is known of them."""
    records = datasets.ptb_xl_records().drop_duplicates("patient_id")
    statements = pd.read_csv(records["header"].iloc[0].parents[2] / "scp_statements.csv")
    infarctions = set(statements.iloc[:, 0][statements["diagnostic_class"] == "MI"])
    for record in records.itertuples():
        codes = set(ast.literal_eval(record.scp_codes))
        block = float(bool(codes & {"CRBBB", "CLBBB"}))
        row = {"database": "PTB-XL", "subject": f"{record.patient_id:.0f}"}
        row |= {"evaluation_only": record.evaluation_only, "age": record.age, "female": record.sex}
        row |= {"infarction": float(bool(codes & infarctions))}
        # An incomplete block is neither a case nor a control.
        row |= {"bundle_branch_block": np.nan if codes & {"IRBBB", "ILBBB"} else block}
        yield record.header, row


def chapman_patients():
    """Do the same for Chapman-Shaoxing, which has too few infarctions to use."""
    for header in datasets.headers("challenge-2021"):
        if "chapman_shaoxing" in header.parts:
            told = dict(re.findall(r"(?m)^# ?(\w+): *(\S+)", header.read_text()))
            row = {"database": "Chapman", "subject": header.stem, "evaluation_only": False}
            row |= {"age": float(told["Age"]), "female": {"Male": 0, "Female": 1}.get(told["Sex"])}
            block = float(bool(datasets.BUNDLE_BRANCH_BLOCKS & set(told["Dx"].split(","))))
            yield header, row | {"bundle_branch_block": block}


def twelve_leads():
    """Each patient's features. Voltages are in whole µV, and the rest have four digits."""
    patients = [*ptb_xl_patients(), *chapman_patients()]
    entries = [Entry(header, {"file": header.name} | row) for header, row in patients]
    table = markers.measure_entries(entries, None, False).drop(columns="file")
    for name in (name for names in markers.COLUMNS.values() for name in names):
        digits = "{:.0f}" if "uv" in name else "{:.4g}"
        table[name] = table[name].map(digits.format).astype(float) + 0.0  # which turns -0 into 0
    return table


def slice_features(entries, detector):
    table = measure_hrv(entries, {"window_s": 30, "detector": detector}, None)
    kept = [name for name in ("file", "subject", "group", "start_s") if name in table]
    return table[[*kept, "status", *autism.FEATURES]].assign(detector=detector)


def hrv_afpdb():
    rows = [
        (header, {"file": header.name, "subject": header.stem, "group": header.stem[0]})
        for header in datasets.headers("afpdb")
    ]
    entries = [Entry(h, row | {"channel": "0", "start_s": 0, "end_s": 150}) for h, row in rows]
    return slice_features(entries, "hamilton")


def hrv_preterm():
    entries = list_entries(manifest=datasets.local("preterm") / "manifest.csv")
    return pd.concat(slice_features(entries, detector) for detector in ("hamilton", "sleepecg"))


def infant_slices(oldest_months=12, count=32):
    """Yield each healthy infant, and evenly spread 30-second slices of their first four hours."""
    for path, years in datasets.healthy_lists():
        if 12 * years < oldest_months:
            who = {"subject": path.stem, "age_months": round(12 * years, 1)}
            beats = eh.read_rr(path, unit="ms").crop(0, LIST_S)
            found = listed(beats, "normal")[0]
            starts_s = np.linspace(0, beats.duration_s - 30, count).round()
            yield who, {start_s: found.between(start_s, start_s + 30) for start_s in starts_s}


def interval_features(time_s, valid=None):
    every_interval = np.ones(len(time_s) - 1, bool)
    found = eh.features.hrv(time_s, every_interval if valid is None else valid)
    return {name: float(f"{found[name]:.4g}") for name in autism.FEATURES if name in found}


def hrv_infants():
    """The thesis's eight interval features, in the slices that `hrv` would not skip."""
    return pd.DataFrame(
        who | {"start_s": start_s} | interval_features(own.time_s, own.valid[1:])
        for who, slices in infant_slices()
        for start_s, own in slices.items()
        if not reason_to_skip(own, 30)
    )


def hrv_missed(shares=(0, 0.01, 0.02, 0.04, 0.06, 0.08, 0.1, 0.15, 0.2)):
    """The same, as each infant's means, after a share of the beats of faultless slices is lost."""
    rng, rows = np.random.default_rng(0), []
    for who, slices in infant_slices(6.5):
        whole = [own.time_s for own in slices.values() if own.valid[1:].all() and len(own.valid)]
        for share in shares if whole and who["age_months"] >= 3 else ():
            found = [interval_features(t[rng.random(len(t)) >= share]) for t in whole]
            rows.append(who | {"missed": share} | pd.DataFrame(found).mean().round(3).to_dict())
    return pd.DataFrame(rows)


def rsa_infants():
    """Each healthy infant's means, over the slices that `hrv` would not skip."""
    rows = []
    for who, slices in infant_slices(oldest_months=24):
        accepted = [own for own in slices.values() if not reason_to_skip(own, 30)]
        found = [eh.features.hrv(own.time_s, own.valid[1:], bands="infant") for own in accepted]
        epochs = pd.DataFrame(found)[["mean_nn_ms", "ln_hf", "rsa_ln_ms2"]].dropna()
        rows.append(who | {"n_epochs": len(epochs)} | epochs.mean().round(3).to_dict())
    return pd.DataFrame(rows)


def response_breathing():
    return breathing.response_curves().round(3)


def prior_qtdb(scales=(8, 4, 2, 1, 0.5, 0.25)):
    """Each held-out person's means over six adjacent minutes, as the prior's SDs are scaled."""
    general, recordings, tables = eh.lognormal.load_prototype(), repeatability.holters(), []
    for scale in scales:
        prior = replace(general.prior, covariance=scale**2 * general.prior.covariance)
        minutes = repeatability.minute_means(recordings, replace(general, prior=prior), 6)
        for minute, means in enumerate(minutes):
            who = {"record": [Path(each.source).stem for each in recordings]}
            labels = pd.DataFrame({"sd_scale": scale, "minute": minute} | who)
            tables.append(labels.join(means[["snr_db", *eh.lognormal.NAMES]]))
    return pd.concat(tables)


def vf_windows():
    return vf.measure_windows(progress=False)


def vf_mvtdb():
    """HRV from 150 to 30 s before each record's end, with every interval, as for CUDB."""
    rows = []
    for header in datasets.headers("mvtdb"):
        patient, kind = header.stem.split("_")
        time_s = np.unique(read_annotations(header, "qrs")[0])
        time_s = time_s[(time_s >= time_s[-1] - 150) & (time_s < time_s[-1] - 30)]
        found = rhythm_features(time_s, unbroken(time_s))
        row = {"record": patient, "episode": kind, "is_case": not kind.startswith("mr")}
        rows.append(row | {name: found[name] for name in vf.FEATURE_SETS["HRV"]})
    return pd.DataFrame(rows)


TABLES = [age_children, age_chapman, hrv_afpdb, hrv_preterm, hrv_infants, hrv_missed, prior_qtdb]
TABLES += [vf_windows, vf_mvtdb, rsa_infants, response_breathing, twelve_leads]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--train", action="store_true", help="also repeat the training (5 hours)")
    parser.add_argument("--tables-only", action="store_true", help="leave figures/ as it is")
    args = parser.parse_args()
    if args.train:
        shutil.rmtree(ROOT / "out" / "checkpoints", ignore_errors=True)
    for script in TRAINING if args.train else ():
        with or_skipped(script):
            for name in () if script in FROM_PHYSIONET else ("children", "preterm", "devices"):
                datasets.local(name)
            subprocess.run([sys.executable, "-m", *f"scripts.{script}".split()], check=True)
    for build in TABLES:
        path = DERIVED / f"{build.__name__}.csv"
        with or_skipped(f"{path.name}, which stays as it was"):
            path.write_text(to_csv(build()), encoding="utf-8")
            print(path.relative_to(ROOT), flush=True)
    for study in ("paired", "mlp") if args.train else ():  # which read those tables
        subprocess.run([sys.executable, "-m", "scripts.chance", study], check=True)
    with TemporaryDirectory() as out:
        for notebook, (figures, parameters) in {} if args.tables_only else FIGURES.items():
            with or_skipped(f"the figures of {notebook}"):
                if parameters.get("raw"):
                    vf.measure_windows(other_forecasts_s=[])  # fetches, or says why it cannot
                execute(ROOT / "notebooks" / f"{notebook}.ipynb", out, **parameters)
                for figure in figures:
                    shutil.copy(f"{out}/{notebook}/figures/{figure}.png", ROOT / "figures")


if __name__ == "__main__":
    main()
