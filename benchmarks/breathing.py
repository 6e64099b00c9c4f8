"""Respiratory sinus arrhythmia, and the heart's response to each breath."""

import numpy as np
import pandas as pd

import ecg_helpers as eh
from ecg_helpers.simulate.cohorts import draw_ecg

from . import datasets, rhythms

EPOCH_S = 30
# The bands, the mean interval in ms, the breathing rate in Hz, and the breath's amplitude in ms.
BREATHING = {
    "infant, 30 breaths a minute": ("infant", 430, 0.5, 10),
    "infant, 54 breaths a minute": ("infant", 430, 0.9, 5),
    "child, 24 breaths a minute": ("child", 600, 0.4, 40),
    "adult, 12 breaths a minute": ("adult", 1000, 0.2, 80),
    "adult, 20 breaths a minute": ("adult", 850, 0.33, 25),
}


def breathing_beats(mean_ms, breath_hz, amplitude_ms, seconds):
    """Return simulated beat times, whose intervals follow one sine."""
    time_s = [0.0]
    while time_s[-1] < seconds:
        breath = np.sin(2 * np.pi * breath_hz * time_s[-1])
        time_s.append(time_s[-1] + (mean_ms + amplitude_ms * breath) / 1000)
    return np.array(time_s)


def simulated_ecg(peaks_s, rng, fs_hz=500):
    """Return an ECG from the first of these beats to the last."""
    time_s = np.arange(peaks_s[0] + 1 / fs_hz, peaks_s[-1], 1 / fs_hz)
    shape = eh.lognormal.load_prototype("general-0.1").start * [1, 1, 1, 2]
    signal_uv = draw_ecg(shape, peaks_s, np.median(np.diff(peaks_s)), time_s, 0 * time_s, rng)
    return eh.Recording(signal_uv, fs_hz, start_s=time_s[0], source="simulated")


def simulated(seconds=1800, seed=0):
    """Simulated breathing with 1% of beats missed: errors in 30-second epochs, in ln(ms²)."""
    rng, rows = np.random.default_rng(seed), {}
    for name, (bands, mean_ms, breath_hz, amplitude_ms) in BREATHING.items():
        time_s = breathing_beats(mean_ms, breath_hz, amplitude_ms, seconds)
        time_s = time_s[rng.random(len(time_s)) > 0.01]
        as_list = eh.read_rr(np.diff(time_s), unit="s")
        for kind, source in (("list", as_list), ("ECG", simulated_ecg(time_s, rng))):
            table = eh.features.hrv_table(source, EPOCH_S, bands=bands, complexity=False)
            errors = table[["ln_hf", "rsa_ln_ms2"]] - np.log(amplitude_ms**2 / 2)
            rows[name, kind] = {
                "epochs": len(table),
                "measured": errors["ln_hf"].count(),
                "ln_hf within 0.2": (errors["ln_hf"].abs() < 0.2).sum(),
                "ln_hf, worst": errors["ln_hf"].abs().max(),
                "rsa_ln_ms2, mean": errors["rsa_ln_ms2"].mean(),
            }
    return pd.DataFrame(rows).T


