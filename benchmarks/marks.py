"""Wave marks against cardiologists', on people who were left out of learning."""

from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd

import ecg_helpers as eh

from . import datasets

MEASURES = ["p_peak_s", "t_peak_s", "pr_ms", "qrs_ms", "qt_ms"]


def measures(marks):
    """Turn a table of marks in seconds into the columns of beats.csv that are scored."""
    table = {"time_s": marks["qrs_peak"], "p_peak_s": marks["p_peak"], "t_peak_s": marks["t_peak"]}
    table["pr_ms"] = 1000 * (marks["qrs_onset"] - marks["p_onset"])
    table["qrs_ms"] = 1000 * (marks["qrs_end"] - marks["qrs_onset"])
    table["qt_ms"] = 1000 * (marks["t_end"] - marks["qrs_onset"])
    return pd.DataFrame(table).dropna(subset="time_s")


def ours(header, recording):
    return eh.fit(recording).beats


def prominence(header, recording):
    """NeuroKit2's best delineator. It is given our R peaks and polarity, as its own can fail."""
    import neurokit2 as nk

    beats, fs_hz = eh.beats.find_beats(recording, polarity="shape"), round(recording.fs_hz)
    signal = nk.ecg_clean(np.nan_to_num(recording.signal_uv) * (-1) ** beats.inverted / 1000, fs_hz)
    peaks = np.round(fs_hz * beats.time_s).astype(int)
    found = nk.ecg_delineate(signal, peaks, fs_hz, method="prominence")[1]
    names = {"p_onset": "P_Onsets", "p_peak": "P_Peaks", "qrs_onset": "R_Onsets"}
    names |= {"qrs_end": "R_Offsets", "t_peak": "T_Peaks", "t_end": "T_Offsets"}
    at = {name: pd.Series(found[f"ECG_{key}"], dtype=float) for name, key in names.items()}
    return measures(pd.DataFrame(at | {"qrs_peak": pd.Series(peaks)}) / fs_hz)


def ecgpuwave(header, recording):
    return measures(datasets.wave_marks(header, "pu0"))


@cache
def usual_delays_s(database):
    """Return each mark's median time from the QRS peak, in the people who are not held out."""
    extensions = datasets.LEADS if database == "ludb" else ["q1c"]
    headers = datasets.people(database, held_out=False)
    tables = [datasets.wave_marks(h, extension) for h in headers for extension in extensions]
    marks = pd.concat(tables, ignore_index=True).drop(columns="symbol")
    return marks.sub(marks["qrs_peak"], axis=0).median()


def fixed_delay(header, recording):
    """The simplest baseline: every mark lies at its usual delay from our R peak."""
    delays_s = usual_delays_s("ludb" if "ludb" in header.parts else "qtdb")
    peaks_s = eh.beats.find_beats(recording).time_s
    return measures(pd.DataFrame({name: peaks_s + delay_s for name, delay_s in delays_s.items()}))


def paired(delineate, database, headers):
    """Put each annotated beat beside what was found. LUDB's first and last are half marked."""
    pairs, in_ludb = [], database == "ludb"
    for header in headers:
        for lead in datasets.LEADS if in_ludb else [0]:
            true = measures(datasets.wave_marks(header, lead if in_ludb else "q1c"))
            true, found = true[1:-1] if in_ludb else true, true[:0]
            with suppress(eh.ECGError):
                found = delineate(header, datasets.read(header, lead))[["time_s", *MEASURES]]
            options = {"on": "time_s", "direction": "nearest", "tolerance": 0.15}
            pair = pd.merge_asof(true, found, suffixes=("_true", ""), **options)
            pairs.append(pair.assign(record=header.stem, lead=lead))
    return pd.concat(pairs, ignore_index=True)


def scores(table):
    """A mark that is missing is a miss, and an interval that is missing has an endless error."""

    def errors(name):
        true = table[f"{name}_true"]
        return (table[name] - true)[true.notna()].abs().fillna(np.inf)

    found = {f"{w}_within_20_ms": (errors(f"{w}_peak_s") <= 0.0200001).mean() for w in "pt"}
    found |= {f"{name}_error": errors(name).median() for name in MEASURES[2:]}
    return found | {"p_where_none": table["p_peak_s"][table["p_peak_s_true"].isna()].notna().mean()}


def agreement(methods=(ours, prominence, ecgpuwave, fixed_delay), held_out=True):
    """Marks on all 12 leads of LUDB, and on QTDB's first lead. Errors are median absolute ones."""
    rows = {
        (database, method.__name__): scores(
            paired(method, database, datasets.people(database, held_out))
        )
        for database in ("ludb", "qtdb")
        for method in methods
        if (database, method) != ("ludb", ecgpuwave)
    }
    return pd.DataFrame(rows).T


def p_by_rhythm(leads=("II", "V1", "V5")):
    """The share of beats with a P, in held-out Challenge 2021 patients, by diagnosed rhythm."""
    rows = []
    for header in datasets.people("challenge-2021", held_out=True):
        rhythm = {0: "atrial fibrillation or flutter", 1: "sinus"}.get(datasets.diagnosed_p(header))
        for lead in leads:
            with suppress(eh.ECGError):
                beats = eh.fit(datasets.read(header, lead)).beats.query("status != 'edge'")
                rows.append((header.stem, rhythm, beats["p_peak_s"].notna().mean()))
    table = pd.DataFrame(rows, columns=["record", "rhythm", "has_p"]).groupby("rhythm")
    return table.agg(people=("record", "nunique"), has_p=("has_p", "mean"))
