"""Everyday recordings: noise costs only what it spoils, and only a QRS complex is a beat."""

import gzip
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfiltfilt

import ecg_helpers as eh
from benchmarks import datasets, everyday, trust
from ecg_helpers.beats.muscle_noise import remove_muscle_noise


def plus(recording, added_uv):
    return eh.Recording(recording.signal_uv + added_uv, recording.fs_hz, channel=recording.channel)


def muscle_noise(recording, size_uv, seed=0):
    white = np.random.default_rng(seed).normal(size=len(recording.signal_uv))
    noise = sosfiltfilt(butter(6, 45, "highpass", fs=recording.fs_hz, output="sos"), white)
    return size_uv * noise / noise.std()


@pytest.fixture(scope="module")
def minutes(data):
    return datasets.read(datasets.headers("mitdb", ["101"])[0], 0).crop(0, 120)


@pytest.fixture(scope="module")
def pulse_signals():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import heartpy

        return [heartpy.load_exampledata(number)[0].astype(float) for number in range(3)]


def test_a_moving_baseline_costs_the_waves_and_leaves_the_rhythm(minutes):
    moving = plus(minutes, 300 * np.sin(2 * np.pi * 1.9 * minutes.time_s))
    accepted = trust.accepted_by(moving)
    assert accepted["hrv"] and not accepted["fit"] and not accepted["twa"]
    assert np.mean(eh.beats.find_beats(moving).status == "low_snr") > 0.9
    still, moved = (eh.features.hrv_table(each).iloc[0] for each in (minutes, moving))
    assert moved["rmssd_ms"] == pytest.approx(still["rmssd_ms"], rel=0.03)
    assert np.isnan(moved["sample_entropy"]) and "noise distorts" in moved["reason"]


def test_a_slow_drift_costs_only_the_st_level(minutes):
    drifting = plus(minutes, 1500 * np.sin(2 * np.pi * 0.4 * minutes.time_s))
    still, moved = (eh.fit(each).summary for each in (minutes, drifting))
    assert moved["n_ok"] > 0.95 * still["n_ok"]
    assert still["means"]["st_uv"] is not None and moved["means"]["st_uv"] is None
    for name in ("r_amplitude_uv", "t_amplitude_uv", "qt_ms"):
        assert moved["means"][name] == pytest.approx(still["means"][name], rel=0.04)


@pytest.mark.parametrize("size_uv", [100, 300])
def test_muscle_noise_above_40_hz_costs_no_beat(minutes, size_uv, tmp_path):
    quiet, noisy = eh.fit(minutes), eh.fit(plus(minutes, muscle_noise(minutes, size_uv)))
    assert noisy.summary["n_ok"] > 0.97 * quiet.summary["n_ok"]
    assert "above 40 Hz" in " ".join(noisy.summary["notes"])
    np.testing.assert_allclose(noisy.beats["time_s"], quiet.beats["time_s"], atol=0.004)
    for name, share in (("r_amplitude_uv", 0.1), ("t_amplitude_uv", 0.05), ("qt_ms", 0.02)):
        assert noisy.summary["means"][name] == pytest.approx(
            quiet.summary["means"][name], rel=share
        )
    noisy.save(tmp_path)
    restored = eh.load(tmp_path).detected.recording
    np.testing.assert_allclose(restored.signal_uv, noisy.detected.recording.signal_uv, atol=1e-3)


@given(fs_hz=st.sampled_from([200, 360, 1000]), first_s=st.integers(2, 10), seed=st.integers(0, 99))
def test_the_muscle_filter_leaves_quiet_seconds_as_they_are(drawn, fs_hz, first_s, seed):
    plain = drawn(count=25, fs_hz=fs_hz)
    from_burst_s = np.abs(plain.time_s - first_s - 2)
    noisy = plain.signal_uv + (from_burst_s < 2) * muscle_noise(plain, 200, seed)
    filtered = noisy.copy()
    remove_muscle_noise(filtered, fs_hz, np.array([[0, len(noisy)]]), jobs=1)
    np.testing.assert_array_equal(filtered[from_burst_s > 2.5], noisy[from_burst_s > 2.5])
    assert np.std((filtered - plain.signal_uv)[from_burst_s < 1.5]) < 60


@pytest.mark.parametrize("kind", ["em", "ma"])
def test_enough_clean_beats_are_accepted_whatever_surrounds_them(minutes, kind):
    noise = datasets.noise(kind, 0, held_out=True).signal_uv[: len(minutes.signal_uv)]
    is_clean = np.abs(minutes.time_s - 60) < 10
    result = eh.fit(plus(minutes, ~is_clean * 2000 * (noise - noise.mean()) / noise.std()))
    assert result.summary["status"] == "ok"
    true_ms = eh.fit(minutes.crop(50, 70)).summary["means"]["qt_ms"]
    assert result.summary["means"]["qt_ms"] == pytest.approx(true_ms, abs=10)


@pytest.mark.parametrize("name", ["A00060", "A00076", "A00160"])
def test_the_papers_rule_applies_only_when_it_is_given(data, name):
    beats = eh.beats.find_beats(datasets.read(datasets.local("handheld") / f"{name}.hea"))
    assert eh.fit(beats).summary["status"] == "ok"
    reason = eh.fit(beats, min_segment_snr_db=beats.segment_snr_db + 0.1).summary["reason"]
    assert "agree with their mean" in reason


