"""``methods.md``: a paragraph for a paper, and what was excluded, from a run's own results."""

import platform
import re
from collections import Counter
from collections.abc import Collection, Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..base.display import first_few, number_of
from ..base.files import write_text
from ..base.outputs import METHODS_MARK, spare_place, write_table
from ..base.version import __version__
from ..features import spectra
from ..features.heart_period import GRID_HZ
from ..features.twa.windows import WINDOW_BEATS
from ..io.entry import Entry, input_files
from ..pipeline.leads.intervals import MAX_MARGIN_S

_MAX_REASONS = 15  # of each kind in the table
_MAX_LISTED_LABELS = 12
_PAPER = "O'Reilly et al., 2023, doi:10.3390/bioengineering10060696"
_DETECTORS = {
    "network": "the package's neural-network detector",
    "sleepecg": "the package's neural-network detector",
    "heartpy": "HeartPy",
    "hamilton": "Hamilton's detector in BioSPPy, after empirical mode decomposition",
}
_FITTERS = {
    "solver": "bounded least squares",
    "ppo": "a policy trained by proximal policy optimisation",
    "ppo+solver": "a policy trained by proximal policy optimisation, then bounded least squares",
}
_BEAT_REASONS = {
    "low_snr": "Noise distorts the beat, or its fit is poor.",
    "ectopic": "The beat is early or ventricular.",
    "paced": "The beat is paced.",
    "artefact": "The beat has no reliable time.",
    "pause": "The beat lies beside a pause.",
    "edge": "The beat lacks a neighbour.",
    "excluded": "An edit excludes the beat.",
}


class Section(NamedTuple):
    """What one command did."""

    sentences: list[str]
    exclusions: list[tuple[str, int, str]]  # what was excluded, how many, and why


def _escaped(text: str) -> str:
    """Keep a user's text from being read as Markdown or as HTML."""
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(text.split()))


def _labels(labels: Iterable[str]) -> str:
    return first_few([f"“{label}”" for label in dict.fromkeys(labels)], _MAX_LISTED_LABELS)


def _excluded(what: str, rows: pd.DataFrame) -> list[tuple[str, int, str]]:
    """Count some rows by their reason, without its file and row, its details and its remedy."""
    reasons = Counter[str]()
    for file, reason in zip(rows["file"], rows["reason"], strict=True):
        cause = re.sub(r"^[^;]*, row \d+: ", "", reason.removeprefix(f"{file}: "))
        cause = re.split(r"; |\. [A-Z]", cause)[0].rstrip(".")
        reasons[f"{cause[:1].upper()}{cause[1:]}."] += 1
    counted = [(what, count, reason) for reason, count in reasons.most_common(_MAX_REASONS)]
    if others := len(rows) - sum(count for _, count, _ in counted):
        counted.append((what, others, "Other reasons, which the table of results gives."))
    return counted


def _unusable(rows: pd.DataFrame) -> list[tuple[str, int, str]]:
    """Count the rows that stand for a whole recording or segment."""
    is_segment = rows.reindex(columns=["segment"])["segment"].notna()
    return _excluded("Recordings", rows[~is_segment]) + _excluded("Segments", rows[is_segment])


def _data(
    entries: list[Entry], table: pd.DataFrame, rates_hz: Collection[float | None]
) -> list[str]:
    """Say what was analysed, and with what. A rate of None stands for a list of intervals."""

    def described(rows: pd.DataFrame) -> str:
        noun = "simulated recording" if "simulated" in table else "recording"
        n_subjects = len(set(rows["subject"].dropna()) - {""}) if "subject" in rows else 0
        whose = f" of {number_of(n_subjects, 'subject')}" if n_subjects else ""
        return number_of(rows["file"].nunique(), noun) + whose

    given, usable = described(table), described(table[table["status"] == "ok"])
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "SleepECG"))
    sentences = [
        f"We analysed {given} with ecg-helpers {__version__} "
        f"(Python {platform.python_version()}, {libraries})."
    ]
    if usable != given:
        sentences.append(f"The results come from {usable}.")
    if rates := sorted({round(rate, 1) for rate in rates_hz if rate}):
        span = f"{rates[0]:g}" + f" to {rates[-1]:g}" * (len(rates) > 1)
        sentences.append(f"The ECG was sampled at {span} Hz.")
    if segments := [entry for entry in entries if entry.is_segment]:
        labels = _labels(e.columns["segment"] for e in segments if e.columns.get("segment"))
        sentences.append(f"We took {number_of(len(segments), 'segment')}")
        sentences[-1] += f", labelled {labels}." if labels else "."
    if any("has no duration" in note for entry in entries for note in entry.notes):
        until = _labels(entries[0].options["until"])
        ending = f"the next chosen segment, or the next event that matched {until}"
        sentences.append(
            f"A segment with no stated duration ran to {ending if until else 'the next event'}, "
            "or else to the end of the recording."
        )
    return sentences


