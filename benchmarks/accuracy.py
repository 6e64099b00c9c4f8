"""Agreement with real recordings, people's annotations and planted truths."""

from functools import partial

import numpy as np
import pandas as pd
import sleepecg

import ecg_helpers as eh

from . import datasets


def fit_quality(prototypes=("general", "paper")):
    """SNR of the normal beats of real recordings."""
    rows, sets = {}, datasets.fit_sets()
    for prototype in prototypes:
        for name, recordings in sets.items():
            beats = pd.concat(eh.fit(recording, prototype).beats for recording in recordings)
            snr_db = beats["snr_db"][beats["status"].isin(["ok", "low_snr"])]
            rows[prototype, name] = len(snr_db), snr_db.median(), (snr_db > 5).mean()
    return pd.DataFrame(rows, ["beats", "median_snr_db", "above_5_db"]).T


def our_marks(recording):
    return eh.fit(recording).beats


def neurokit_marks(recording, method):
    import neurokit2 as nk

    signal = nk.ecg_clean(recording.signal_uv / 1000, 500)
    peaks = np.round(500 * eh.beats.find_beats(recording).time_s).astype(int)  # its own can fail
    found = nk.ecg_delineate(signal, peaks, 500, method=method)[1]
    at = pd.DataFrame({k[4:]: pd.Series(v, dtype=float) / 500 for k, v in found.items()})
    table = {"time_s": pd.Series(peaks / 500), "p_peak_s": at["P_Peaks"], "t_peak_s": at["T_Peaks"]}
    table["pr_ms"] = 1000 * (at["R_Onsets"] - at["P_Onsets"])
    table["qrs_ms"] = 1000 * (at["R_Offsets"] - at["R_Onsets"])
    table["qt_ms"] = 1000 * (at["T_Offsets"] - at["R_Onsets"])
    return pd.DataFrame(table).dropna(subset="time_s")


def agreement(delineate, headers):
    """Compare with the marks on beats that have both neighbours. A wave not found is a miss."""
    pairs = []
    for header in headers:
        marks, found = datasets.ludb_marks(header)[1:-1], delineate(datasets.read(header, "ii"))
        options = {"on": "time_s", "direction": "nearest", "tolerance": 0.15}
        pairs.append(pd.merge_asof(marks, found, suffixes=("_true", ""), **options))
    table = pd.concat(pairs, ignore_index=True)

    def errors(name):
        return (table[name] - table[f"{name}_true"])[table[f"{name}_true"].notna()].abs()

    found = {f"{w}_within_20_ms": (errors(f"{w}_peak_s") <= 0.0200001).mean() for w in "pt"}
    found |= {f"{w}_if_found": (errors(f"{w}_peak_s").dropna() <= 0.0200001).mean() for w in "pt"}
    found |= {f"{name}_error": errors(name).median() for name in ("pr_ms", "qrs_ms", "qt_ms")}
    return found | {"p_where_none": table["p_peak_s"][table["p_peak_s_true"].isna()].notna().mean()}


def meaning():
    """Peaks, and median absolute errors, against cardiologists' marks on LUDB's lead ii."""
    peers = {f"NeuroKit2 {m}": partial(neurokit_marks, method=m) for m in ("dwt", "prominence")}
    methods, headers = {"ecg-helpers": our_marks} | peers, datasets.headers("ludb")
    return pd.DataFrame({name: agreement(method, headers) for name, method in methods.items()}).T


def detection():
    """Mean F1 on MIT-BIH Arrhythmia records, within 150 ms."""
    rows = []
    for header in datasets.headers("mitdb"):
        recording, true_s = datasets.read(header, 0), datasets.annotated_beats(header)[0]
        peer_s = sleepecg.detect_heartbeats(recording.signal_uv, recording.fs_hz) / recording.fs_hz
        found = eh.beats.find_beats(recording).time_s, peer_s
        rows.append([datasets.f1_score(time_s, true_s) for time_s in found])
    return pd.DataFrame([np.mean(rows, axis=0)], ["F1"], ["ecg-helpers", "SleepECG"])


def heart_rates():
    """Mean heart rates of preterm infants and of device files, beside the listed ones."""
    files = {r["file"]: (rec, float(r["expected_hr_bpm"])) for r, rec in datasets.cohort("preterm")}
    for name, listed in datasets.DEVICE_BPM.items():
        files[name] = datasets.read(datasets.DATA / "devices" / name), listed
    rows = {n: (eh.beats.find_beats(rec).mean_hr_bpm, listed) for n, (rec, listed) in files.items()}
    table = pd.DataFrame(rows, ["found_bpm", "listed_bpm"]).T
    return table.assign(error_percent=100 * (table["found_bpm"] / table["listed_bpm"] - 1))


def planted_alternans(databases=("ptbdb", "afpdb"), amplitudes_uv=(0, 20, 50, 100)):
    """Simulated alternans in real ECG: clean (PTB) and ambulatory (AFPDB). 10% or 5 µV is near."""
    rows = {}
    for database in databases:
        lead = "vx" if database == "ptbdb" else 0
        recordings = [datasets.read(h, lead).crop(0, 300) for h in datasets.headers(database)]
        for twa_uv in amplitudes_uv:
            planted = (eh.simulate.add_alternans(each, twa_uv) for each in recordings)
            table = pd.concat(map(eh.features.alternans, planted)).query("status == 'ok'")
            near = (table["twa_uv"] - twa_uv).abs() <= max(5, twa_uv / 10)
            found = table["twa_uv"].median(), near.mean(), (table["p_value"] < 0.05).mean()
            rows[database, twa_uv] = len(table), *found
    return pd.DataFrame(rows, ["windows", "median_uv", "within_tolerance", "significant"]).T
