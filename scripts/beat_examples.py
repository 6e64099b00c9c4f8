"""Recordings for `train_beats` to learn from, and the ways in which they are varied."""

import re
from functools import cache
from typing import NamedTuple

import numpy as np
import wfdb
from scipy import signal as dsp
from scipy.ndimage import gaussian_filter1d
from sleepecg import detect_heartbeats

from benchmarks import datasets
from benchmarks.rhythms import R_AT, cut_beats, replay, sinus_runs
from ecg_helpers.beats.shapes import wave_pace
from ecg_helpers.io.formats.wfdb_records import BEAT_SYMBOLS

NORMAL, EARLY, VENTRICULAR, FALSE, UNKNOWN = 0, 1, 2, 3, -1
_KINDS = {s: k for k, symbols in enumerate(datasets.BEAT_CLASSES.values()) for s in symbols}
_KINDS["F"] = VENTRICULAR  # a fusion beat is partly ventricular, and must not pass as normal
# SNOMED codes of premature, escape and paced beats, and of second- and third-degree block.
_ECTOPY = "284470004 63593006 427172004 17338001 164884008 11157007 251180001 251173003 75532003"
_ECTOPY += " 251164006 426995002 10370003 195042002 54016002 27885002 195101003 17366009"


class Example(NamedTuple):
    signal: np.ndarray  # a source has a row for each lead
    fs_hz: float
    peaks: np.ndarray  # in samples
    kinds: np.ndarray
    irregular: np.ndarray  # whether each beat is in atrial fibrillation, or `UNKNOWN`
    beatless: np.ndarray  # whether each sample is in ventricular flutter or fibrillation

    def part(self, first, last):
        own = (self.peaks >= first) & (self.peaks < last)
        beats = self.peaks[own] - first, self.kinds[own], self.irregular[own]
        return Example(self.signal[..., first:last], self.fs_hz, *beats, self.beatless[first:last])


def _leads(header):
    record = wfdb.rdrecord(str(header.with_suffix("")))
    return np.nan_to_num(record.p_signal.T).astype(np.float32), record.fs


def _annotated(header):
    """Return a record with its annotators' beats, labels and rhythms."""
    (leads, fs_hz), marks = _leads(header), wfdb.rdann(str(header.with_suffix("")), "atr")
    beatless, rhythm, rows = np.zeros(leads.shape[1], bool), "", []
    for sample, symbol, note in zip(marks.sample, marks.symbol, marks.aux_note, strict=True):
        rhythm = note if symbol == "+" else rhythm
        if symbol in "[]":
            beatless[sample:] = symbol == "["
        elif symbol in BEAT_SYMBOLS and sample < leads.shape[1]:  # NSRDB's outlast an excerpt
            rows.append((sample, _KINDS.get(symbol, UNKNOWN), rhythm.startswith("(AF")))
    peaks, kinds, irregular = np.array(rows).T
    if "svdb" in header.parts:  # where many a slightly early beat is called normal
        rr = np.diff(peaks)
        early = (rr[1:-1] < 0.92 * rr[:-2]) & (rr[2:] > 1.03 * rr[:-2])
        kinds[2:-1][early & (kinds[2:-1] == NORMAL) & (kinds[:-3] == NORMAL)] = UNKNOWN
    if "cudb" in header.parts:  # whose beats are all called normal, and few marked after VF
        source = Example(leads, fs_hz, peaks, 0 * kinds + UNKNOWN, 0 * kinds + UNKNOWN, beatless)
        onset = beatless.argmax() if beatless.any() else len(beatless)
        return source.part(0, onset + min(round(40 * fs_hz), np.r_[beatless[onset:], 0].argmin()))
    return Example(leads, fs_hz, peaks, kinds, irregular, beatless)


def _model_labelled(leads, fs_hz, kind, irregular, slowed=1.0):
    """Return the beats that SleepECG finds in most leads, or None where the leads differ much."""
    votes = np.zeros(leads.shape[1])
    for lead in leads[leads.std(axis=1) > 0]:
        votes[detect_heartbeats(lead.astype(float), fs_hz / slowed)] += 1 / len(leads)
    votes = gaussian_filter1d(votes, 0.04 * fs_hz) * 0.04 * fs_hz * np.sqrt(2 * np.pi)
    peaks = dsp.find_peaks(votes, height=0.25, distance=0.2 * fs_hz)[0]
    first, last = round(0.4 * fs_hz), leads.shape[1] - round(0.2 * fs_hz)
    if len(peaks) < 4 or votes[peaks[(peaks > first) & (peaks < last)]].min() < 0.55:
        return None
    labels = np.full(len(peaks), kind), np.full(len(peaks), irregular)
    return Example(leads, fs_hz, peaks, *labels, np.zeros(len(votes), bool)).part(first, last)