def _beats(entries: list[Entry], detector: str) -> list[str]:
    """Say where the beats of ECG signals came from."""
    if extension := entries[0].options.get("annotations"):
        return [f"Beats and their labels were taken from the records' {extension} annotations."]
    sentences = [f"R peaks were found by {_DETECTORS[detector]}."]
    if detector != "hamilton":
        sentences.append("Neural networks labelled each beat from its shape and its timing.")
    if edits := {edit.where for entry in entries for edit in entry.edits}:
        sentences.append(f"We applied {number_of(len(edits), 'manual correction')}.")
    return sentences


def _intervals(entries: list[Entry], table: pd.DataFrame, settings: dict[str, Any]) -> list[str]:
    """Say what was analysed, and which of its intervals counted."""
    rates_hz = table.attrs["fs_hz"]
    sentences = _data(entries, table, rates_hz)
    if any(rates_hz) or entries[0].options.get("annotations"):
        sentences += _beats(entries, settings["detector"])
    has_lists = None in rates_hz
    if has_lists:
        listed = "beat times" if entries[0].options.get("beat_times") else "RR intervals"
        sentences.append(f"{'Some' if any(rates_hz) else 'The'} data were lists of {listed}.")
    if settings["intervals"] == "all" or (settings["detector"] == "hamilton" and not has_lists):
        return [*sentences, "Every interval was counted."]
    if has_lists:
        sentences.append("Where a list had no labels, a neural network judged its intervals.")
    return [*sentences, "Only the intervals between normal beats were counted, and no pauses."]


def _all_leads(whole: pd.DataFrame, unit: str) -> list[str]:
    """Say how the leads were combined, given the accepted rows that have several."""
    if whole.empty:
        return []
    fewest, most = whole["n_leads"].min(), whole["n_leads"].max()
    return [
        f"In {number_of(len(whole), unit)} we analysed all leads, of which {fewest}"
        + f" to {most}" * bool(most > fewest)
        + " were usable.",
        "The leads voted on the beats, and their labels were pooled.",
        "Global intervals ran from the earliest onset to the latest end in any lead. That mark "
        f"could lie at most {1000 * MAX_MARGIN_S:g} ms beyond the next lead's, "
        f"{2000 * MAX_MARGIN_S:g} ms beyond the third, and so on through a third of the leads.",
        "They were averaged over the normal beats that were clean in at least half of the leads.",
        "Frontal axes were the directions of the net areas of the median beat in the limb leads; "
        f"{whole['qrs_axis_deg'].count():,} had a QRS axis.",
    ]


