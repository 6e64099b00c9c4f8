"""All the leads of an ECG together: global intervals, axes, lost leads and ventricular beats."""

from contextlib import suppress
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import stats

import ecg_helpers as eh
from ecg_helpers.io.leads import CHEST_LEADS, load_all_leads
from ecg_helpers.simulate import dipole

from . import datasets, trust

INTERVALS = {"pr": ("p_onset", "qrs_onset"), "qrs": ("qrs_onset", "qrs_end")}
INTERVALS["qt"] = ("qrs_onset", "t_end")
# The direction of each limb lead in degrees, and its gain, in Einthoven's triangle.
HEXAXIAL = {"I": (0, 1), "II": (60, 1), "III": (120, 1)}
HEXAXIAL |= {"aVR": (-150, 0.75**0.5), "aVL": (-30, 0.75**0.5), "aVF": (90, 0.75**0.5)}


def fitted(header):
    return eh.fit_leads(load_all_leads(header, None, None))


def marked_intervals_ms(header):
    """Return a LUDB patient's median intervals, between the second outermost of the 12 marks."""
    by_lead = [datasets.wave_marks(header, lead) for lead in datasets.LEADS]
    marks, rows = pd.concat(by_lead), []
    for time_s in by_lead[1]["qrs_peak"][1:-1]:  # the first and last beats are half marked
        own = marks[(marks["qrs_peak"] - time_s).abs() < 0.15]
        at_s = {}
        for name in ("p_onset", "qrs_onset", "qrs_end", "t_end"):
            known_s = own[name].dropna().sort_values(ascending=name.endswith("onset"))
            at_s[name] = known_s.iloc[1] if len(known_s) >= len(by_lead) / 2 else np.nan
        rows.append({name: at_s[last] - at_s[first] for name, (first, last) in INTERVALS.items()})
    return 1000 * pd.DataFrame(rows).median()


def interval_errors(headers):
    """Return each patient's errors in ms. An interval that is missing has an endless error."""
    rows = {}
    for header in headers:
        true_ms, ecg = marked_intervals_ms(header), fitted(header)
        alone = eh.fit(datasets.read(header, "ii")).summary
        for method, summary, prefix in ("all leads", ecg.summary, "global_"), ("II", alone, ""):
            found_ms = [summary["means"][f"{prefix}{name}_ms"] or np.inf for name in INTERVALS]
            row = {"accepted": not summary["reason"], "paced": "paced" in summary["reason"]}
            rows[method, header.stem] = row | dict(found_ms - true_ms)
    return pd.DataFrame.from_dict(rows, "index")


def constant_errors(headers):
    """Return the errors in ms of giving each patient the median of those who are not held out."""
    learned_from = datasets.people("ludb", held_out=False)
    usual_ms = pd.DataFrame(map(marked_intervals_ms, learned_from)).median()
    return pd.DataFrame({h.stem: usual_ms - marked_intervals_ms(h) for h in headers}).T


def global_intervals():
    """Accepted LUDB patients' intervals against the cardiologists': median errors in ms."""
    rows = {}
    for group, held_out in {"held out": True, "learned from": False}.items():
        headers = datasets.people("ludb", held_out)
        errors = interval_errors(headers)
        methods = {method: errors.loc[method] for method in ("all leads", "II")}
        # The constant is scored on the same patients as all the leads are.
        methods["constant"] = methods["all leads"].assign(**constant_errors(headers))
        for method, own in methods.items():
            errors_ms = own.loc[own["accepted"], list(INTERVALS)]
            counts = {"people": len(own), **own[["accepted", "paced"]].sum()}
            bias_ms = errors_ms.median().add_suffix("_bias")
            rows[group, method] = counts | dict(errors_ms.abs().median()) | dict(bias_ms)
    return pd.DataFrame(rows).T


def simulated_ecg(person, turn_deg, noise_uv=10, seconds=10, fs_hz=500, seed=0):
    """Return twelve simulated leads of a person's dipole, which is turned in the frontal plane.

    The true QRS axis is returned too: the direction of the noise-free dipole's area within 60 ms
    of R, over its level just before that.
    """
    _, rr_s, gaussians = (values[person] for values in dipole.people())
    centre_ms, width_ms, height_uv = np.moveaxis(gaussians, -1, 0)
    time_s = np.arange(seconds * fs_hz) / fs_hz
    from_r_ms = 1000 * ((time_s - 0.1) % rr_s - 0.35 * rr_s)
    shapes = np.exp(-0.5 * ((from_r_ms - centre_ms[..., None]) / width_ms[..., None]) ** 2)
    x, y, z = np.einsum("ag,agt->at", height_uv, shapes)
    frontal = (x + 1j * y) * np.exp(1j * np.radians(turn_deg))
    signals = {
        name: gain * (frontal * np.exp(-1j * np.radians(angle_deg))).real
        for name, (angle_deg, gain) in HEXAXIAL.items()
    }
    signals |= {name: dipole.DOWER[name] @ [frontal.real, frontal.imag, z] for name in CHEST_LEADS}
    rng = np.random.default_rng(seed)
    leads = {
        name: eh.Recording(signal + rng.normal(0, noise_uv, len(signal)), fs_hz, source="simulated")
        for name, signal in signals.items()
    }
    pq_level = frontal[np.abs(from_r_ms + 60) < 5].mean()
    return leads, np.angle((frontal[np.abs(from_r_ms) < 60] - pq_level).sum(), deg=True)


