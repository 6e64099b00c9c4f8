from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly

import ecg_helpers as eh
from benchmarks import datasets, trust
from benchmarks.datasets import f1_score
from ecg_helpers.beats import filtering, find_beats, segment_snr_db


@pytest.mark.parametrize("hr_bpm", [30, 72, 150, 260])
@pytest.mark.parametrize("fs_hz", [100, 2000])
def test_beats_are_found_at_every_rate(clean, hr_bpm, fs_hz):
    (recording, peaks_s), speed = clean, hr_bpm / 72
    signal = resample_poly(recording.signal_uv, fs_hz * 72, 500 * hr_bpm)
    assert f1_score(find_beats(eh.Recording(signal, fs_hz)).time_s, peaks_s / speed, 0.03) > 0.98


@pytest.mark.parametrize(
    ("channel", "polarity"), [(None, "auto"), ("ECG1", "auto"), ("II", "shape")]
)
def test_a_lead_and_its_negative_give_the_same_result(example, channel, polarity):
    both = (replace(example, signal_uv=s * example.signal_uv, channel=channel) for s in (1, -1))
    upright, negative = (eh.fit(each, polarity=polarity) for each in both)
    assert (upright.summary["inverted"], negative.summary["inverted"]) == (False, True)
    pd.testing.assert_frame_equal(upright.beats, negative.beats)


@pytest.mark.parametrize(
    ("channel", "sign", "noted"),
    [("II", 1, False), ("MLII", -1, True), ("ECG Lead I", -1, True), ("aVR", 1, True)]
    + [("aVR", -1, False), ("V1", -1, False), ("iii", -1, False), ("V4R", -1, False)],
)
def test_a_standard_lead_keeps_its_sign(drawn, channel, sign, noted):
    lead = replace(drawn(), signal_uv=sign * drawn().signal_uv, channel=channel)
    summary = eh.fit(lead).summary
    assert not summary["inverted"] and sign * summary["means"]["t_amplitude_uv"] > 200
    assert ("looks reversed" in " ".join(summary["notes"])) == noted
    assert summary["median_snr_db"] > 14
    assert eh.features.hrv_table(lead).attrs["notes"] == tuple(summary["notes"])


def test_a_qs_complex_is_drawn_mainly_by_s(drawn):
    summary = eh.fit(replace(drawn(qrs_uv=(0, -1000, 0)), channel="V1")).summary
    means = summary["means"]
    assert summary["median_snr_db"] > 20 and means["R_height_uv"] is None
    assert means["S_height_uv"] == pytest.approx(-1000, rel=0.05)
    assert means["Q_D"] > 0.2 * means["S_D"]  # S rises too fast, so Q fills in its leading edge


@pytest.mark.parametrize("width_s", [0.045, 0.06])
def test_a_wide_qs_complex_is_timed_at_its_trough(drawn, width_s):
    rest = drawn(qrs_uv=(0, 0, 0), t_uv=500, t_at_s=0.3)
    from_trough_s = rest.time_s % 0.8 - 0.33 * 0.8
    trough = np.exp(-((from_trough_s / np.where(from_trough_s < 0, width_s, 0.02)) ** 2) / 2)
    raised_st = np.exp(-(((from_trough_s - 0.08) / 0.04) ** 2) / 2)
    signal = rest.signal_uv - 1500 * trough + 300 * raised_st
    time_s = find_beats(replace(rest, signal_uv=signal, channel="V1")).time_s
    assert np.abs(time_s % 0.8 - 0.33 * 0.8).max() < 0.01