def _patient(header):
    has_p, text = datasets.diagnosed_p(header), header.read_text()
    plain = np.isfinite(has_p) and not set(re.findall(r"\d{8,}", text)) & set(_ECTOPY.split())
    irregular = 1 if "164889003" in text else 0 if has_p == 1 else UNKNOWN
    return _model_labelled(*_leads(header), NORMAL if plain else UNKNOWN, irregular)


def _ludb(header):
    (leads, fs_hz), text = _leads(header), header.read_text().lower()
    peaks = (datasets.wave_marks(header, "ii")["qrs_peak"].to_numpy() * fs_hz).astype(int)
    kind = UNKNOWN if re.search("extrasyst|pacing|block, compl|iii degree", text) else NORMAL
    labels = np.full(len(peaks), kind), np.full(len(peaks), int("fibrillation" in text))
    source = Example(leads, fs_hz, peaks, *labels, np.zeros(leads.shape[1], bool))
    return source.part(max(peaks[0] - 125, 0), peaks[-1] + 150)  # the outer beats are not marked


@cache
def sources():
    """Return pools of people who may be learned from."""
    infant, children = datasets.young(held_out=False)
    pools = {
        "holters": [
            _annotated(h) for name in ("mitdb", "svdb") for h in datasets.people(name, False)
        ],
        "healthy": [_annotated(header) for header in datasets.headers("nsrdb")],
        "wide": [_annotated(header) for header in datasets.people("cudb", held_out=False)],
        "resting": [_patient(header) for header in datasets.people("challenge-2021", False)]
        + [_ludb(header) for header in datasets.people("ludb", held_out=False)],
        "young": [_model_labelled(*_leads(header), UNKNOWN, 0, 1.5) for header in children]
        + [_model_labelled(each.signal_uv[None], each.fs_hz, NORMAL, 0, 2) for each in infant],
    }
    return {name: [s for s in pool if s and len(s.peaks) > 3] for name, pool in pools.items()}


@cache
def _noises():
    kinds = ("em", "em", "ma", "ma", "bw")
    return [datasets.noise(k, lead, held_out=False).signal_uv for k in kinds for lead in (0, 1)]


@cache
def _sinus_rhythms():
    """Return each healthy person's runs of intervals, the most variable first."""
    found = [sinus_runs(rr_s, 120) for rr_s, _ in datasets.interval_lists(held_out=False)]
    return [own[np.argsort(-np.diff(np.log(own)).std(axis=1))] for own in found if len(own)]


def _pick(items, rng):
    return items[rng.integers(len(items))]


def between(low, high, rng):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def excerpt(pool, rng, seconds):
    """Return one lead of somebody in a pool, or a mixture of two, which is a new lead."""
    source = _pick(sources()[pool], rng)
    length = min(round(seconds * source.fs_hz), len(source.beatless))
    centre = _pick(source.peaks, rng)
    if (odd := source.peaks[source.kinds > NORMAL]).size and rng.random() < 0.4:
        centre = _pick(odd, rng)
    first = np.clip(centre - rng.integers(length), 0, len(source.beatless) - length)
    part = source.part(first, first + length)
    lead = part.signal[
        0 if len(part.signal) == 2 and rng.random() < 0.6 else rng.integers(len(part.signal))
    ]
    mixed = rng.uniform(-1, 1) * (rng.random() < 0.5)
    if rng.random() < 0.4:  # the mixture changes, as the heart's axis does with posture
        mixed *= np.interp(np.arange(length), np.sort(rng.uniform(0, length, 4)), [0, 1, 1, 0])
    return part._replace(signal=(lead + mixed * _pick(part.signal, rng)).astype(float))


def _usable_beats(example, kind):
    """Return the beats of a kind that no neighbour intrudes on, and the usual interval."""
    rr = np.diff(example.peaks)
    usual = np.median(rr) if len(rr) else 1
    clear = (rr[:-1] > (0.8 if kind == NORMAL else 0.55) * usual) & (rr[1:] > 0.8 * usual)
    usual = min(usual, example.fs_hz)
    return example.peaks[1:-1][clear & (example.kinds[1:-1] == kind)], usual


