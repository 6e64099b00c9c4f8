"""Whether the reported waves and amplitudes are those that can be seen in the signal."""

from contextlib import suppress

import numpy as np
import pandas as pd

import ecg_helpers as eh
from ecg_helpers import lognormal as ln

from . import datasets

PROTOTYPES = ("general", "general-0.2")
QRS_COLUMNS = [f"{wave}_amplitude_uv" for wave in ("q", "r", "s", "r_prime")]
CLEAR_T_UV = 100  # a smaller T wave is left out of the rows about T


def ptb_xl_leads(held_out=True):
    """Return leads II, V1 and V5 of each PTB-XL record."""
    headers = datasets.ptb_xl(held_out)
    return [datasets.read(header, lead) for header in headers for lead in ("II", "V1", "V5")]


def qtdb_leads():
    """Return the minute that cardiologists marked, of both leads of every QTDB record."""
    headers = datasets.headers("qtdb")
    return [datasets.read(header, lead).crop(600, 660) for header in headers for lead in (0, 1)]


def median_beat(result):
    """Return times from the R peak, the median `ok` beat at those times, and its median marks.

    The beat is taken from the filtered signal, and is 0 just before the QRS onset.
    """
    recording, beats = result.detected.recording, result.beats.query("status == 'ok'")
    marks = beats.filter(regex="_(onset|peak|end)_s$").sub(beats["time_s"], axis=0).median()
    rr_s = beats["rr_after_s"].median()
    time_s = np.arange(round(-300 * rr_s), round(700 * rr_s)) / 1000
    peaks_s = result.detected.time_s[beats.index, None]
    beat_uv = np.nanmedian(np.interp(peaks_s + time_s, recording.time_s, recording.signal_uv), 0)
    level_uv = np.interp(marks["qrs_onset_s"] - np.linspace(0, 0.02, 21), time_s, beat_uv).mean()
    return time_s, beat_uv - level_uv, marks


def cancel(waves_uv):
    """Whether the areas of some waves add up to over twice the area of their sum."""
    return np.abs(waves_uv).sum() > 2 * np.abs(waves_uv.sum(axis=0)).sum()


def has_unseen_s(waves_uv, qrs_uv):
    """Whether the fitted S is deeper than anything in the trace's QRS, by over 15% of its size."""
    return min(qrs_uv.min(), 0) - waves_uv[3].min() > 0.15 * np.ptp(qrs_uv)


def misses_the_extremes(reported_uv, qrs_uv):
    """Whether the tallest or deepest amplitude misses the trace by a tenth of it, and by 60 µV."""
    reported_uv, seen_uv = np.r_[0, reported_uv], np.r_[0, qrs_uv]
    errors_uv = reported_uv.max() - seen_uv.max(), reported_uv.min() - seen_uv.min()
    return np.abs(errors_uv).max() > max(0.1 * np.ptp(qrs_uv), 60)


def drawing_snr_db(beat_uv, drawn_uv):
    """Return the SNR of a drawing of a beat. A constant offset is no error."""
    beat_power = np.mean(np.square(beat_uv - np.median(beat_uv)))
    return 10 * np.log10(beat_power / np.var(beat_uv - drawn_uv))


