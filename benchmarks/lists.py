"""HRV from the times of beats alone, against cardiologists' labels and two usual filters."""

import numpy as np
import pandas as pd

import ecg_helpers as eh
from ecg_helpers.features.intervals import listed

from . import datasets, rhythms, trust


def _by_neurokit(rr_s):
    """Keep the intervals that the method of Lipponen and Tarvainen finds no fault beside."""
    import neurokit2 as nk

    peaks = np.round(1000 * np.r_[0, np.cumsum(rr_s)]).astype(int)
    found = nk.signal_fixpeaks(peaks, 1000, iterative=False)[0]
    normal = np.ones(len(peaks), bool)
    normal[[i for kind in ("ectopic", "missed", "extra", "longshort") for i in found[kind]]] = False
    return normal[1:] & normal[:-1]


def _by_network(rr_s):
    return listed(eh.read_rr(rr_s, unit="s"), "normal")[0].valid[1:]


FILTERS = {"ecg-helpers": _by_network, "NeuroKit2": _by_neurokit, "20% rule": trust.within_a_fifth}


def scores(headers, filters=tuple(FILTERS)):
    kept, off = {name: [] for name in filters}, {name: [] for name in filters}
    truth = []
    for header in headers:
        time_s, symbols = datasets.annotated_beats(header)
        rr_s, normal = np.diff(time_s), np.isin(symbols, list(datasets.BEAT_CLASSES["normal"]))
        window = pd.Series((time_s - time_s[0]) // trust.WINDOW_S)
        window = window.where(window.diff() == 0)[1:].to_numpy()
        truth.append(normal[1:] & normal[:-1])
        true = pd.Series(rr_s).where(truth[-1]).groupby(window)
        true_s = true.std()[true.count() >= trust.LEAST_INTERVALS][:-1]
        for name in filters:
            kept[name].append(FILTERS[name](rr_s))
            found_s = pd.Series(rr_s).where(kept[name][-1]).groupby(window).std()
            if name == "ecg-helpers":
                table = eh.features.hrv_table(eh.read_rr(rr_s, unit="s"), trust.WINDOW_S)
                found_s = table["sdnn_ms"] / 1000
            off[name].append((found_s.reindex(true_s.index) / true_s - 1).abs())
    truth, rows = np.concatenate(truth), {}
    for name in filters:
        own, error = np.concatenate(kept[name]), pd.concat(off[name])
        wrong = (error > trust.MOST_OFF).sum() / error.count()
        rows[name] = own[truth].mean(), own[~truth].mean(), error.notna().mean(), wrong
    return pd.DataFrame(rows, ["normal kept", "others kept", "windows accepted", "SDNN off"]).T


def adults(held_out=True):
    """Holter records' annotated times: intervals kept, and 30-second SDNNs that are 25% off."""
    return pd.concat({name: scores(datasets.people(name, held_out)) for name in trust.HOLTERS})


def young(held_out=True, count=240, seed=0):
    """Healthy people's lists: the share kept of their fault-free runs, and of simulated faults."""
    rng, rows = np.random.default_rng(seed), []
    for rr_s, years in datasets.interval_lists(held_out):
        runs = rhythms.sinus_runs(rr_s, count)
        age = "under 1 year" if years < 1 else "1 to 17" if years < 18 else "adults"
        for run in runs[:: len(runs) // 4 + 1]:
            missed, early, at = np.delete(run, 0), run.copy(), rng.integers(20, count - 20)
            missed[at] += run[at]
            early[at : at + 2] += np.array([-0.25, 0.25]) * run[at]
            for name, keep in FILTERS.items():
                found = keep(run).mean(), keep(missed)[at], keep(early)[at : at + 2].mean()
                rows.append((age, name, *found))
    columns = ["age", "filter", "plain kept", "missed kept", "25% early kept"]
    return pd.DataFrame(rows, columns=columns).groupby(columns[:2]).mean()