def _any_beats(pools, kind, rng):
    """Return an excerpt that has beats of a kind, those beats, and its usual interval."""
    while True:
        example = excerpt(_pick(pools, rng), rng, 90)
        peaks, rr = _usable_beats(example, kind)
        if len(peaks) > 3 and np.ptp(example.signal):
            return example, cut_beats(example.signal, peaks, rr), rr


def _widened(pieces, by, length):
    """Resample beats from `cut_beats`, and stretch them most at the QRS."""
    from_r = np.linspace(0, 1, length) - R_AT
    read_at = R_AT + from_r / (1 + by * np.exp(-((from_r / 0.22) ** 2)))
    return np.array([np.interp(read_at, np.linspace(0, 1, len(each)), each) for each in pieces])


def _notched(pieces, rng):
    """Add to each QRS a later copy, as when one ventricle lags the other."""
    place = np.linspace(0, 1, pieces.shape[1])
    qrs = pieces * np.interp(place - R_AT, [-0.1, -0.06, 0.07, 0.12], [0, 1, 1, 0])
    late = np.roll(qrs, round(rng.uniform(0.04, 0.13) * len(place)), axis=1)
    blur = between(0.002, 0.02, rng) * len(place)
    late = gaussian_filter1d(late, blur, axis=1)
    return pieces + late * rng.choice([-1, 1]) * between(0.5, 2, rng) * np.ptp(qrs) / np.ptp(late)


def _drawn(length, rng):
    """Return a smooth simulated beat, as a teacher might draw it, whose QRS may be very wide."""
    from_r = np.linspace(0, 1, length) - R_AT

    def hump(at, rise, fall):
        return np.exp(-(((from_r - at) / np.where(from_r < at, rise, fall)) ** 2) / 2)

    rise, fall = between(0.008, 0.09, rng), between(0.008, 0.04, rng)
    q, s = rng.uniform(0, 0.4, 2) * (rng.random(2) < 0.6)
    qrs = (
        hump(0, rise, fall) - q * hump(-2.5 * rise, 0.01, 0.01) - s * hump(3 * fall, fall, 2 * fall)
    )
    t_width, t_height = rng.uniform(0.035, 0.07), rng.choice([-1, 1]) * rng.uniform(0.15, 0.7)
    t_wave = t_height * hump(rng.uniform(0.27, 0.4), t_width, t_width)
    return qrs + t_wave + rng.uniform(-0.15, 0.2) * hump(rng.uniform(-0.25, -0.17), 0.025, 0.025)


def _ventricular_beats(normal, rng):
    """Return beats to stand beside these: somebody's ventricular ones, or widened normal ones."""
    real, place = rng.random() < 0.5, np.linspace(0, 1, normal.shape[1])
    pieces = _any_beats(["holters"] if real else ["resting"], VENTRICULAR if real else NORMAL, rng)[
        1
    ]
    pieces = _widened(pieces[:20], 0 if real else rng.uniform(0.2, 1.5), len(place))
    pieces *= np.interp(place, [0.2, 0.28], [0, 1])  # with no P
    pieces *= rng.choice([-1, 1]) * between(0.6, 2, rng) * np.ptp(normal[0]) / np.ptp(pieces)
    kept = rng.uniform(0, 0.6) * (rng.random() < 0.4)  # in one lead, it may look nearly normal
    return (1 - kept) * pieces + kept * normal[0] * np.interp(place, [0.25, 0.31], [0, 1])