@pytest.mark.parametrize(("label", "value"), [("gap", np.nan), ("flat", 0), ("saturated", 9000)])
def test_a_bad_stretch_is_marked_and_skipped(clean, label, value):
    recording, peaks_s = clean
    signal = recording.signal_uv.copy()
    signal[10_000:13_000] = value
    beats = find_beats(eh.Recording(signal, 500))
    assert [s.label for s in beats.bad_spans if s.start_s < 23 < s.end_s] == [label]
    assert not ((beats.time_s > 20) & (beats.time_s < 26)).any() and np.nanmax(beats.rr_s) < 1
    assert f1_score(beats.time_s, peaks_s[(peaks_s < 20) | (peaks_s > 26)]) > 0.97


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_hum_is_notched_only_where_it_is(clean, mains_hz):
    recording, _ = clean
    hum = 200 * np.sin(2 * np.pi * mains_hz * recording.time_s)
    plain, noisy = (find_beats(eh.Recording(recording.signal_uv + x, 500)) for x in (0, hum))
    assert (plain.hum_hz, noisy.hum_hz) == ((), (mains_hz,))
    assert np.std(noisy.recording.signal_uv - plain.recording.signal_uv) < 15


@pytest.mark.parametrize("kind", ["white", "walk", "flat", "hum"])
@pytest.mark.parametrize("seed", range(3))
def test_no_beats_are_invented(kind, seed):
    noise = np.random.default_rng(seed).normal(0, 100, 15_000)
    hum = 500 * np.sin(np.arange(15_000) * np.pi / 5) + noise / 20
    signal = {"white": noise, "walk": noise.cumsum() / 10, "flat": 0 * noise, "hum": hum}[kind]
    with pytest.raises(eh.ECGError, match="no heartbeat"):
        find_beats(eh.Recording(signal, 500))


def test_no_beat_is_lost_or_doubled_at_a_seam(clean, monkeypatch):
    whole = find_beats(clean[0])
    monkeypatch.setattr(filtering, "CHUNK_S", 7)
    np.testing.assert_allclose(find_beats(clean[0]).time_s, whole.time_s, atol=1e-3)


def test_an_epoch_runs_from_one_neighbour_to_the_next():
    ramp = eh.Recording(np.arange(3000.0), 1000)
    epoch = eh.beats.make_epochs(ramp, [1.0], [[0.5, 1.0]])[0]
    np.testing.assert_allclose(epoch[[0, 125, 250, 375, 499]], [500, 750, 1000, 1500, 1996])


def test_segment_snr_is_the_simulated_one():
    beat = np.sqrt(2) * np.sin(np.linspace(0, 4 * np.pi, 500))
    epochs = beat + np.random.default_rng(0).normal(0, 0.1, (200, 500))
    assert segment_snr_db(epochs) == pytest.approx(20, abs=0.2)


def test_heartpy_agrees_on_a_clean_signal(clean):
    assert f1_score(find_beats(clean[0], detector="heartpy").time_s, clean[1]) > 0.97


def test_ten_clean_seconds_fit_unless_twenty_beats_are_asked_for(clean):
    short = clean[0].crop(0, 10)
    assert eh.fit(short).summary["status"] == "ok"
    assert "20 are needed" in eh.fit(short, min_beats=20).summary["reason"]


def test_detection_is_no_worse_than_sleepecg(data):
    scores = trust.f1_scores(datasets.people("mitdb", held_out=True))
    assert scores["ecg-helpers"] >= max(scores["SleepECG"], 0.99)


def test_preterm_rates_and_a_deep_s(data):
    for row, recording in datasets.cohort("preterm"):
        beats = find_beats(recording)
        assert beats.mean_hr_bpm == pytest.approx(float(row["expected_hr_bpm"]), rel=0.02)
        assert not beats.inverted


def test_ventricular_beats_keep_their_rows_and_stay_out_of_means(data):
    (header,) = datasets.headers("mitdb", "119")
    result, (time_s, symbols) = eh.fit(datasets.read(header, 0)), datasets.annotated_beats(header)
    beats = result.beats
    labels = symbols[np.abs(np.subtract.outer(beats["time_s"].to_numpy(), time_s)).argmin(axis=1)]
    assert (labels == "V").sum() > 400 and (beats["status"][labels == "V"] != "ok").mean() > 0.98
    means, ok = result.summary["means"], beats.query("status == 'ok'")
    for name in ("R_height_uv", "R_width_ms", "r_amplitude_uv", "qrs_ms"):
        assert means[name] == pytest.approx(ok[name].mean())
    assert means["R_D"] == pytest.approx(ok["R_D"].mean(), rel=0.05)  # corrected for bigeminy