def fit_section(
    entries: list[Entry], table: pd.DataFrame, leads: pd.DataFrame | None, used: dict[str, Any]
) -> Section:
    """Describe a run of ``fit``, from ``recordings.csv``, any ``leads.csv``, and its settings."""
    accepted = table[table["status"] == "ok"]
    unit = "segment" if any(entry.is_segment for entry in entries) else "recording"
    sentences = _data(entries, table, list(table["fs_hz"].dropna()))
    is_whole = (accepted["lead"] == "all") & (leads is not None)
    if channels := _labels(accepted["lead"][~is_whole].dropna()):
        sentences.append(f"The channel was {channels}.")
    single = accepted if leads is None else leads[leads["status"] == "ok"]
    sentences += [
        f"The signal was high-pass filtered at {used['highpass_hz']:g} Hz with zero phase, and any "
        "mains hum or strong muscle noise was filtered out.",
        f"With the polarity set to {used['polarity']}, {single['inverted'].sum():,} of the "
        f"accepted {unit if leads is None else 'lead'}s were turned over.",
        *_beats(entries, used["detector"]),
        f"Each beat was modelled as six lognormal waves ({_PAPER}), which were fitted by "
        f"{_FITTERS[used['method']]}, with the prototype “{used['prototype']}”.",
        "Amplitudes and intervals were measured on the signal, between wave onsets and ends that "
        "a neural network marked.",
        f"Means are over the clean, normal beats that were fitted at {used['min_snr_db']:g} dB or "
        f"more. A {unit} needed at least {number_of(used['min_beats'], 'beat')}, and "
        + (
            "enough clean ones."
            if used["min_segment_snr_db"] is None
            else f"a segment SNR of {used['min_segment_snr_db']:g} dB."
        ),
        *_all_leads(accepted[is_whole], unit),
        f"We accepted {number_of(len(accepted), unit)}, and "
        f"{accepted['n_ok'].sum():,} of their {number_of(accepted['n_beats'].sum(), 'beat')}.",
    ]
    exclusions = _unusable(table[table["status"] != "ok"])
    if leads is not None:
        left_out = leads[leads.index.isin(accepted.index) & (leads["status"] != "ok")]
        exclusions += _excluded(f"Leads of accepted {unit}s", left_out)
    for status, reason in _BEAT_REASONS.items():
        if count := accepted[f"n_{status}"].sum():
            exclusions.append((f"Beats of accepted {unit}s", count, reason))
    return Section(sentences, exclusions)


def _window_exclusions(table: pd.DataFrame) -> list[tuple[str, int, str]]:
    failed, skipped = (table[table["status"] == status] for status in ("failed", "skipped"))
    return _unusable(failed) + _excluded("Windows", skipped)


def hrv_section(entries: list[Entry], table: pd.DataFrame, settings: dict[str, Any]) -> Section:
    """Describe a run of ``hrv``, from ``hrv.csv``."""
    accepted = table[table["status"] == "ok"]
    window_s = settings["window_s"]
    windows = f"consecutive {window_s:g}-second windows" if window_s else ""
    sentences = _intervals(entries, table, settings)
    sentences.append(
        f"Heart-rate variability was computed in {windows or 'each whole recording or segment'}, "
        "and the accepted values of each recording and condition were averaged."
    )
    edges = spectra.band_edges(settings["bands"])
    if accepted["hf_ms2"].count():
        limits_hz = {"vlf_ms2": f"VLF, up to {edges[0]:g}"}
        limits_hz["lf_ms2"] = "LF, {:g} to {:g}".format(*edges[:2])
        limits_hz["hf_ms2"] = "HF, {:g} to {:g}".format(*edges[2:])
        bands = "; ".join(
            f"{limits} Hz, in segments of up to {spectra.LENGTHS[name].segment_s:,g} s"
            for name, limits in limits_hz.items()
            if accepted[name].count()
        )
        sentences += [
            "Intervals that did not count were bridged by autoregressive interpolation, for "
            f"{accepted['bridged_share'].mean():.1%} of a window on average, and the heart period "
            f"was resampled at {GRID_HZ} Hz by a cubic spline.",
            "Power was estimated by Welch's method with a Hann window, and corrected for the "
            f"spline's attenuation ({bands}).",
            "Respiratory sinus arrhythmia (RSA) is given as ln(HF power), and by the Porges-Bohrer "
            "method: we subtracted a moving 10-second cubic polynomial, filtered the rest to "
            "{:g} to {:g} Hz ".format(*spectra.breathing_band(edges))
            + "(second-order Butterworth, forwards and backwards), and averaged the natural "
            f"logarithm of its variance over epochs of about {spectra.RSA_EPOCH_S} s.",
        ]
    if accepted["sample_entropy"].count():
        sentences.append(
            "Sample entropy (m = 2, r = 0.2 SD) and the DFA exponent were computed on 30-second "
            "slices of the ECG waveform, after wavelet denoising."
        )
    n_windows = (table["status"] != "failed").sum()
    n_with_rsa = accepted["rsa_ln_ms2"].count()
    sentences.append(
        f"We accepted {len(accepted):,} of {number_of(n_windows, 'window')}, "
        f"and {n_with_rsa:,} had a value for RSA."
    )
    exclusions = _window_exclusions(table)
    if n_left_out := (accepted["n_beats"] - 1 - accepted["n_intervals"]).sum():
        reason = "The interval is a pause or a gap, or lies beside a beat that is not normal."
        exclusions.append(("Intervals of accepted windows", n_left_out, reason))
    return Section(sentences, exclusions)


