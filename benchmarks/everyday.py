"""What is accepted of everyday recordings, and whether what is accepted is sound.

By default these read only records that are for evaluation.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import ecg_helpers as eh

from . import datasets

HANDHELD_LABELS = {"N": "normal", "A": "atrial fibrillation", "O": "another rhythm", "~": "noisy"}
REFUSED_BEFORE = Path(__file__).with_name("refused_by_0.2.0.txt")
COMPARED = ["qt_ms", "r_amplitude_uv"]


def _records(held_out):
    """Yield each record's group, name and recording."""
    for header, label in datasets.handheld(held_out):
        yield f"handheld, {HANDHELD_LABELS[label]}", header.stem, datasets.read(header)
    if held_out:
        for header in datasets.headers("ecgiddb"):
            yield "ECG-ID", f"{header.parent.name}/{header.stem}", datasets.read(header, 0)


def _ok_means(beats):
    return beats.query("status == 'ok'")[COMPARED].mean()


def _fitted_apart(half):
    with suppress(eh.ECGError):
        return _ok_means(eh.fit(half).beats)
    return pd.Series(np.nan, COMPARED)


def _between_halves(recording, beats):
    """Return how far the halves' means differ: in the table of the whole, and fitted apart."""
    middle_s = recording.duration_s / 2
    is_early = beats["time_s"] < middle_s
    together = _ok_means(beats[is_early]) - _ok_means(beats[~is_early])
    apart = _fitted_apart(recording.crop(0, middle_s)) - _fitted_apart(recording.crop(middle_s))
    return pd.concat([together, apart.add_suffix(", apart")]).abs()


def _outcomes(held_out, with_halves=False):
    refused_before, rows = set(REFUSED_BEFORE.read_text().split()), []
    for group, name, recording in _records(held_out):
        row = {"group": group, "refused": True, "by 0.2.0": name in refused_before}
        with suppress(eh.ECGError):
            result = eh.fit(recording)
            inner = result.beats.query("status != 'edge'")
            row["refused"] = result.summary["status"] != "ok"
            row |= {"beats": len(inner), "with a P": inner["p_peak_s"].notna().sum()}
        if with_halves and not row["refused"]:
            row |= _between_halves(recording, result.beats).to_dict()
        rows.append(row)
    return pd.DataFrame(rows)


def refusals(held_out=True):
    """The share of records that `fit` refuses, and of the beats that get a P."""
    outcomes = _outcomes(held_out)
    # Refusing as many records at random would refuse this overall share of every group.
    handheld = outcomes[outcomes["group"].str.startswith("handheld")].assign(group="handheld, all")
    groups = pd.concat([outcomes, handheld]).groupby("group")
    has_p = groups["with a P"].sum() / groups["beats"].sum()
    return groups[["refused", "by 0.2.0"]].mean().assign(records=groups.size(), has_p=has_p)


def halves(held_out=True):
    """The median difference between the halves of accepted records, by whether 0.2.0 took them."""
    accepted = _outcomes(held_out, with_halves=True).query("not refused")
    database = accepted["group"].str.split(",").str[0]
    when = accepted["by 0.2.0"].map({True: "newly accepted", False: "accepted by 0.2.0 too"})
    groups = accepted.groupby([database, when])
    columns = [*COMPARED, *(f"{name}, apart" for name in COMPARED)]
    return groups[columns].median().assign(records=groups.size())


def with_tall_t(recording, marks, ratio):
    """Shrink each marked QRS and enlarge each T alike, until their sizes have this ratio.

    The result spans the marked beats. It is None if T is too flat to be enlarged.
    """
    time_s, signal = recording.time_s, recording.signal_uv
    waves, sizes = {}, {}
    for wave in ("qrs", "t"):
        waves[wave], heights = np.zeros(len(signal)), []
        for onset_s, end_s in marks[[f"{wave}_onset", f"{wave}_end"]].to_numpy():
            inside = np.flatnonzero((time_s >= onset_s) & (time_s <= end_s))
            baseline = np.linspace(*signal[inside[[0, -1]]], len(inside))
            waves[wave][inside] = signal[inside] - baseline
            heights.append(np.ptp(waves[wave][inside]))
        sizes[wave] = np.median(heights)
    if sizes["t"] < 0.1 * sizes["qrs"]:
        return None
    gain = np.sqrt(min(ratio * sizes["t"] / sizes["qrs"], 1))
    reshaped = signal + (gain - 1) * waves["qrs"] + (1 / gain - 1) * waves["t"]
    limits_s = max(marks["qrs_onset"].min() - 0.3, 0), marks["t_end"].max() + 0.1
    return replace(recording, signal_uv=reshaped).crop(*limits_s)


def _sleepecg_times_s(recording):
    from sleepecg import detect_heartbeats

    return recording.time_s[detect_heartbeats(recording.signal_uv, recording.fs_hz)]


def tall_t_waves(ratios=(1.0, 0.5, 0.3), leads=("ii", "v2", "v3", "v5")):
    """Held-out LUDB leads whose QRS is made so much of T's size: the share with F1 over 0.9."""
    detectors = {"ecg-helpers": lambda each: eh.beats.find_beats(each).time_s}
    detectors["SleepECG"] = _sleepecg_times_s
    rows = []
    for header in datasets.people("ludb", held_out=True):
        for lead in leads:
            marks = datasets.wave_marks(header, lead)
            whole = marks.dropna(subset=["qrs_onset", "qrs_end", "t_onset", "t_end"])
            for ratio in ratios if len(whole) >= 5 else ():
                if (recording := with_tall_t(datasets.read(header, lead), whole, ratio)) is None:
                    continue
                true_s = marks["qrs_peak"][marks["qrs_peak"].between(*recording.time_s[[0, -1]])]
                row = dict.fromkeys(detectors, False)
                for name, detect in detectors.items():
                    with suppress(eh.ECGError):
                        row[name] = (
                            datasets.f1_score(detect(recording), true_s.to_numpy(), 0.1) > 0.9
                        )
                rows.append(row | {"ratio": ratio})
    groups = pd.DataFrame(rows).groupby("ratio")
    return groups.mean().assign(leads=groups.size())
