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

PROTOTYPES = ("general", "general-0.1")
NAMES = list(ln.NAMES)


def icc(first, second):
    """ICC(1,1) of each column, over the people who have it both times."""
    between, within = 2 * ((first + second) / 2).var(), ((first - second) ** 2).mean() / 2
    return (between - within) / (between + within)


def holters(held_out=True):
    """Return the first lead of each QTDB person in whom beats are found."""
    found = []
    for header in datasets.people("qtdb", held_out):
        with suppress(eh.ECGError):
            eh.beats.find_beats(recording := datasets.read(header, 0))
            found.append(recording)
    return found


def usable(recording, prototype):
    with suppress(eh.ECGError):
        return eh.fit(recording, prototype).beats.query("status == 'ok'")
    return pd.DataFrame(columns=["time_s", "snr_db", *MEAN_COLUMNS], dtype=float)


def minute_means(recordings, prototype, minutes):
    """Fit each minute as a recording of its own; return a table of people for each minute."""
    tables = []
    for start_s in 60 * np.arange(minutes):
        found = [usable(each.crop(start_s, start_s + 60), prototype) for each in recordings]
        means = pd.DataFrame(beats[list(MEAN_COLUMNS)].mean() for beats in found)
        tables.append(means.assign(snr_db=[beats["snr_db"].median() for beats in found]))
    return tables


def column_iccs(prototypes=PROTOTYPES, held_out=True, minutes=15):
    """ICC(1,1) of each column's mean between adjacent minutes of QTDB: the mean over the pairs."""
    recordings, columns = holters(held_out), {}
    for name in prototypes:
        tables = minute_means(recordings, name, minutes)
        columns[name] = pd.DataFrame(icc(*pair) for pair in pairwise(tables)).mean()
    return pd.DataFrame(columns).drop("snr_db")


def cancels(beats):
    """Whether the areas of Q, R and S add up to over twice the area of their sum."""
    params = beats[NAMES].to_numpy().reshape(-1, 6, 4)[:: len(beats) // 50 + 1, 1:4]
    total = np.abs(ln.waves(params, np.arange(-0.3, 0.5, 0.001)).sum(axis=1)).sum(axis=1) / 1000
    return np.median(np.abs(params[..., 3]).sum(axis=1) / total) > 2


def has_twin(beats):
    """Whether S is deeper than the fitted QRS is after R, by over 15% of the QRS's size."""
    params = beats[NAMES].to_numpy().reshape(-1, 6, 4)[:: len(beats) // 50 + 1, 1:4]
    waves = ln.waves(params, np.arange(-0.3, 0.5, 0.001))
    qrs, after_r = waves.sum(axis=1), np.arange(800) >= waves[:, 1].argmax(axis=1)[:, None]
    unseen = (qrs * after_r).min(axis=1) - waves[:, 2].min(axis=1)
    return np.median(unseen / np.ptp(qrs, axis=1)) > 0.15


def moved(whole, later, sd):
    """Flag the beats of both tables in which some parameter moves by over half an SD."""
    options = {"on": "time_s", "direction": "nearest", "tolerance": 0.1, "suffixes": ("_old", "")}
    pairs = pd.merge_asof(later, whole, **options).dropna(subset="R_D_old")
    before = pairs[[f"{name}_old" for name in NAMES]].to_numpy()
    return ((pairs[NAMES] - before).abs() > sd / 2).any(axis=1)


def steadiness(prototypes=PROTOTYPES, held_out=True, minutes=15):
    """QTDB's first lead: adjacent minutes, a start 100 s later, and what the waves mean."""
    recordings, rows = holters(held_out), {}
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
            "snr_db": pd.concat(tables)["snr_db"].median(),
            "moved": pd.concat(moved(*pair, sd) for pair in zip(whole, later, strict=True)).mean(),
            "cancel": np.mean([cancels(each) for each in whole if len(each)]),
            "twin_s": np.mean([has_twin(each) for each in whole if len(each)]),
            "wrong_sign": ((beats["Tp_D"] < 0) | (beats["Tm_D"] > 0)).mean(),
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


def standard_errors(prototypes=PROTOTYPES, held_out=True):
    """Each parameter's scatter over its RMS standard error: one beat, in NSTDB noise at 15 dB."""
    rows, recordings = {}, holters(held_out)
    for kind in ("ma", "em", "bw"):
        noise = datasets.noise(kind, 1, held_out=True).crop(900, 1200).signal_uv
        noise = (noise - noise.mean()) / noise.std() * 10 ** (-15 / 20)
        noisy = [repeated(each, resample(noise, 360, 250)) for each in recordings]
        for name in prototypes:
            tables = (usable(each, name) for each in noisy)
            ratios = [
                t[NAMES].std() / np.sqrt((t.filter(like="_se") ** 2).mean().to_numpy())
                for t in tables
            ]
            own = pd.DataFrame(ratios).median()
            rows[name, kind] = own.min(), own.median(), own.max()
    return pd.DataFrame(rows, ["least", "median", "most"]).T.sort_index()