def _ectopic(count, rng):
    """Return which beats are ectopic: here and there, in a fixed pattern, or in a run."""
    beat, style = np.arange(count), rng.random()
    if style < 0.45:
        return rng.random(count) < between(0.02, 0.45, rng)
    period = rng.integers(2, 6)
    odd = beat % period < (1 if rng.random() < 0.6 else min(rng.integers(1, 4), period - 1))
    odd |= style > 0.85
    first = rng.integers(-count // 4, count // 2)
    length = between(4, (0.7 if odd.all() else 3) * count, rng)
    return odd & (beat >= first) & (beat < first + length)


def sinus_rhythm(rng):
    """Return a healthy person's intervals, at times with a slowing or deep breathing added."""
    runs = _pick(_sinus_rhythms(), rng)
    rr = runs[int(len(runs) * rng.random() ** 3)][: round(between(16, 160, rng))]
    count, style = len(rr), rng.random()
    if style < 0.1:  # an infant's sudden slowing, and its recovery
        since = np.arange(count) - rng.integers(count)
        slowed = np.clip(since / rng.uniform(1, 5), 0, 1) * np.exp(
            -np.abs(since) / rng.uniform(3, 20)
        )
        return rr * (1 + rng.uniform(0.3, 1.6) * slowed)
    if style < 0.27:  # a child's breathing, whose slowing is the more abrupt
        beats = between(2.8, 9, rng)  # in a breath
        phase = np.cumsum(rng.normal(1, 0.15, count)) / beats % 1
        depth = rng.uniform(0.08, min(0.09 * beats, 0.6))
        return rr * (1 + depth * np.interp(phase, [0, rng.uniform(0.2, 0.5), 0.95], [0, 1, 0]))
    return np.median(rr) * (rr / np.median(rr)) ** rng.choice([0.3, 1])  # or an older heart's


def _with_ectopic_rhythm(rr, rng):
    """Let a ventricle take over for a while near the sinus rate, or an atrium at a faster one."""
    kind, ratios = _pick([(VENTRICULAR, (0.8, 1.5)), (EARLY, (0.45, 0.7))], rng)
    before, after = np.split(rr, [rng.integers(len(rr) // 4, len(rr) + 1)])
    steady = rng.normal(1, 0.015, round(between(0.15, 1.5, rng) * len(rr)))
    intervals = np.r_[before, np.median(rr) * rng.uniform(*ratios) * steady, after]
    return intervals, np.repeat([NORMAL, kind, NORMAL], [len(before), len(steady), len(after)])


def rhythm(irregular, rng):
    """Return intervals and kinds: an annotated person's, or simulated ones."""
    while not irregular and rng.random() < 0.3:
        real = excerpt("holters", rng, between(20, 120, rng))
        if len(real.peaks) > 8 and not real.irregular.any():
            return np.diff(real.peaks).astype(float), real.kinds[1:]
    rr = sinus_rhythm(rng)
    if irregular:
        rr = np.exp(rng.normal(0, rng.uniform(0.13, 0.28), len(rr)))
    elif rng.random() < 0.14:
        return _with_ectopic_rhythm(rr, rng)
    kind = rng.choice([NORMAL, NORMAL if irregular else EARLY, VENTRICULAR], p=[0.4, 0.3, 0.3])
    kinds, sinus = kind * _ectopic(len(rr), rng), rr.copy()
    coupling, spread = rng.uniform(0.55, 0.92 if kind == EARLY else 0.98), between(0.01, 0.12, rng)
    pause = rng.uniform(0, 0.8) if kind == EARLY else min(rng.uniform(0, 3), 1)
    for i in np.flatnonzero(kinds):
        share = np.clip(coupling * rng.normal(1, spread), 0.45, max(coupling, 0.88))
        rr[i] = sinus[max(i - 3, 0) : i + 1].min() ** (1 - irregular) * share
        if i + 1 < len(rr) and not kinds[i + 1]:
            rr[i + 1] += max(sinus[i] - rr[i], 0) * pause
    return rr, kinds


def retimed(rng, drawn=False):
    """Return one person's real beats in another rhythm, so that neither gives the other away."""
    example, normal, own_rr = _any_beats(["holters", "healthy"] + 4 * ["resting"], NORMAL, rng)
    if rng.random() < 0.2:  # as with a bundle branch block
        normal = _widened(normal, rng.uniform(0.4, 1.8), normal.shape[1])
    if rng.random() < 0.15:
        normal = _notched(normal, rng)
    elif drawn and rng.random() < 0.15:
        normal = _drawn(normal.shape[1], rng)[None]
    irregular = example.irregular.mean() > 0.5
    rr, kinds = rhythm(irregular, rng)
    plain = rr[kinds == NORMAL] if (kinds == NORMAL).any() else 1.4 * rr
    peaks = np.cumsum(rr * own_rr * rng.uniform(0.9, 1.25) / np.quantile(plain, 0.3))

    pieces = normal[(rng.integers(len(normal)) + np.arange(len(rr))) % len(normal)]
    place = np.linspace(0, 1, normal.shape[1])
    # An early beat has a P of its own, which is all that tells a slightly early one.
    slight = (kinds == EARLY).any() and np.median(rr[kinds == EARLY]) > 0.78 * np.median(plain)
    own_p = rng.uniform(-1, 0.3 if slight else 1)
    pieces[kinds == EARLY] *= np.interp(place, [0.27, 0.32], [own_p, 1])
    for focus in range(2 if (kinds == VENTRICULAR).any() else 0):
        rows = np.flatnonzero(
            (kinds == VENTRICULAR)
            & (rng.random(len(rr)) < (1 if not focus else rng.choice([0, 0.4])))
        )
        odd = _ventricular_beats(normal, rng)
        pieces[rows] = odd[rng.integers(len(odd), size=len(rows))]
    signal = replay(pieces, peaks, round(peaks[-1] + own_rr))
    signal += rng.normal(0, np.ptp(normal[0]) * between(0.001, 0.01, rng), len(signal))
    labels = kinds, np.full(len(rr), int(irregular)), np.zeros(len(signal), bool)
    return Example(signal, example.fs_hz, peaks, *labels)


def noise(length, fs_hz, rng):
    """Return real electrode, muscle or baseline noise, or at times simulated noise."""
    if rng.random() < 0.2:
        white = rng.normal(size=length)
        spikes = gaussian_filter1d(
            white**3 * (rng.random(length) < between(0.2, 5, rng) / fs_hz),
            between(0.002, 0.03, rng) * fs_hz,
        )
        return _pick(
            [white, white.cumsum(), gaussian_filter1d(white, 0.015 * fs_hz), spikes + 1e-3 * white],
            rng,
        )
    whole = _pick(_noises(), rng)
    at = rng.uniform(0, len(whole)) + rng.choice([-1, 1], p=[0.2, 0.8]) * np.arange(
        length
    ) * 360 / fs_hz * between(0.7, 1.5, rng)
    at = np.abs(np.abs(at) % (2 * len(whole) - 4) - len(whole) + 2)  # back and forth
    return whole[at.astype(int)] + at % 1 * (whole[at.astype(int) + 1] - whole[at.astype(int)])


def _pulse(phase, fs_hz, rng):
    """Return a simulated pulse wave, filtered and at times clipped as a finger sensor's is."""
    if rng.random() < 0.4:  # a quick rise and a slow fall
        rise = rng.uniform(0.07, 0.14)
        wave = (phase / rise) ** 2 * np.exp(2 - phase / rise) / 4
    else:
        wave = np.exp(-(((phase - 0.25) / rng.uniform(0.05, 0.11)) ** 2) / 2)
    from_dicrotic = (phase - rng.uniform(0.45, 0.65)) / rng.uniform(0.06, 0.14)
    wave += rng.uniform(0, 0.5) * np.exp(-(from_dicrotic**2) / 2)
    breathing = np.sin(np.arange(len(wave)) / fs_hz * rng.uniform(1, 3))
    wave *= 1 + rng.uniform(0, 0.25) * breathing
    band_hz = between(0.1, 3, rng), between(4, 20, rng)
    sections = dsp.butter(rng.integers(1, 3), band_hz, "bandpass", fs=fs_hz, output="sos")
    wave = _pick([dsp.sosfilt, dsp.sosfilt, dsp.sosfiltfilt], rng)(sections, wave)
    return np.minimum(wave, np.quantile(wave, min(rng.uniform(0.85, 1.5), 1)))


def heartless(rng):
    """Return noise alone, or what repeats but is no ECG: a pulse, breathing, a square wave."""
    fs_hz = _pick([128, 250, 360, 500], rng)
    time_s = np.arange(round(between(5, 60, rng) * fs_hz)) / fs_hz
    signal = noise(len(time_s), fs_hz, rng)
    if rng.random() < 0.35:
        drift = gaussian_filter1d(rng.normal(size=len(time_s)), fs_hz) * rng.uniform(0, 3)
        cycles = np.cumsum(1 + drift) / fs_hz
        pulse = _pulse(cycles * between(0.6, 3, rng) % 1, fs_hz, rng)
        phase = cycles * between(0.3, 5, rng) % 1
        square = gaussian_filter1d(1.0 * (phase < rng.uniform(0.35, 0.65)), 0.004 * fs_hz)
        sine = np.sin(2 * np.pi * phase * rng.integers(1, 8))
        wave = _pick(4 * [pulse] + [square, sine], rng)
        signal = wave / wave.std() + signal / signal.std() * between(0.003, 0.3, rng)
    none = np.empty(0, int)
    return Example(signal, fs_hz, none, none, none, np.ones(len(time_s), bool))


def with_tall_t(example, rng):
    """Shrink each QRS and enlarge each T wave, until T is up to four times the size of the QRS."""
    peaks, samples = example.peaks, np.arange(len(example.signal))
    if len(peaks) < 4:
        return example
    scaled_hz = example.fs_hz * wave_pace(peaks, example.fs_hz)
    pq = peaks - 0.08 * scaled_hz
    smooth = gaussian_filter1d(example.signal, between(0.002, 0.015, rng) * scaled_hz)
    baseline = np.interp(samples, pq, np.interp(pq, samples, smooth))
    beat = np.maximum(np.searchsorted(pq - 0.02 * scaled_hz, samples) - 1, 0)
    from_r_s = (samples - peaks[beat]) / scaled_hz
    to_next_s = (np.r_[peaks[1:], np.inf][beat] - samples) / scaled_hz

    qrs_end_s, t_end_s = rng.uniform(0.05, 0.08), rng.uniform(0.33, 0.45)
    t_start_s = qrs_end_s + rng.uniform(0.02, 0.1)
    in_qrs = np.interp(from_r_s, [-0.1, -0.06, qrs_end_s, t_start_s], [0, 1, 1, 0])
    in_t = np.interp(from_r_s, [qrs_end_s, t_start_s, t_end_s, t_end_s + 0.06], [0, 1, 1, 0])
    qrs, t_waves = in_qrs * (example.signal - baseline), in_t * (smooth - baseline)
    qrs_size = np.median(np.maximum.reduceat(qrs, np.maximum(pq, 0).astype(int)))
    qrs_size -= np.median(np.minimum.reduceat(qrs, np.maximum(pq, 0).astype(int)))
    if np.quantile(np.abs(t_waves), 0.96) < 0.1 * qrs_size or rng.random() < 0.15:  # draw one
        from_peak_s = from_r_s - rng.uniform(0.21, 0.33)
        width_s = rng.uniform(0.028, 0.055) * np.where(from_peak_s < 0, rng.uniform(1, 1.5), 1)
        t_waves = rng.choice([-0.3, 0.3]) * qrs_size * np.exp(-((from_peak_s / width_s) ** 2) / 2)
    t_waves *= np.interp(to_next_s, [0.1, 0.16], [0, 1]) * (example.kinds[beat] != VENTRICULAR)

    t_size = np.quantile(np.abs(t_waves), 0.96)
    if not t_size or not qrs_size:
        return example
    factor = min(between(0.25, 1.6, rng) * t_size / qrs_size, 1)
    qrs_gain = factor ** rng.uniform(0.2, 0.9)
    t_gain = qrs_gain / factor
    return example._replace(signal=example.signal + (qrs_gain - 1) * qrs + (t_gain - 1) * t_waves)


def varied(example, rng, fastest):
    """Replay an example faster or slower, and at times clip it or change its gain."""
    signal, rr_s = (
        example.signal,
        np.median(np.diff(example.peaks)) / example.fs_hz if len(example.peaks) > 1 else 1,
    )
    speed = between(0.8, 1.25, rng) if rng.random() < 0.65 else between(0.55, fastest, rng)
    speed = max(np.clip(speed, rr_s / 2.4, rr_s / 0.2), 100 / example.fs_hz)
    if rng.random() < 0.08 and len(example.peaks):
        signal = signal * rng.choice([-1, 1])
        top = np.quantile(signal, 0.5) + rng.uniform(0.4, 0.8) * np.ptp(
            np.quantile(signal, [0.5, 0.995])
        )
        signal = np.minimum(signal, top)
    if rng.random() < 0.06:
        later = np.arange(len(signal)) > rng.integers(len(signal))
        signal = (signal - np.median(signal)) * np.where(later, between(0.15, 6, rng), 1)
    return example._replace(signal=signal, fs_hz=example.fs_hz * speed)


def thinned(example, rng):
    """Now and then lower the sampling rate, so that a fast heart's QRS is a sample or two."""
    step = int(example.fs_hz // rng.uniform(90, 130))
    if step < 2 or rng.random() >= 0.2:
        return example
    return example._replace(
        signal=dsp.resample_poly(example.signal, 1, step, padtype="line"),
        fs_hz=example.fs_hz / step,
        peaks=example.peaks / step,
        beatless=example.beatless[::step],
    )


def burst_shape(length, fs_hz, rng):
    """Return 1 where noise should be: throughout, or in a few bursts."""
    if rng.random() < 0.45:
        return np.ones(length)
    on = np.zeros(length)
    for first in rng.integers(-fs_hz, length, rng.integers(1, 4)):
        on[max(first, 0) : max(first + round(between(0.2, 12, rng) * fs_hz), 0)] = 1
    return gaussian_filter1d(on, between(0.002, 0.1, rng) * fs_hz)
