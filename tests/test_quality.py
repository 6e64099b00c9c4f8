"""What is refused as noise, and what is noticed about a signal."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt

import ecg_helpers as eh
from benchmarks import datasets, trust
from ecg_helpers.beats import find_beats
from ecg_helpers.beats.detection.r_peaks import locate_r


def record(database, name, channel=0):
    return datasets.read(next(h for h in datasets.headers(database) if h.stem == name), channel)


def notes(result):
    return " ".join(result.summary["notes"])


@pytest.fixture(scope="module")
def minute(data):
    whole = record("mitdb", "101").crop(0, 60)
    return replace(whole, signal_uv=whole.signal_uv - np.median(whole.signal_uv))


@pytest.mark.parametrize("kind", ["em", "ma", "bw"])
@pytest.mark.parametrize("channel", [0, 1])
@pytest.mark.parametrize("start_s", [60, 120, 1000])
def test_no_command_accepts_noise(data, kind, channel, start_s):
    noise = record("nstdb", kind, channel).crop(start_s, start_s + 60)
    noise = replace(noise, signal_uv=1000 * noise.signal_uv, calibrated=True)
    assert not any(trust.accepted_by(noise).values())


@pytest.mark.parametrize("band_hz", [(0.5, 5), (2, 20), (5, 15)])
def test_pops_of_one_shape_at_random_times_are_no_heartbeat(band_hz):
    rng, sos = np.random.default_rng(0), butter(2, band_hz, "bandpass", fs=250, output="sos")
    for pops in sosfilt(sos, rng.standard_t(1.5, (4, 60 * 250))):
        assert not any(trust.accepted_by(eh.Recording(300 * pops / pops.std(), 250)).values())


@pytest.mark.parametrize("times", [3, 10, 25])
@pytest.mark.parametrize("kind", ["em", "ma"])
def test_a_burst_costs_its_own_seconds(minute, kind, times):
    burst = datasets.noise(kind, 0, held_out=True).signal_uv[: 3 * 360]
    signal = minute.signal_uv.copy()
    signal[11 * 360 : 14 * 360] += (burst - burst.mean()) / burst.std() * signal.std() * times
    before, after = (eh.fit(r).beats for r in (minute, replace(minute, signal_uv=signal)))
    clean = before.query("status == 'ok' and not 10 < time_s < 15")["time_s"].to_numpy()
    assert set(trust.status_at(after, clean)) <= {"ok", "edge"}
    means = [beats.query("status == 'ok'")["r_amplitude_uv"].mean() for beats in (before, after)]
    assert means[1] == pytest.approx(means[0], rel=0.03)


def test_a_noisy_record_keeps_its_clean_stretches(data):
    shares = trust.noisy_records()
    assert shares["clean"].min() > 0.93 and shares["false beats called ok"].sum() <= 3


@pytest.mark.parametrize(("factor", "words"), [(-1, "sign"), (0.25, "gain"), (5, "gain")])
@pytest.mark.parametrize("at_s", [19, 30])
def test_a_change_of_sign_or_gain_is_noted_and_makes_nothing_ectopic(minute, factor, words, at_s):
    signal = minute.signal_uv * np.where(minute.time_s < at_s, 1, factor)
    changed = replace(minute, signal_uv=signal)
    result = eh.fit(changed)
    noted_s = re.search(rf"{words} (?:changes )?at (\d+) s", notes(result))[1]
    assert result.summary["status"] == "ok" and abs(int(noted_s) - at_s) <= 1
    assert "ectopic" not in result.summary["n_by_status"]
    assert result.summary["n_ok"] >= eh.fit(minute).summary["n_ok"] - 2
    assert eh.features.hrv_table(changed).attrs["notes"] == tuple(result.summary["notes"])


@pytest.mark.parametrize(("channel", "late_sign"), [("MLII", -1), (None, 1)])
def test_only_an_unnamed_lead_is_turned_over_in_part(minute, channel, late_sign):
    signal = minute.signal_uv * np.where(minute.time_s < 40, 1, -1)
    result = eh.fit(replace(minute, signal_uv=signal, channel=channel))
    shown = result.detected.recording.signal_uv
    for part, sign in ((minute.time_s < 39, 1), (minute.time_s > 41, late_sign)):
        assert sign * np.corrcoef(shown[part], minute.signal_uv[part])[0, 1] > 0.8
    assert ("keeps its recorded sign" in notes(result)) == bool(channel)


def test_flutter_gets_a_note_with_its_times_and_an_escape_rhythm_is_no_change_of_sign(data):
    result = eh.fit(record("mitdb", "207"))
    noted_s = np.array(re.findall(r"(\d+) to (\d+) s", notes(result)), float)
    annotated_s = [[41, 61], [243, 261], [269, 281], [1541, 1640]]
    np.testing.assert_allclose(noted_s, annotated_s, atol=5)
    assert "its sign" not in notes(result) and not result.detected.changes
    with pytest.raises(eh.ECGError, match=r"fast, rhythmic activity without beats at 15\d\d to"):
        eh.fit(record("mitdb", "207").crop(1560, 1620))


@pytest.mark.parametrize("kind", ["em", "ma"])
def test_a_stretch_of_noise_is_not_noted_as_fast_activity(minute, kind):
    signal = minute.signal_uv.copy()
    noise = datasets.noise(kind, 0, held_out=True).signal_uv[: 20 * 360]
    signal[20 * 360 : 40 * 360] = 600 * (noise - noise.mean()) / noise.std()
    result = eh.fit(replace(minute, signal_uv=signal))
    assert result.summary["bad_spans"] and "activity" not in notes(result)


@pytest.mark.parametrize(
    ("name", "lead"), [("JS00025", "V5"), ("JS00344", "V4"), ("JS00383", "V5")]
)
def test_a_bundle_branch_block_is_not_blamed_on_the_rate(data, name, lead):
    assert "sampling rate" not in notes(eh.fit(record("challenge-2021", name, lead)))


@pytest.mark.parametrize("start_s", range(120, 420, 60))
def test_a_slow_heart_with_a_tall_t_is_not_paced(data, start_s):
    summary = eh.fit(record("qtdb", "sele0129").crop(start_s, start_s + 60)).summary
    assert "paced" not in summary["n_by_status"] and summary["mean_hr_bpm"] < 50


def test_what_is_left_of_muscle_noise_is_no_pacemakers_spike(data):
    result = eh.fit(record("ludb", "188", "iii"))
    assert "muscles" in notes(result) and "paced" not in result.summary["n_by_status"]


def test_alternans_is_not_measured_across_a_change_of_gain(drawn):
    plain = drawn(count=200)
    signal = plain.signal_uv * np.where(plain.time_s < 80, 1, 3)
    table = eh.features.alternans(replace(plain, signal_uv=signal), surrogates=19)
    across = (table["start_s"] < 80) & (table["end_s"] > 80)
    assert list(table["status"] == "skipped") == list(across)


@pytest.mark.parametrize(("factor", "noted"), [(1 / 3, True), (1, False), (3, True)])
def test_a_wrong_rate_is_noted(minute, factor, noted):
    result = eh.fit(replace(minute, fs_hz=factor * minute.fs_hz))
    assert ("QRS width does not fit" in notes(result)) == noted


@pytest.mark.parametrize("hr_bpm", [20, 300, 400, 550])
def test_a_heart_beyond_the_range_is_refused_at_its_true_rate(clean, hr_bpm):
    recording = replace(clean[0], fs_hz=500 * hr_bpm / 72)
    summary = eh.fit(recording).summary
    assert summary["status"] == "rejected" and "30 to 260 bpm" in summary["reason"]
    stated_bpm = int(re.search(r"is (\d+) bpm", summary["reason"])[1])
    assert stated_bpm == pytest.approx(hr_bpm, rel=0.03)
    assert summary["mean_hr_bpm"] == pytest.approx(hr_bpm, rel=0.1)
    assert eh.features.hrv_table(recording)["status"].tolist() == ["skipped"]


@given(limit_uv=st.integers(450, 800), sign=st.sampled_from([1, -1]))
def test_clipped_peaks_keep_their_times_and_lose_their_amplitudes(drawn, limit_uv, sign):
    whole = drawn(count=20)
    result = eh.fit(replace(whole, signal_uv=sign * np.minimum(whole.signal_uv, limit_uv)))
    np.testing.assert_allclose(result.beats["time_s"], find_beats(whole).time_s, atol=0.003)
    assert result.beats["clipped"].all() and "clipped 20 of 20" in notes(result)
    means = result.summary["means"]
    assert means["r_amplitude_uv"] is None and means["t_amplitude_uv"] > 200


def test_a_coarse_signal_is_not_called_clipped(drawn):
    coarse = replace(drawn(), signal_uv=np.round(drawn().signal_uv / 25) * 25)
    assert not eh.fit(coarse).beats["clipped"].any()


def test_a_real_clipped_record_has_its_beats(data):
    header = next(h for h in datasets.headers("qtdb") if h.stem == "sel42")
    result, marked_s = eh.fit(datasets.read(header, 0)), datasets.wave_marks(header, "q1c")
    assert result.summary["status"] == "ok" and result.beats["clipped"].mean() > 0.95
    apart_s = np.subtract.outer(marked_s["qrs_peak"].to_numpy(), result.beats["time_s"].to_numpy())
    assert np.abs(apart_s).min(axis=1).max() < 0.04


@pytest.mark.parametrize("limit_uv", [1500, np.inf])
def test_a_wide_r_that_is_found_by_its_fall_is_timed_at_its_top(limit_uv):
    knots_s = [0, 0.15, 0.24, 0.3, 0.35, 0.365, 0.5, 0.6, 0.68, 0.8]
    knots_uv = [0, 0, 1550, 1620, 1550, -200, -900, -900, -100, 0]
    signal = np.interp(np.arange(20_000) / 500 % 0.8, knots_s, knots_uv)
    peaks = locate_r(np.minimum(signal, limit_uv), 180 + 400 * np.arange(50), 500, jobs=1)
    np.testing.assert_allclose(peaks / 500 % 0.8, 0.3, atol=0.03)


@pytest.mark.parametrize("name", ["74", "104"])
def test_a_pacemakers_beats_are_paced(data, name):
    result = eh.fit(record("ludb", name, "ii"))
    counts = result.summary["n_by_status"]
    assert counts["paced"] >= 6 and "ok" not in counts and "paced" in result.summary["reason"]


@pytest.mark.parametrize("fs_hz", [250, 1000])
@pytest.mark.parametrize("lead_s", [0.05, 0.2])  # in the ventricle, and in the atrium
def test_only_the_beats_with_a_spike_are_paced(drawn, fs_hz, lead_s):
    own = drawn(fs_hz=fs_hz)
    signal, r_s = own.signal_uv.copy(), (np.arange(80) + 0.33) * 0.8
    signal[np.round((r_s[30:60] - lead_s) * fs_hz).astype(int)] += 700
    status = find_beats(replace(own, signal_uv=signal)).status
    assert list(np.flatnonzero(status == "paced")) == list(range(30, 60))
    assert (status == "ok").sum() >= 46
