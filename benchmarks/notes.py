"""What is noticed about a recording when it is there, and when it is not."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

import ecg_helpers as eh
from ecg_helpers.beats.quality.verdict import refusal

from . import datasets

WORDS = {"rate": "sampling rate", "sign": "its sign at", "gain": "gain changes"}
WORDS |= {"clipping": "clipped", "irregularity": "irregular"}


def _said(recording):
    try:
        beats = eh.beats.find_beats(recording)
    except eh.ECGError as error:
        return str(error)
    return " ".join([*beats.recording.notes, refusal(beats, needs="shape")])


def _scaled_halfway(recording, factor):
    signal = recording.signal_uv - np.median(recording.signal_uv)
    signal[len(signal) // 2 :] *= factor
    return replace(recording, signal_uv=signal)


def _clipped(recording):
    signal = recording.signal_uv - np.median(recording.signal_uv)
    limit = 0.7 * np.quantile(np.abs(signal), 0.995)
    return replace(recording, signal_uv=np.clip(signal, -limit, limit))


SIMULATED_FAULTS = {
    "a third of the rate": ("rate", lambda r: replace(r, fs_hz=max(r.fs_hz / 3, 50))),
    "three times the rate": ("rate", lambda r: replace(r, fs_hz=3 * r.fs_hz)),
    "the sign turns": ("sign", lambda r: _scaled_halfway(r, -1)),
    "a quarter of the gain": ("gain", lambda r: _scaled_halfway(r, 0.25)),
    "clipped": ("clipping", _clipped),
}


def noticed(held_out=True):
    """The share of held-out leads with each note: where its cause is there, and as recorded."""
    infant, children = datasets.young(held_out)
    names = ("mitdb", "svdb", "qtdb")
    long = [datasets.read(h, 0).crop(0, 60) for n in names for h in datasets.people(n, held_out)]
    patients = datasets.people("challenge-2021", held_out)
    short = [datasets.read(header, "II") for header in patients + children]
    plain, rows = [_said(each) for each in long + infant + short], {}
    for name, (kind, add_fault) in SIMULATED_FAULTS.items():
        leads = long + infant + short * (kind in ("rate", "clipping"))  # a change needs 14 beats
        found = [WORDS[kind] in _said(add_fault(each)) for each in leads]
        rows[name] = (
            len(found),
            np.mean(found),
            len(plain),
            np.mean([WORDS[kind] in s for s in plain]),
        )

    noted = np.array([WORDS["irregularity"] in _said(each) for each in short[: len(patients)]])
    fibrillation = np.array(["164889003" in header.read_text() for header in patients])
    sinus = np.array([datasets.diagnosed_p(header) == 1 for header in patients])
    rows["atrial fibrillation"] = (
        fibrillation.sum(),
        noted[fibrillation].mean(),
        sinus.sum(),
        noted[sinus].mean(),
    )
    return pd.DataFrame(rows, ["with it", "noted", "without it", "noted wrongly"]).T


def paced():
    """The share of LUDB's beats that are `paced`, over all leads, with a pacemaker and without."""
    rows = {}
    for header in datasets.headers("ludb"):
        has_one = any(words in header.read_text() for words in ("pacing", "P-synchrony"))
        name = header.stem if has_one else "the other people"
        for lead in datasets.LEADS:
            with suppress(eh.ECGError):
                status = eh.beats.find_beats(datasets.read(header, lead)).status
                rows.setdefault(name, []).extend(status[status != "edge"] == "paced")
    return pd.DataFrame(
        {name: {"beats": len(v), "paced": np.mean(v)} for name, v in rows.items()}
    ).T
