"""Alternans against simulated alternans of known size, and the PhysioNet 2008 challenge's ranks."""

from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import stats

import ecg_helpers as eh
from ecg_helpers.beats.finding import Settings, detect
from ecg_helpers.cohort.windows import measure_twa
from ecg_helpers.features.twa.leads import LEVEL, measure_leads
from ecg_helpers.io.manifest import list_entries

from . import datasets


def added_to_real_ecg(databases=("ptbdb", "afpdb"), amplitudes_uv=(0, 5, 10, 20, 50, 100)):
    """Simulated alternans in real ECG: clean (PTB) and ambulatory (AFPDB). 10% or 5 µV is near."""
    rows = {}
    for database in databases:
        lead = "vx" if database == "ptbdb" else 0
        recordings = [datasets.read(h, lead).crop(0, 300) for h in datasets.headers(database)]
        for twa_uv in amplitudes_uv:
            found = []
            for each in recordings:
                with suppress(eh.ECGError):  # too noisy
                    lead = detect(eh.simulate.add_alternans(each, twa_uv), Settings(), (), None)
                    found.append(measure_leads({"": lead}, None, surrogates=199, seed=0))
            windows = pd.concat(table for table, _ in found).query("status == 'ok'")
            whole = pd.DataFrame(row for _, row in found).query("status == 'ok'")
            for method, (size, p_value) in {
                "moving average": (windows["twa_uv"], windows["p_value"]),
                "spectral": (windows["spectral_uv"], windows["spectral_p_value"]),
                "recordings": (whole["twa_uv"], whole["p_value"]),
            }.items():
                near = (size - twa_uv).abs() <= max(5, twa_uv / 10)
                shares = near.mean(), (p_value < LEVEL).mean()
                rows[database, method, twa_uv] = len(size), size.median(), *shares
    return pd.DataFrame(rows, ["n", "median_uv", "within_tolerance", "significant"]).T.sort_index()


def _scored(records):
    def tau(rows):
        return stats.kendalltau(records["size_uv"].iloc[rows], records["rank"].iloc[rows]).statistic

    everyone = np.arange(len(records))
    resamples = np.random.default_rng(0).choice(everyone, (1000, len(records)))
    # A resample in which no record is flagged has no tau.
    low, high = np.nanpercentile([tau(rows) for rows in resamples], [2.5, 97.5])
    is_simulated = records["source"] == "syn"
    return {
        "records": len(records),
        "tau": tau(everyone),
        "low": low,
        "high": high,
        "tau_of_size": stats.kendalltau(records["measured_uv"], records["rank"]).statistic,
        "tau_of_truth": stats.kendalltau(is_simulated, records["rank"]).statistic,
        "simulated": is_simulated.sum(),
        "simulated_flagged": records["flagged"][is_simulated].sum(),
        "others_flagged": records["flagged"][~is_simulated].sum(),
    }


def challenge():
    """`twa --channel all` on TWADB. What is not significant is 0, and stays tied (tau-b)."""
    ranks = datasets.local("physionet/twadb/1.0.0/ranks.csv")
    records, headers = pd.read_csv(ranks, index_col=0).sort_index(), datasets.headers("twadb")
    found = measure_twa(list_entries(headers, channel="all"), {}, None)[1].set_index("recording")
    records["flagged"] = found["p_value"] < LEVEL
    records["measured_uv"] = found["twa_uv"].fillna(0)
    records["size_uv"] = found["twa_uv"].where(records["flagged"], 0)
    chosen_on = records.index.isin(records.sort_values(["source", "record"]).index[::2])
    parts = {"held out": records[~chosen_on], "chosen on": records[chosen_on], "all": records}
    return pd.DataFrame({name: _scored(part) for name, part in parts.items()}).T