def compare(result):
    """Redraw a lead's beat from its 24 mean parameters, and compare it with the median beat."""
    means = pd.Series(result.summary["means"], dtype=float)
    params = means[list(ln.NAMES)].to_numpy().reshape(6, 4)
    time_s, beat_uv, marks = median_beat(result)
    waves_uv = ln.waves(params, time_s)
    qrs_uv = beat_uv[(time_s >= marks["qrs_onset_s"]) & (time_s <= marks["qrs_end_s"])]
    amplitudes_uv = means[QRS_COLUMNS].dropna()
    row = {
        "snr_db": drawing_snr_db(beat_uv, waves_uv.sum(axis=0)),
        "r_t0_ms": 1000 * abs(means["R_t0"] - marks["qrs_onset_s"]),
        "qrs_cancels": cancel(waves_uv[1:4]),
        "unseen_s": has_unseen_s(waves_uv, qrs_uv),
        "qrs_amplitude_off": misses_the_extremes(amplitudes_uv, qrs_uv),
    }
    # A raised or lowered J point is no wave, and a clipped wave is left empty on purpose.
    if result.beats["clipped"].mean() < 0.5:
        row["qrs_wave_off"] = misses_the_extremes(np.r_[amplitudes_uv, qrs_uv[-1]], qrs_uv)
    if abs(t_uv := means["t_amplitude_uv"]) >= CLEAR_T_UV:
        drawn_uv = np.interp(marks["t_peak_s"], time_s, waves_uv[4:].sum(axis=0))
        seen_uv = np.interp(marks["t_peak_s"], time_s, beat_uv)
        row["t_cancels"] = cancel(waves_uv[4:])
        row["inverted_t_cancels"] = row["t_cancels"] if t_uv < 0 else np.nan
        row["t_matches_column"] = abs(drawn_uv - t_uv) <= 0.25 * abs(t_uv)
        row["t_matches_trace"] = abs(drawn_uv - seen_uv) <= 0.25 * abs(seen_uv)
    return row


def accepted(recordings, prototype):
    """Yield the result of each recording that is accepted."""
    for recording in recordings:
        with suppress(eh.ECGError):
            if (result := eh.fit(recording, prototype)).summary["status"] == "ok":
                yield result


def summarise(results):
    """Sum up `compare` over leads. Each flag becomes the share of leads that have it."""
    leads = pd.DataFrame(map(compare, results), dtype=float)
    return {
        "leads": len(leads),
        "leads_with_clear_t": leads["t_cancels"].count(),
        "leads_with_inverted_t": leads["inverted_t_cancels"].count(),
        "snr_median_db": leads["snr_db"].median(),
        "snr_10th_centile_db": leads["snr_db"].quantile(0.1),
        "r_t0_from_onset_ms": leads["r_t0_ms"].median(),
        **leads.drop(columns=["snr_db", "r_t0_ms"]).mean(),
    }


def against_the_trace(prototypes=PROTOTYPES):
    """Each lead's mean parameters and amplitudes, against the median beat of its signal."""
    sets = datasets.available(ptb_xl=ptb_xl_leads, qtdb=qtdb_leads)
    columns = {}
    for name in prototypes:
        results = {label: list(accepted(leads, name)) for label, leads in sets.items()}
        results["both"] = [result for own in results.values() for result in own]
        columns |= {(name, label): summarise(own) for label, own in results.items()}
    return pd.DataFrame(columns)


def average_beat_snrs_db(results):
    """Return the SNR of drawing each median beat as the mean of the others, scaled to fit it."""
    beats = [median_beat(result)[:2] for result in results]
    snrs_db = []
    for index, (time_s, beat_uv) in enumerate(beats):
        others = beats[:index] + beats[index + 1 :]
        average_uv = np.mean([np.interp(time_s, *other) for other in others], axis=0)
        gain = np.polyfit(average_uv, beat_uv, 1)[0]
        snrs_db.append(drawing_snr_db(beat_uv, gain * average_uv))
    return snrs_db


def in_twelve_leads():
    """`waves` in all 12 leads of PTB-XL, beside the other records' average beat in that lead."""
    records = datasets.ptb_xl_records().query("evaluation_only")
    results = []
    baseline_db = []
    for lead in range(len(datasets.LEADS)):
        recordings = [datasets.read(header, lead) for header in records["header"]]
        of_lead = list(accepted(recordings, "general"))
        results += of_lead
        baseline_db += average_beat_snrs_db(of_lead)
    found = {
        "people": records["patient_id"].nunique(),
        "records": len(records),
        **summarise(results),
        "average_beat_median_db": np.median(baseline_db),
        "average_beat_10th_centile_db": np.quantile(baseline_db, 0.1),
    }
    return pd.Series(found).to_frame("general")