def clean_runs(held_out, seconds, most=4):
    """Yield a healthy person's number and bands, with the beat times of a run that has no fault."""
    for person, (rr_s, years) in enumerate(datasets.interval_lists(held_out)):
        bands = "infant" if years < 1 else "child" if years < 18 else "adult"
        runs = rhythms.sinus_runs(rr_s, round(1.3 * seconds / np.median(rr_s)))
        runs = runs[runs.sum(axis=1) > seconds]
        for run in runs[:: len(runs) // most + 1]:
            time_s = np.r_[0, np.cumsum(run)]
            yield person, bands, time_s[time_s < seconds]


def _ln_hf_without_beat(time_s, lost, bands):
    """Return `ln_hf` after one beat is deleted, for three ways of treating the long interval."""
    kept_s = np.delete(time_s, lost)
    is_whole = np.arange(len(kept_s) - 1) != lost - 1
    as_list = eh.read_rr(np.diff(kept_s), unit="s")
    table = eh.features.hrv_table(as_list, bands=bands, complexity=False)
    return {
        "found and bridged": table["ln_hf"].item(),
        "known and bridged": eh.features.hrv(kept_s, is_whole, bands=bands)["ln_hf"],
        "left in": eh.features.hrv(kept_s, np.ones_like(is_whole), bands=bands)["ln_hf"],
    }


def real_with_gaps(held_out=True, seed=0):
    """Real 30-second epochs that lose one beat: the change in `ln_hf`, bridged and left in."""
    rng = np.random.default_rng(seed)
    rows = []
    for person, bands, time_s in clean_runs(held_out, EPOCH_S, most=16):
        lost = rng.integers(1, len(time_s) - 1)
        whole = eh.features.hrv(time_s, np.ones(len(time_s) - 1, bool), bands=bands)["ln_hf"]
        for method, ln_hf in _ln_hf_without_beat(time_s, lost, bands).items():
            rows += [(group, method, person, ln_hf - whole) for group in (bands, "all")]
    table = pd.DataFrame(rows, columns=["group", "the gap is", "person", "change"])
    table["is_near"] = table["change"].abs() < 0.2  # an epoch that is skipped is not near
    return table.groupby(["group", "the gap is"]).agg(
        people=("person", "nunique"),
        epochs=("change", "size"),
        measured=("change", "count"),
        mean_change=("change", "mean"),
        near=("is_near", "mean"),
    )


def neurokit_rsa(time_s, interpolation, fs_hz):
    """Return NeuroKit2's Porges-Bohrer RSA. Its public function also needs a breathing signal."""
    import neurokit2 as nk
    from neurokit2.hrv.hrv_rsa import _hrv_rsa_pb

    grid_s = np.arange(time_s[1], time_s[-1], 1 / fs_hz)
    bpm = nk.signal_interpolate(time_s[1:], 60 / np.diff(time_s), grid_s, method=interpolation)
    return _hrv_rsa_pb(bpm, fs_hz)["RSA_PorgesBohrer"]


# Its own interpolation and resampling; its interpolation alone; and neither.
NEUROKIT_INPUTS = {
    "as usual": ("monotone_cubic", 100),
    "given 2 Hz": ("monotone_cubic", 2),
    "given a cubic spline at 2 Hz": ("cubic", 2),
}


def beside_neurokit(held_out=True):
    """Healthy people's real five-minute runs: our `rsa_ln_ms2` in the adult band, less theirs."""
    rows = []
    for _, _, time_s in clean_runs(held_out, 300):
        ours = eh.features.hrv(time_s, np.ones(len(time_s) - 1, bool))["rsa_ln_ms2"]
        theirs = {name: neurokit_rsa(time_s, *how) for name, how in NEUROKIT_INPUTS.items()}
        rows.append({"ours": ours} | theirs)
    table = pd.DataFrame(rows)
    ours = table.pop("ours")
    differences = table.rsub(ours, axis=0)
    found = {"runs": table.count(), "r": table.corrwith(ours), "median": differences.median()}
    within = (differences.abs() < 0.2).mean()
    return pd.DataFrame(found | {"within 0.2": within, "largest": differences.abs().max()})


def _raters_response(header, onsets_s, steps_s):
    """Return the mean change of the heart period between the rater's beats, without our code."""
    beats_s, _ = datasets.annotated_beats(header)
    times_s = onsets_s[:, None] + steps_s
    times_s = times_s[(times_s[:, 0] > beats_s[0]) & (times_s[:, -1] < beats_s[-1])]
    period_ms = 1000 * np.diff(beats_s)[np.searchsorted(beats_s, times_s, side="right") - 1]
    return (period_ms - period_ms[:, steps_s < 0].mean(axis=1, keepdims=True)).mean(axis=0)


def _mean_response(beats, onsets_s):
    return eh.features.response_means(eh.features.responses(beats, onsets_s))


def response_curves(shuffles=100, seed=0):
    """Each patient's mean response to inspiration: ours, the rater's, and ours at random times.

    The shuffles have as many events as there are breaths. 95% of them lie between the two limits.
    """
    folder, rng, tables = datasets.local("breathing"), np.random.default_rng(seed), []
    for file, events in pd.read_csv(folder / "events.csv").groupby("file"):
        beats = eh.beats.find_beats(datasets.read(folder / file))
        onsets_s = events["onset"].to_numpy()
        table = _mean_response(beats, onsets_s).drop(columns="label")
        table["rater_ms"] = _raters_response(folder / file, onsets_s, table["time_s"].to_numpy())
        draws_s = rng.uniform(0, beats.recording.duration_s, (shuffles, len(onsets_s)))
        shuffled_ms = [_mean_response(beats, draw_s)["change_ms"] for draw_s in draws_s]
        table["shuffled_ms"] = np.mean(shuffled_ms, axis=0)
        table[["shuffled_low_ms", "shuffled_high_ms"]] = np.quantile(
            shuffled_ms, [0.025, 0.975], 0
        ).T
        tables.append(table)
    return pd.concat(tables, ignore_index=True).rename(columns={"recording": "record"})


def responses():
    """Real patients' mean response to inspiration, beside the rater's beats and random times."""
    rows = {}
    for record, own in response_curves().groupby("record"):
        like_chance = own["change_ms"].between(own["shuffled_low_ms"], own["shuffled_high_ms"])
        rows[record] = {
            "events": own["n_events"].max(),
            "swing_ms": np.ptp(own["rater_ms"]),
            "r": own["change_ms"].corr(own["rater_ms"]),
            "shuffled_swing_ms": np.ptp(own["shuffled_ms"]),
            "moments beyond 95% of shuffles": 1 - like_chance.mean(),
        }
    return pd.DataFrame(rows).T