def twa_section(entries: list[Entry], table: pd.DataFrame, settings: dict[str, Any]) -> Section:
    """Describe a run of ``twa``, from ``twa.csv``."""
    leads = "every usable lead" if "lead" in table else "one lead"
    n_accepted, n_windows = (table["status"] == "ok").sum(), (table["status"] != "failed").sum()
    sentences = [
        *_data(entries, table, table.attrs["fs_hz"]),
        *_beats(entries, "network"),
        f"T-wave alternans was measured in {leads}, in overlapping windows of {WINDOW_BEATS} "
        "beats, as the peak difference between even and odd beats over the ST-T segment.",
        f"We used the modified moving average, tested against {settings['surrogates']:,} "
        f"surrogates (seed {settings['seed']}), and the spectral method.",
        "The result of each recording or segment comes from the spectral method in longer "
        "windows, with Bonferroni's correction for all windows and leads.",
        f"We accepted {n_accepted:,} of {number_of(n_windows, 'window')}.",
    ]
    return Section(sentences, _window_exclusions(table))


def response_section(
    entries: list[Entry], table: pd.DataFrame, settings: dict[str, Any]
) -> Section:
    """Describe a run of ``response``, from ``responses.csv``."""
    events = table[table["time_s"] == 0]
    sentences = _intervals(entries, table, settings)
    if len(events):
        sentences.append(f"The events were those labelled {_labels(events['label'])}.")
    sentences += [
        "The heart period at a moment was the length of the interval that contained it.",
        f"We read it every {settings['step_s']:g} s, from {settings['before_s']:g} s before each "
        f"event to {settings['after_s']:g} s after it, and subtracted its mean before the event.",
        "Moments with no usable interval were left out of the mean response. An event was excluded "
        "if they made up over a third of its time, or over half of the time before it.",
        f"We accepted {(events['status'] == 'ok').sum():,} of {number_of(len(events), 'event')}.",
    ]
    unmeasured = table[table["time_s"].isna()]
    has_label = unmeasured["label"].notna()  # it is outside the recording, or matches nothing
    exclusions = _unusable(unmeasured[~has_label])
    exclusions += _excluded("Events that were asked for", unmeasured[has_label])
    return Section(sentences, exclusions + _excluded("Events", events[events["status"] != "ok"]))


def write_methods(folder: Path, command: str, entries: list[Entry], section: Section) -> None:
    """Write a command's section of ``methods.md``, and keep those of other commands."""
    lines = [f"## ecg-helpers {command}", "", _escaped(" ".join(section.sentences)), ""]
    if section.exclusions:
        lines += ["| Excluded | Count | Why |", "|---|--:|---|"]
        lines += [f"| {what} | {n:,} | {_escaped(why)} |" for what, n, why in section.exclusions]
    else:
        lines.append("Nothing was excluded.")
    path = spare_place(folder / "methods.md", input_files(entries))
    earlier = f"{METHODS_MARK}\n# Methods\n"
    if path.is_file():
        earlier = path.read_text(encoding="utf-8", errors="replace")
    # A section runs up to the empty line before the next heading, or to the end.
    own = re.search(rf"(?ms)^{lines[0]}$.*?(?=\n^## |\Z)", earlier)
    text = "\n".join([*lines, ""])
    if own:
        write_table(path, earlier[: own.start()] + text + earlier[own.end() :])
    else:
        write_text(path, f"{earlier}\n{text}")
