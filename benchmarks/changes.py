"""Simulated changes of known size in real beats, and how much of each change is measured."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

import ecg_helpers as eh
from ecg_helpers import lognormal as ln

from . import datasets

CHANGES = ("T 10% taller", "QT 10 ms longer", "QRS 10% wider", "P absent")


def people(held_out=True):
    """Yield a filtered stretch of each person, its R peaks, and their usual marks from R."""
    sources = [(h, 0, "q1c", (600, 660)) for h in datasets.people("qtdb", held_out)]
    sources += [(h, "ii", "ii", (0, 10)) for h in datasets.people("ludb", held_out)]
    for header, lead, extension, limits in sources:
        with suppress(eh.ECGError):
            beats = eh.beats.find_beats(datasets.read(header, lead).crop(*limits))
            marks = datasets.wave_marks(header, extension).drop(columns="symbol")
            away = marks["qrs_peak"].to_numpy()[:, None] - beats.time_s
            near = np.abs(away).min(axis=1) < 0.15
            usual = marks.sub(beats.time_s[np.abs(away).argmin(axis=1)], axis=0)[near]
            usual = usual.median().where(usual.notna().mean() > 0.5)
            own = (beats.status == "ok").any()  # and not a pacemaker's
            if usual[["qrs_onset", "qrs_end", "t_peak", "t_end"]].notna().all() and own:
                signal = np.nan_to_num(beats.recording.signal_uv)
                yield replace(beats.recording, signal_uv=signal), beats.time_s, usual


def with_change(change, recording, peaks_s, at):
    """Return the recording with a simulated change in the beats at `peaks_s`."""
    time, signal = recording.time_s, recording.signal_uv

    def around_each(knots_s, values):
        return sum(np.interp(time - peak, knots_s, values, 0, 0) for peak in peaks_s)

    def level(knots_s):
        knots = np.sort(np.add.outer(peaks_s, knots_s).ravel())
        near = np.interp(knots[:, None] + np.linspace(-0.006, 0.006, 7), time, signal)
        return np.interp(time, knots, near.mean(axis=1))

    onset, end = at["qrs_onset"], at["qrs_end"]
    if change == "T 10% taller":
        knots = [end, end + 0.04, at["t_end"], at["t_end"] + 0.04]
        new = signal + around_each(knots, [0, 0.1, 0.1, 0]) * (signal - level([onset - 0.01]))
    elif change == "P absent":
        knots = [at["p_onset"] - 0.01, at["p_onset"], at["p_end"], at["p_end"] + 0.01]
        new = signal - around_each(knots, [0, 1, 1, 0]) * (signal - level(knots[1:3]))
    else:
        if change == "QT 10 ms longer":  # ST takes the time, and the rest after T gives it back
            knots = [end + 0.01, (end + at["t_peak"]) / 2, at["t_end"] + 0.04, at["t_end"] + 0.12]
            delays = [0, 0.01, 0.01, 0]
        else:
            knots = [1.1 * onset - 0.03, 1.1 * onset, 1.1 * end, 1.1 * end + 0.06]
            delays = [0, 0.1 * onset, 0.1 * end, 0]
        new = CubicSpline(time, signal)(time - around_each(knots, delays))
    return replace(recording, signal_uv=new)


def _measures(before, after):
    """Yield each table's means of what should move, and of what should not."""
    both = (before["status"] == "ok") & (after["status"] == "ok")
    tables = before[both], after[both]
    sets = [table[list(ln.NAMES)].to_numpy().reshape(-1, 6, 4) for table in tables]
    area = np.abs(sets[0][..., 3].mean(axis=0))
    qrs, t = 1 + area[1:4].argmax(), 4 + area[4:].argmax()  # the larger waves
    for table, params in zip(tables, sets, strict=True):
        own = {"t_area": params[:, t, 3], "t_wave_ms": 1000 * ln.peak_times(params)[:, t]}
        t_waves = ln.waves(params, np.arange(0, 0.8, 0.002))[:, 4:].sum(axis=1)
        own["t_net_area"] = params[:, 4:, 3].sum(axis=1)
        own["t_waves_height"] = np.abs(t_waves.mean(axis=0)).max()
        own["qrs_wave_width"] = np.exp(params[:, qrs, 0]) * params[:, qrs, 1]
        own["has_p"] = table["p_peak_s"].notna()
        yield table.assign(**own).mean(numeric_only=True)


def recovered(change, before, after):
    """Return the share of the simulated change that each measure shows; 1 is all of it."""
    old, new = _measures(before, after)
    ratio, step = new / old - 1, new - old
    found, others = {
        "T 10% taller": (
            ratio[["t_amplitude_uv", "t_waves_height", "t_area", "t_net_area"]] / 0.1,
            "P Q R S",
        ),
        "QT 10 ms longer": (step[["qt_ms", "t_wave_ms"]] / 10, "P Q R S"),
        "QRS 10% wider": (ratio[["qrs_ms", "qrs_wave_width"]] / 0.1, "P Tp Tm"),
        "P absent": (-ratio[["has_p", "P_D"]], "Q R S Tp Tm"),
    }[change]
    return found, step[[name for name in ln.NAMES if name.split("_")[0] in others.split()]], old


def sensitivity(prototype="general", held_out=True):
    """Simulated changes in real beats: the share found, and the other waves' largest shift."""
    found = {change: [] for change in CHANGES}
    for recording, peaks_s, at in people(held_out):
        before = eh.fit(recording, prototype, polarity="upright").beats
        for change in CHANGES[: 3 + at[["p_onset", "p_end"]].notna().all()]:
            changed = with_change(change, recording, peaks_s, at)
            after = eh.fit(changed, prototype, polarity="upright").beats
            after = pd.merge_asof(before[["time_s"]], after, on="time_s", direction="nearest")
            found[change].append(recovered(change, before, after))
    rows = {}
    for change, own in found.items():
        shares, steps, usual = map(pd.DataFrame, zip(*own, strict=True))
        others = (steps.abs() / usual[steps.columns].std()).max(axis=1).median()
        for name, share in shares.items():
            rows[change, name] = (
                len(share),
                share.median(),
                ((share - 1).abs() <= 0.2).mean(),
                others,
            )
    return pd.DataFrame(rows, ["people", "median_share", "within_20_percent", "others"]).T
