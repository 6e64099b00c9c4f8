"""Whether `ok` means it: detection, labels and HRV against cardiologists, and noise."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import sleepecg

import ecg_helpers as eh

from . import datasets, rhythms

HOLTERS = ("mitdb", "svdb")
WINDOW_S, LEAST_INTERVALS, MOST_OFF = 30, 15, 0.25


def by_group(score, databases=HOLTERS):
    """Stack a score of the people who were held out, and of those who were learned from."""
    groups = {"held out": True, "learned from": False}
    rows = {
        (d, g): score(datasets.people(d, held)) for g, held in groups.items() for d in databases
    }
    return pd.DataFrame(rows).T


def f1_scores(headers):
    rows = []
    for header in headers:
        recording, true_s = datasets.read(header, 0), datasets.annotated_beats(header)[0]
        peer_s = sleepecg.detect_heartbeats(recording.signal_uv, recording.fs_hz) / recording.fs_hz
        found = eh.beats.find_beats(recording).time_s, peer_s
        rows.append([datasets.f1_score(time_s, true_s) for time_s in found])
    return pd.Series([len(rows), *np.mean(rows, axis=0)], ["people", "ecg-helpers", "SleepECG"])


def detection():
    """Mean F1 on Holter records, within 150 ms."""
    return by_group(f1_scores)


def status_at(beats, true_s, column="status"):
    """Return the status of the beat at each true time, or another column, or else `missed`."""
    apart = np.abs(np.subtract.outer(true_s, beats["time_s"].to_numpy()))
    return np.where(
        apart.min(axis=1) < 0.15, beats[column].to_numpy()[apart.argmin(axis=1)], "missed"
    )


def first_lead(header):
    return eh.fit(datasets.read(header, 0)).beats


def ok_shares(headers, beats_of=first_lead):
    ok, symbols = [], []
    for header in headers:
        true_s, own = datasets.annotated_beats(header)
        ok += list(status_at(beats_of(header), true_s) == "ok")
        symbols += list(own)
    classes = {k: np.isin(symbols, list(v)) for k, v in datasets.BEAT_CLASSES.items()}
    shares = {name: np.mean(ok, where=own) for name, own in classes.items()}
    return pd.Series(shares | {f"n_{name}": own.sum() for name, own in classes.items()})


def labels():
    """The share of each class of the cardiologists' beats that `fit` calls `ok`."""
    return by_group(ok_shares)


def within_a_fifth(rr_s):
    """Return whether each interval is within 20% of the median of the 11 around it."""
    usual_s = pd.Series(rr_s).rolling(11, 1, center=True).median().to_numpy()
    return np.abs(rr_s / usual_s - 1) < 0.2


def _by_timing_alone(header):
    """Return our beats, with `ok` for each one whose preceding interval passes the 20% rule."""
    time_s = eh.beats.find_beats(datasets.read(header, 0)).time_s
    is_on_time = np.r_[False, within_a_fifth(np.diff(time_s))]
    return pd.DataFrame({"time_s": time_s, "status": np.where(is_on_time, "ok", "ectopic")})


def labels_beside_timing():
    """`labels` on all the held-out Holter records together, beside a rule on timing alone."""
    headers = [h for name in HOLTERS for h in datasets.people(name, held_out=True)]
    methods = {"ecg-helpers": first_lead, "20% rule": _by_timing_alone}
    return pd.DataFrame({name: ok_shares(headers, find) for name, find in methods.items()}).T


def types(held_out=True):
    """The share of each class of the cardiologists' beats that gets each `beat_type`."""
    names = {symbol: name for name, symbols in datasets.BEAT_CLASSES.items() for symbol in symbols}
    true, found = [], []
    for header in (h for name in HOLTERS for h in datasets.people(name, held_out)):
        true_s, symbols = datasets.annotated_beats(header)
        found += list(status_at(first_lead(header), true_s, "beat_type"))
        true += [names.get(symbol) for symbol in symbols]
    return pd.crosstab(pd.Series(true), pd.Series(found).replace("", "empty"), normalize="index")


