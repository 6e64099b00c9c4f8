"""Whether a number measures the heart, on people who were left out of learning."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

import ecg_helpers as eh
from ecg_helpers import lognormal as ln
from ecg_helpers.features.denoising import resample
from ecg_helpers.pipeline.table import MEAN_COLUMNS

from . import datasets

PROTOTYPES = ("general", "general-0.2")
NAMES = list(ln.NAMES)
PLAIN_AMPLITUDES = [f"{wave}_amplitude_uv" for wave in "pqrst"]
PLAIN_MEASURES = [*PLAIN_AMPLITUDES, "pr_ms", "qrs_ms", "qt_ms"]  # none needs the fitted waves


def icc(first, second):
    """ICC(1,1) of each column, over the people who have it both times."""
    between, within = 2 * ((first + second) / 2).var(), ((first - second) ** 2).mean() / 2
    return (between - within) / (between + within)


def holters(everyone=False):
    """Return the first lead of QTDB's held-out people, or of everyone, if beats are found in it."""
    found = []
    for header in datasets.headers("qtdb") if everyone else datasets.people("qtdb", held_out=True):
        with suppress(eh.ECGError):
            eh.beats.find_beats(recording := datasets.read(header, 0))
            found.append(recording)
    return found


def usable(recording, prototype):
    with suppress(eh.ECGError):
        return eh.fit(recording, prototype).beats.query("status == 'ok'")
    return pd.DataFrame(columns=["time_s", *MEAN_COLUMNS], dtype=float)


def reported_means(recording, prototype):
    """Return the means that recordings.csv would hold, with the RR interval and the median SNR."""
    with suppress(eh.ECGError):
        summary = eh.fit(recording, prototype).summary
        if summary["status"] == "ok":
            rr_s = 60 / summary["mean_hr_bpm"]
            return summary["means"] | {"rr_s": rr_s, "snr_db": summary["median_snr_db"]}
    return {}


def minute_means(recordings, prototype, minutes):
    """Fit each minute as a recording of its own; return a table of people for each minute."""
    tables = []
    for start_s in 60 * np.arange(minutes):
        found = [reported_means(each.crop(start_s, start_s + 60), prototype) for each in recordings]
        tables.append(pd.DataFrame(found, dtype=float))
    return tables


def column_iccs(prototypes=PROTOTYPES, minutes=15):
    """ICC(1,1) of each column's mean between adjacent minutes of QTDB: the mean over the pairs."""
    recordings, columns = holters(everyone=True), {}
    for name in prototypes:
        tables = minute_means(recordings, name, minutes)
        columns[name] = pd.DataFrame(icc(*pair) for pair in pairwise(tables)).mean()
    return pd.DataFrame(columns).drop("snr_db")


def day_means(headers, prototype):
    """Return the means of the first accepted record among one person's records of one day."""
    found = (reported_means(datasets.read(header, 0), prototype) for header in headers)
    return next(filter(None, found), {})


def between_days(prototypes=PROTOTYPES):
    """ICC(1,1) of each column between two days, in ECG-ID. The RR interval is the baseline."""
    columns = {}
    for name in prototypes:
        people = [[day_means(day, name) for day in days] for days in datasets.two_days()]
        first, second = (pd.DataFrame(day, dtype=float) for day in zip(*people, strict=True))
        iccs = icc(first, second).drop("snr_db")
        iccs["median of the 24"] = iccs[NAMES].median()
        iccs["median of 8 amplitudes and intervals"] = iccs[PLAIN_MEASURES].median()
        iccs["people"] = (first["rr_s"] + second["rr_s"]).count()
        columns[name] = iccs
    return pd.DataFrame(columns)


def moved(whole, later, sd):
    """Flag the beats of both tables in which some parameter moves by over half an SD."""
    options = {"on": "time_s", "direction": "nearest", "tolerance": 0.1, "suffixes": ("_old", "")}
    pairs = pd.merge_asof(later, whole, **options).dropna(subset="R_D_old")
    before = pairs[[f"{name}_old" for name in NAMES]].to_numpy()
    return ((pairs[NAMES] - before).abs() > sd / 2).any(axis=1)


def steadiness(prototypes=PROTOTYPES, minutes=15):
    """QTDB's first lead: adjacent minutes, and a start 100 s later. RR alone is the baseline."""
    recordings, rows = holters(everyone=True), {}
    for name in prototypes:
        tables = minute_means(recordings, name, minutes)
        iccs = pd.DataFrame(icc(*pair)[NAMES] for pair in pairwise(tables))
        whole = [usable(each, name) for each in recordings]
        sd = pd.DataFrame(beats[NAMES].mean() for beats in whole).std()
        later = (usable(each.crop(100), name) for each in recordings)
        beats = pd.concat(whole)
        rows[getattr(name, "name", name)] = {
            "people": len(recordings),
            "median_icc": iccs.median(axis=1).mean(),
            "worst_icc": iccs.min(axis=1).mean(),
            "worst_icc_of_any_pair": iccs.min().min(),
            "rr_icc": np.mean([icc(*pair)["rr_s"] for pair in pairwise(tables)]),
            "snr_db": pd.concat(tables)["snr_db"].median(),
            "moved": pd.concat(moved(*pair, sd) for pair in zip(whole, later, strict=True)).mean(),
            "absent_wave": beats["at_bound"].str.contains("_D").mean(),
            "other_bound": beats["at_bound"].str.contains("_[mst]").mean(),
        }
    return pd.DataFrame(rows)


def repeated(recording, noise_uv, count=120):
    """Return one typical beat, repeated under real noise. The sequence is simulated."""
    beats, fs_hz = eh.beats.find_beats(recording), recording.fs_hz
    length = round(np.nanmedian(beats.rr_s) * fs_hz)
    at_s = (
        beats.time_s[beats.status == "ok", None] + np.arange(length) / fs_hz - 0.35 * length / fs_hz
    )
    beat = np.nanmedian(np.interp(at_s, recording.time_s, beats.recording.signal_uv), axis=0)
    signal = np.tile(beat - np.linspace(beat[0], beat[-1], length), count)
    return replace(recording, signal_uv=signal + noise_uv[: len(signal)] * signal.std())


def scatter_over_error(beats):
    """Divide each parameter's SD by its RMS standard error. Those of an absent wave have none."""
    scatter = beats[NAMES].std()
    return scatter.where(scatter > 1e-12) / np.sqrt(
        (beats.filter(like="_se") ** 2).mean().to_numpy()
    )


def standard_errors(prototypes=PROTOTYPES):
    """Each parameter's scatter over its RMS standard error: one beat, in NSTDB noise at 15 dB."""
    rows, recordings = {}, holters()
    for kind in ("ma", "em", "bw"):
        noise = datasets.noise(kind, 1, held_out=True).crop(900, 1200).signal_uv
        noise = (noise - noise.mean()) / noise.std() * 10 ** (-15 / 20)
        noisy = [repeated(each, resample(noise, 360, 250)) for each in recordings]
        for name in prototypes:
            tables = (usable(each, name) for each in noisy)
            own = pd.DataFrame(map(scatter_over_error, tables)).median()
            rows[name, kind] = own.min(), own.median(), own.max()
    return pd.DataFrame(rows, ["least", "median", "most"]).T.sort_index()
