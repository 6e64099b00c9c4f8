"""Agreement with real recordings, their annotations and their listed heart rates."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

import ecg_helpers as eh

from . import datasets

PROTOTYPES = ("general", "general-0.2", "general-0.1", "paper")


def fitted_snr_db(recordings, prototype, method="solver", policy=None):
    """Fit each recording of `datasets.normal_beats` on its own, and return every beat's SNR."""
    fits = [
        eh.lognormal.fit_beats(epochs, prototype, method, rr_s=rr_s, policy=policy)
        for epochs, rr_s in recordings
    ]
    return np.concatenate([each.snr_db for each in fits])


def single_beat_snrs(sets, prototypes):
    rows = {}
    for prototype in prototypes:
        for name, recordings in sets.items():
            beats = pd.concat(eh.fit(recording, prototype).beats for recording in recordings)
            snr_db = beats["snr_db"][beats["status"].isin(["ok", "low_snr"])]
            rows[prototype, name] = len(snr_db), snr_db.median(), (snr_db > 5).mean()
    return pd.DataFrame(rows, ["beats", "median_snr_db", "above_5_db"]).T


HELD_OUT_SETS = {
    "preterm": lambda: datasets.preterm_infant(held_out=True),
    "children": lambda: [datasets.read(h, "II") for h in datasets.child_headers(held_out=True)],
    "actiwave": lambda: [datasets.device("actiwave.edf")],
    "ludb": lambda: [datasets.read(h, "ii") for h in datasets.people("ludb", held_out=True)],
}


def fit_quality(prototypes=PROTOTYPES):
    """SNR of the normal beats of real people who were left out of learning."""
    return single_beat_snrs(datasets.available(**HELD_OUT_SETS), prototypes)


def evaluation_fit_quality(prototypes=PROTOTYPES):
    """SNR of the normal beats of the people who are for evaluation only."""
    sets = datasets.available(
        ptb_xl=lambda: [datasets.read(h, "II") for h in datasets.ptb_xl(held_out=True)],
        ecg_id=lambda: [datasets.read(h, 0) for h in datasets.headers("ecgiddb")],
    )
    return single_beat_snrs(sets, prototypes)


def heart_rates():
    """Mean heart rates of preterm infants and of device files, beside the listed ones."""
    files = {r["file"]: (rec, float(r["expected_hr_bpm"])) for r, rec in datasets.cohort("preterm")}
    for name, listed in datasets.DEVICE_BPM.items():
        files[name] = datasets.device(name), listed
    rows = {n: (eh.beats.find_beats(rec).mean_hr_bpm, listed) for n, (rec, listed) in files.items()}
    table = pd.DataFrame(rows, ["found_bpm", "listed_bpm"]).T
    return table.assign(error_percent=100 * (table["found_bpm"] / table["listed_bpm"] - 1))


def reversal_notes():
    """The share of held-out LUDB leads with a note of reversal: as recorded, and negated."""

    def noted(recording):
        with suppress(eh.ECGError):
            return any("reversed" in n for n in eh.beats.find_beats(recording).recording.notes)
        return np.nan

    rows = {}
    for lead in ("i", "ii", "avr", "avf", "v4", "v5", "v6"):
        leads = [datasets.read(header, lead) for header in datasets.people("ludb", held_out=True)]
        negated = [replace(each, signal_uv=-each.signal_uv) for each in leads]
        rows[lead] = [np.nanmean([noted(each) for each in own]) for own in (leads, negated)]
    return pd.DataFrame(rows, ["as recorded", "negated"])