def angle_between(first_deg, second_deg):
    return (first_deg - second_deg + 180) % 360 - 180


def simulated_axes(turns_deg=(-150, -90, -30, 0, 60, 120)):
    """The QRS axis's error in degrees, on simulated dipoles of PTB's 31 healthy people."""
    rows = []
    for person in range(len(dipole.people()[0])):
        for turn_deg in turns_deg:
            leads, true_deg = simulated_ecg(person, turn_deg, seed=person)
            ecg = eh.fit_leads(leads)
            i_uv, avf_uv = (ecg.typical_uv[name].loc[-60:60] for name in ("I", "aVF"))
            by_peaks = np.degrees(np.arctan2(*(own.max() + own.min() for own in (avf_uv, i_uv))))
            found_deg = np.array([ecg.summary["means"]["qrs_axis_deg"], by_peaks], float)
            rows.append(np.abs(angle_between(found_deg, true_deg)))
    errors = pd.DataFrame(rows, columns=["ecg-helpers", "R less S in I and aVF"]).fillna(np.inf)
    summary = {"median": errors.median(), "largest": errors.max(), "within_5": (errors <= 5).mean()}
    return pd.DataFrame(summary).assign(n=len(errors))


def labelled_axes(held_out=True):
    """The QRS axis of PTB-XL's patients by their `heart_axis`, and the AUROC against the next."""
    records = datasets.ptb_xl_records().dropna(subset="heart_axis")
    records = records[records["evaluation_only"] == held_out]
    axes_deg = [fitted(header).summary["means"]["qrs_axis_deg"] for header in records["header"]]
    groups = pd.Series(axes_deg, records["heart_axis"], float).dropna().groupby(level=0)
    order = [name for name in ("RAD", "MID", "LAD", "ALAD") if name in groups.groups]
    table = groups.agg(["count", "min", "median", "max"]).loc[order]
    for name, next_name in pairwise(order):
        first, second = groups.get_group(name), groups.get_group(next_name)
        wins = stats.mannwhitneyu(first, second).statistic
        table.loc[name, "auroc"] = wins / len(first) / len(second)
    return table


def lost_leads(held_out=True):
    """Patients who lose a lead, when the leads are fitted together and when each is alone."""
    rows = {}
    for database, headers in {
        "ptb-xl": datasets.ptb_xl(held_out),
        "challenge-2021": datasets.people("challenge-2021", held_out),
    }.items():
        found = []
        for header in headers:
            summary, n_alone = fitted(header).summary, 0
            for lead in load_all_leads(header, None, None).values():
                with suppress(eh.ECGError):
                    n_alone += not eh.fit(lead).summary["reason"]
            row = {"accepted": not summary["reason"], "together": summary["n_leads"] < 12}
            row |= {"alone": n_alone < 12, "has_axis": summary["means"]["qrs_axis_deg"] is not None}
            found.append(row | {"qrs_ms": summary["means"]["global_qrs_ms"]})
        table = pd.DataFrame(found).astype(float)
        usual = {"records": len(table), "median_qrs_ms": table.pop("qrs_ms").median()}
        rows[database] = usual | dict(table.mean())
    return pd.DataFrame(rows).T


def second_lead():
    """Held-out Holter records: F1, and the share of each class that is `ok`, by the leads used."""
    methods = {"first lead": trust.first_lead, "both leads": lambda header: fitted(header).beats}
    rows = {}
    for database in trust.HOLTERS:
        headers = datasets.people(database, held_out=True)
        for method, find in methods.items():
            tables = {header: find(header) for header in headers}
            scores = [
                datasets.f1_score(beats["time_s"].to_numpy(), datasets.annotated_beats(header)[0])
                for header, beats in tables.items()
            ]
            rows[database, method] = {"f1": np.mean(scores), **trust.ok_shares(headers, tables.get)}
    return pd.DataFrame(rows).T