def young_rhythms(held_out=True, count=240):
    """Beats that are `ok`, and 30-second windows that are accepted, in children and infants.

    The RR lists have no signal, so their runs are simulated from a real infant's or child's beats.
    """
    infant, children = datasets.young(held_out)
    sets = {"preterm": infant, "children": [datasets.read(header, "II") for header in children]}
    for rr_s, years in datasets.interval_lists(held_out):
        runs = rhythms.sinus_runs(rr_s, count)
        if years < 18 and len(runs):
            age = "infants'" if years < 1 else "children's"
            model = infant[0] if years < 1 else sets["children"][-1]
            wildest = np.diff(np.log(runs)).std(axis=1).argmax()
            for name, run in [("middle", len(runs) // 2), ("most variable", wildest)]:
                sets.setdefault(f"{age} lists, {name} run", []).append(
                    rhythms.played(model, runs[run])
                )
    rows = {}
    for name, recordings in sets.items():
        found = [eh.beats.find_beats(each) for each in recordings]
        status = pd.Series(np.concatenate([each.status for each in found]))
        shares = status[status != "edge"].value_counts(normalize=True).to_dict()
        windows = pd.concat(
            eh.features.hrv_table(r, min(WINDOW_S, r.duration_s)) for r in recordings
        )
        noted = sum("irregular" in " ".join(each.recording.notes) for each in found)
        rows[name] = {
            "recordings": len(found),
            **shares,
            "windows": (windows["status"] == "ok").mean(),
            "noted irregular": noted,
        }
    return pd.DataFrame(rows).T.fillna(0)


def true_sdnn_ms(header, starts_s):
    """Return each window's SDNN between the cardiologists' normal beats, and how many intervals."""
    time_s, symbols = datasets.annotated_beats(header)
    normal = np.isin(symbols, list(datasets.BEAT_CLASSES["normal"]))
    window = pd.Series(time_s // WINDOW_S * WINDOW_S)
    counted = normal & np.r_[False, normal[:-1]] & (window.diff() == 0)
    rr_ms = (1000 * pd.Series(time_s).diff())[counted].groupby(window)
    return rr_ms.std().reindex(starts_s).to_numpy(), rr_ms.size().reindex(starts_s).to_numpy()


def _ours(recording, starts_s):
    table = eh.features.hrv_table(recording, WINDOW_S)
    return table["sdnn_ms"].where(table["status"] == "ok").to_numpy()[: len(starts_s)]


def _ours_cut_out(recording, starts_s):
    found = np.full(len(starts_s), np.nan)
    for i, start_s in enumerate(starts_s):
        with suppress(eh.ECGError):
            found[i] = _ours(recording.crop(start_s, start_s + WINDOW_S), [0])[0]
    return found


def _neurokit(recording, starts_s):
    import neurokit2 as nk

    fs_hz = round(recording.fs_hz)
    cleaned = nk.ecg_clean(recording.signal_uv, fs_hz)
    time_s = nk.ecg_peaks(cleaned, fs_hz, correct_artifacts=True)[1]["ECG_R_Peaks"] / fs_hz
    inside = (time_s[(time_s >= s) & (time_s < s + WINDOW_S)] for s in starts_s)
    return np.array([1000 * np.diff(own).std(ddof=1) if len(own) > 2 else np.nan for own in inside])


READERS = {"ours": _ours, "cut_out": _ours_cut_out, "neurokit": _neurokit}


def sdnn_errors(headers, readers=tuple(READERS)):
    tables = []
    for header in headers:
        recording = datasets.read(header, 0)
        starts_s = np.arange(int(recording.duration_s // WINDOW_S)) * float(WINDOW_S)
        true_ms, count = true_sdnn_ms(header, starts_s)
        off = {name: READERS[name](recording, starts_s) / true_ms - 1 for name in readers}
        tables.append(pd.DataFrame(off)[count >= LEAST_INTERVALS])
    off = pd.concat(tables).abs()
    accepted, wrong = off.notna().mean(), (off > MOST_OFF).sum() / off.count()
    return pd.concat(
        [
            pd.Series({"windows": len(off)}),
            accepted.add_suffix("_accepted"),
            wrong.add_suffix("_off"),
        ]
    )


def variability():
    """30-second windows with 15 normal intervals: those accepted, and of those, SDNN 25% off."""
    return by_group(sdnn_errors)


def accepted_by(recording):
    """Return whether `fit`, `hrv` and `twa` each report anything as `ok`."""
    commands = {
        "fit": lambda: [eh.fit(recording).summary["status"]],
        "hrv": lambda: eh.features.hrv_table(recording)["status"],
        "hrv, in windows": lambda: eh.features.hrv_table(recording, 10)["status"],
        "twa": lambda: eh.features.alternans(recording, surrogates=19)["status"],
    }
    found = dict.fromkeys(commands, False)
    for name, statuses in commands.items():
        with suppress(eh.ECGError):
            found[name] = "ok" in list(statuses())
    return found


def noise_alone(lengths_s=(10, 60, 120, 900), held_out=True):
    """Files of NSTDB's noise alone, from the half that was not learned from, that are accepted."""
    rows = {}
    for length_s in lengths_s:
        files = []
        for kind in ("em", "ma", "bw"):
            for channel in (0, 1):
                whole = datasets.noise(kind, channel, held_out)
                whole = replace(whole, calibrated=True)
                starts_s = whole.start_s + length_s * np.arange(900 // length_s)
                files += [accepted_by(whole.crop(s, s + length_s)) for s in starts_s]
        rows[f"{length_s} s"] = {"files": len(files)} | pd.DataFrame(files).sum().to_dict()
    return pd.DataFrame(rows).T


def noisy_records():
    """NSTDB's noisy ECGs: the normal beats that are `ok`, where they are clean and where not."""
    rows = {}
    for name in ("118e06", "119e12"):
        header = datasets.headers("nstdb", name)[0]
        result, (true_s, symbols) = (
            eh.fit(datasets.read(header, 0)),
            datasets.annotated_beats(header),
        )
        ok = status_at(result.beats, true_s) == "ok"
        noisy = (true_s > 300) & ((true_s - 300) % 240 < 120)  # as the database was made
        normal = np.isin(symbols, list(datasets.BEAT_CLASSES["normal"]))
        found_s = result.beats.query("status == 'ok'")["time_s"].to_numpy()
        false = np.abs(np.subtract.outer(found_s, true_s)).min(axis=1) > 0.15
        rows[name] = ok[normal & ~noisy].mean(), ok[normal & noisy].mean(), false.sum()
    return pd.DataFrame(rows, ["clean", "noisy", "false beats called ok"]).T


def bursts(count=1000, held_out=True, seed=0):
    """Three seconds of real noise in a minute of ECG, at 3 to 25 times its standard deviation."""
    rng, rows = np.random.default_rng(seed), []
    leads = [datasets.read(h, 0) for name in HOLTERS for h in datasets.people(name, held_out)]
    noises = [datasets.noise(kind, lead, held_out) for kind in ("em", "ma") for lead in (0, 1)]
    while len(rows) < count:
        start_s, noise = rng.uniform(0, 1700), noises[len(rows) % len(noises)]
        minute = leads[rng.integers(len(leads))].crop(start_s, start_s + 60)
        burst_s = start_s + rng.uniform(2, 55)
        during = (minute.time_s >= burst_s) & (minute.time_s < burst_s + 3)
        at_s = minute.time_s[during] - burst_s + noise.start_s + rng.uniform(0, 890)
        burst, signal = np.interp(at_s, noise.time_s, noise.signal_uv), minute.signal_uv.copy()
        signal[during] += (burst - burst.mean()) / burst.std() * signal.std() * rng.uniform(3, 25)
        try:
            before = eh.beats.find_beats(minute)
        except eh.ECGError:  # ventricular flutter
            continue
        clean = np.abs(before.time_s - burst_s - 1.5) > 2.5  # a second from it or more
        status = np.full(len(clean), "missed")
        with suppress(eh.ECGError):
            after = eh.beats.find_beats(replace(minute, signal_uv=signal))
            status = status_at(
                pd.DataFrame({"time_s": after.time_s, "status": after.status}), before.time_s
            )
        unusable = (before.status == "ok") & ~np.isin(status, ["ok", "edge"])
        rows.append([np.mean(lost, where=clean) for lost in (status == "missed", unusable)])
    lost = pd.DataFrame(rows, columns=["no longer found", "no longer ok or edge"])
    return pd.DataFrame({"bursts": count, "cost over 3%": (lost > 0.03).sum(), "worst": lost.max()})