def test_a_low_limit_for_the_papers_rule_lets_a_noisy_recording_through(data):
    beats = eh.beats.find_beats(datasets.read(datasets.local("handheld") / "A00514.hea"))
    assert "too noisy" in eh.fit(beats).summary["reason"]
    assert eh.fit(beats, min_segment_snr_db=-20).summary["status"] == "ok"


def test_a_rerun_with_the_papers_limit_is_a_new_run(drawn, tmp_path):
    np.savetxt(tmp_path / "a.txt", drawn(count=20).signal_uv)
    given = {"output_dir": tmp_path / "out", "fs_hz": 500, "unit": "uV", "progress": False}
    for limit in (None, 5.0):
        settings = {"min_segment_snr_db": limit} if limit else {}
        eh.fit_cohort(tmp_path / "a.txt", **given, **settings)
        assert eh.load(tmp_path / "out" / "a").summary["settings"]["min_segment_snr_db"] == limit


@pytest.mark.parametrize("person", ["06", "14", "15", "20", "22"])
def test_a_noisy_resting_ecg_is_accepted(data, person):
    for header in datasets.headers("ecgiddb", f"Person_{person}"):
        assert eh.fit(datasets.read(header, 0)).summary["status"] == "ok"


def test_handheld_records_are_refused_as_people_labelled_them(data):
    shares = everyday.refusals(held_out=False)
    assert shares["refused"]["handheld, normal"] <= 0.06
    assert shares["refused"]["handheld, noisy"] >= 0.7
    assert shares["has_p"]["handheld, atrial fibrillation"] <= 0.08
    assert shares["has_p"]["handheld, normal"] > 0.9


def test_a_slow_hearts_tall_t_is_not_its_beat(cases):
    result = eh.fit(eh.read(cases / "tall_t.txt", fs_hz=250, unit="uV"))
    assert len(result.beats) == 45 and not result.summary["notes"]
    np.testing.assert_allclose(result.beats["time_s"][:3], [0.61, 2.0, 3.36], atol=0.04)


def test_a_shrunken_qrs_is_found_before_an_enlarged_t(data):
    assert everyday.tall_t_waves(ratios=[0.5])["ecg-helpers"].item() >= 0.9


@pytest.mark.parametrize(("number", "fs_hz"), [(0, 100), (1, 117), (2, 100.4)])
def test_a_pulse_signal_is_refused_as_not_an_ecg(pulse_signals, number, fs_hz):
    pulse = eh.Recording(pulse_signals[number], fs_hz)
    for command in (eh.fit, eh.features.hrv_table, eh.features.alternans):
        with pytest.raises(eh.ECGError, match=r"no QRS complexes.*not an ECG but a pulse"):
            command(pulse)


def test_bids_cardiac_serves_only_if_it_is_the_only_ecg(drawn, pulse_signals, tmp_path):
    def written(**columns):
        path = tmp_path / f"sub-{len(columns)}_physio.tsv.gz"
        text = pd.DataFrame(columns).to_csv(sep="\t", header=False, index=False)
        path.write_bytes(gzip.compress(text.encode()))
        sidecar = {"SamplingFrequency": 100, "Columns": list(columns)}
        (tmp_path / f"sub-{len(columns)}_physio.json").write_text(json.dumps(sidecar))
        return eh.read(path, unit="uV")

    pulse, ecg = pulse_signals[0][:2400], drawn(count=30, fs_hz=100).signal_uv
    assert written(cardiac=pulse, ecg=ecg).channel == "ecg"
    assert eh.fit(written(cardiac=ecg)).summary["status"] == "ok"
    with pytest.raises(eh.ECGError, match="pulse"):
        eh.fit(written(cardiac=pulse))


def test_the_examples_wide_beat_is_not_ok(example):
    assert trust.status_at(eh.fit(example).beats, [17.9])[0] not in ("ok", "missed")


def test_beat_types_agree_with_the_cardiologists(data):
    shares = trust.types()
    assert shares["normal"]["normal"] > 0.95 and shares["normal"]["ventricular"] < 0.03
    assert min(shares[name][name] for name in ("supraventricular", "ventricular")) > 0.75


def test_the_table_of_recordings_counts_each_status_and_type(example, tmp_path):
    np.savetxt(tmp_path / "a.txt", example.crop(0, 90).signal_uv)
    eh.fit_cohort(tmp_path / "a.txt", output_dir=tmp_path / "out", fs_hz=360, unit="uV")
    row = pd.read_csv(tmp_path / "out" / "recordings.csv").iloc[0]
    beats = pd.read_csv(tmp_path / "out" / "a" / "beats.csv")
    for column in ("status", "beat_type"):
        for name, count in beats[column].value_counts().items():
            assert row[f"n_{name}"] == count
    assert row["n_ventricular"] > 10 and row["n_paced"] == row["n_excluded"] == 0


@pytest.mark.parametrize(("p_uv", "has_p"), [(120, True), (0, False)])
def test_an_irregular_rhythm_has_a_p_only_if_it_repeats(drawn, p_uv, has_p):
    rng = np.random.default_rng(0)
    beat = drawn(count=1, p_uv=p_uv, noise_uv=0).signal_uv
    signal = np.concatenate([np.pad(beat, (0, rest)) for rest in rng.integers(0, 200, 40)])
    atrial = sosfiltfilt(
        butter(2, (4, 8), "bandpass", fs=500, output="sos"), rng.normal(size=len(signal))
    )
    signal += (10 if has_p else 50) * atrial / atrial.std()
    beats = eh.fit(eh.Recording(signal, 500)).beats.query("status != 'edge'")
    assert beats["p_peak_s"].notna().mean() == pytest.approx(float(has_p), abs=0.05)
