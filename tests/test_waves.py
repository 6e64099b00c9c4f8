"""The six waves are those that can be seen in the beat."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import peak_widths

import ecg_helpers as eh
from benchmarks import datasets, waves
from ecg_helpers import lognormal as ln


def ok_beats(recording):
    return eh.fit(recording).beats.query("status == 'ok'")


def with_two_t_lobes(drawn, first_uv, second_uv):
    first = drawn(t_uv=first_uv, t_at_s=0.23)
    second = drawn(p_uv=0, qrs_uv=(0, 0, 0), t_uv=second_uv, t_at_s=0.33, noise_uv=0)
    return replace(first, signal_uv=first.signal_uv + second.signal_uv)


@pytest.mark.parametrize(("t_uv", "main", "other"), [(300, "Tp", "Tm"), (-300, "Tm", "Tp")])
def test_a_t_wave_is_drawn_by_the_wave_of_its_sign(drawn, t_uv, main, other):
    beats = ok_beats(drawn(t_uv=t_uv))
    assert beats["snr_db"].median() > 19
    assert beats[f"{main}_height_uv"].median() == pytest.approx(t_uv, rel=0.15)
    assert beats[f"{main}_peak_ms"].median() == pytest.approx(260, abs=10)
    assert beats[f"{main}_D"].median() == pytest.approx(t_uv * 0.04 * np.sqrt(2 * np.pi), rel=0.15)
    assert beats[f"{other}_height_uv"].abs().fillna(0).median() < 45


@pytest.mark.parametrize(("first_uv", "second_uv"), [(200, -200), (-200, 200), (-120, 250)])
def test_a_biphasic_t_is_drawn_by_both_waves_in_its_own_order(drawn, first_uv, second_uv):
    means = ok_beats(with_two_t_lobes(drawn, first_uv, second_uv)).median(numeric_only=True)
    first, second = ("Tp", "Tm") if first_uv > 0 else ("Tm", "Tp")
    assert means["snr_db"] > 18
    assert means[f"{first}_peak_ms"] == pytest.approx(230, abs=25)
    assert means[f"{second}_peak_ms"] == pytest.approx(330, abs=25)
    assert means[f"{first}_height_uv"] == pytest.approx(first_uv, abs=70)
    assert means[f"{second}_height_uv"] == pytest.approx(second_uv, abs=70)


@pytest.mark.parametrize("t_uv", [-250, 250])
@pytest.mark.parametrize("st_uv", [-150, 200])
def test_an_st_shift_makes_no_wave_that_the_beat_lacks(drawn, st_uv, t_uv):
    result = eh.fit(replace(drawn(st_uv=st_uv, t_uv=t_uv), channel="V5"))
    time_s, beat_uv, _ = waves.median_beat(result)
    means = pd.Series(result.summary["means"], dtype=float)
    assert waves.compare(result)["snr_db"] > 13
    for name in ln.WAVES:
        seen_uv = np.interp(means[f"{name}_peak_ms"] / 1000, time_s, beat_uv)
        assert not abs(means[f"{name}_height_uv"] - seen_uv) > 120, name


@pytest.mark.parametrize("t_uv", [-250, 250])
def test_an_st_depression_is_not_reported_as_an_s_wave(drawn, t_uv):
    beats = ok_beats(drawn(qrs_uv=(-100, 1000, 0), st_uv=-150, t_uv=t_uv))
    assert beats["st_uv"].median() < -120 and beats["S_D"].median() < -1
    assert beats["S_height_uv"].isna().all()


def test_a_real_st_depression_is_not_reported_as_an_s_wave(data):
    means = eh.fit(datasets.preterm_infant(held_out=False)[0]).summary["means"]
    assert means["st_uv"] < -50 and means["S_D"] < -1
    assert means["S_height_uv"] is None and means["Q_height_uv"] < -100


@pytest.mark.parametrize(("record", "lead"), [("JS00245", "V1"), ("JS00025", "V5")])
def test_a_complex_that_begins_with_r_has_no_q_wave(data, record, lead):
    (header,) = (path for path in datasets.headers("challenge-2021") if path.stem == record)
    means = eh.fit(datasets.read(header, lead)).summary["means"]
    assert means["r_amplitude_uv"] > 400 and means["Q_height_uv"] is None


def test_peak_width_and_height_are_those_of_the_drawn_waves(example):
    result = eh.fit(example.crop(0, 30))
    beats = result.beats.dropna(subset="snr_db")
    ok = beats["status"] == "ok"
    assert beats.loc[ok, ["R_height_uv", "Tp_height_uv"]].notna().mean().min() > 0.9
    time = np.linspace(-1, 2, 30_001)
    for params, (_, beat) in zip(result.fits.params[::7], beats[::7].iterrows(), strict=True):
        time_ms = 1000 * time * np.where(time < 0, beat["rr_before_s"], beat["rr_after_s"])
        curves = ln.waves(params, time)
        for name, curve in zip(ln.WAVES, curves, strict=True):
            found = beat[[f"{name}_peak_ms", f"{name}_width_ms", f"{name}_height_uv"]].astype(float)
            if found.isna().all():
                continue
            peak = np.abs(curve).argmax()
            assert abs(curve[peak]) > 0.01 * np.abs(curves).max()
            assert curves[:, peak].sum() / curve[peak] > 0.2  # its neighbours do not cancel it
            edges = np.ravel(peak_widths(np.abs(curve), [peak])[2:])
            width_ms = np.ptp(np.interp(edges, np.arange(len(time)), time_ms))
            np.testing.assert_allclose(found, [time_ms[peak], width_ms, curve[peak]], atol=0.3)


@pytest.mark.parametrize(
    ("drawing", "absent", "present"),
    [
        ({"p_uv": 0, "qrs_uv": (0, 1000, -300)}, "P|Q|Tm", "R|S|Tp"),
        ({"qrs_uv": (-150, 1000, 0), "t_uv": -250}, "S|Tp", "P|Q|R|Tm"),
    ],
)
def test_absent_waves_are_empty(drawn, drawing, absent, present):
    beats = ok_beats(drawn(**drawing))
    assert beats.filter(regex=f"^({absent})_(peak|width|height)").isna().mean().min() > 0.8
    assert beats.filter(regex=f"^({present})_(peak|width|height)").notna().all().all()


def test_the_baseline_is_the_level_between_the_waves_and_has_no_slope(drawn):
    result = eh.fit(drawn(t_uv=-400, noise_uv=0))
    beats, filtered = result.beats.query("status == 'ok'"), result.detected.recording
    between_uv = np.interp(beats["time_s"] - 0.07, filtered.time_s, filtered.signal_uv)
    assert np.median(np.abs(beats["baseline_uv"] - between_uv)) < 10 < abs(np.median(between_uv))
    assert not result.fits.baseline[:, 1].any()


@pytest.mark.parametrize("record", ["sel100", "sel46", "sel50", "sele0104"])
def test_tm_draws_a_real_inverted_t(data, record):
    result = eh.fit(datasets.read(datasets.headers("qtdb", record)[0], 0).crop(600, 660))
    means, found = result.summary["means"], waves.compare(result)
    assert -means["Tm_D"] > means["Tp_D"] and not found["t_cancels"]
    time_s, beat_uv, marks = waves.median_beat(result)
    st_t_uv = beat_uv[(time_s > marks["qrs_end_s"]) & (time_s < marks["t_end_s"])]
    assert means["Tm_height_uv"] == pytest.approx(st_t_uv.min(), abs=50)


def test_like_beats_of_one_infant_get_like_t_waves(data):
    segments = datasets.preterm_infant(held_out=True)
    first, second = (eh.fit(segments[index]).summary["means"] for index in (2, 4))
    for name in ("Tp_D", "Tp_peak_ms", "Tp_width_ms"):
        assert first[name] == pytest.approx(second[name], rel=0.25), name


def test_mean_parameters_redraw_the_beats_of_people_left_out(data):
    for database in ("ptb-xl", "qtdb"):  # the limits below are for both together
        datasets.headers(database)
    found = waves.against_the_trace(["general"])["general", "both"]
    assert found["t_cancels"] <= 0.05 and found["inverted_t_cancels"] <= 0.05
    assert found["qrs_cancels"] <= 0.05 and found["r_t0_from_onset_ms"] <= 40
    assert found["t_matches_column"] >= 0.92 and found["t_matches_trace"] >= 0.92
    assert found["snr_median_db"] >= 16 and found["snr_10th_centile_db"] >= 11
    assert found["qrs_wave_off"] <= 0.01 and found["qrs_amplitude_off"] <= 0.025
    assert found["unseen_s"] <= 0.1


def test_mean_parameters_redraw_the_normal_beats_of_bigeminy(data):
    result = eh.fit(datasets.read(datasets.headers("mitdb", "119")[0], 0).crop(0, 300))
    found = waves.compare(result)
    assert found["snr_db"] > 13 and found["t_matches_trace"]
    assert any("means are corrected" in note for note in result.summary["notes"])
    plain_means = result.beats.query("status == 'ok'")[list(ln.NAMES)].mean()
    result.summary["means"].update(plain_means)
    assert waves.compare(result)["snr_db"] < found["snr_db"] - 5


@pytest.mark.parametrize("prototype", ["paper", "general-0.2"])
def test_other_prototypes_keep_their_plain_means_in_bigeminy(data, prototype):
    result = eh.fit(datasets.read(datasets.headers("mitdb", "119")[0], 0).crop(0, 120), prototype)
    plain_means = result.beats.query("status == 'ok'")[list(ln.NAMES)].mean()
    assert pd.Series(result.summary["means"])[list(ln.NAMES)].tolist() == pytest.approx(
        plain_means.tolist()
    )


@pytest.mark.parametrize("hr_bpm", [50, 160])
def test_epochs_with_their_intervals_are_fitted_as_a_recording_is(drawn, hr_bpm):
    result = eh.fit(drawn(hr_bpm=hr_bpm))
    beats, inner = result.detected, result.beats["snr_db"].notna().to_numpy()
    fits = ln.fit_beats(beats.epochs(inner), rr_s=beats.rr_s[inner])
    np.testing.assert_allclose(
        fits.params.mean(axis=0), result.fits.params.mean(axis=0), rtol=0.05, atol=0.01
    )


def test_a_real_infants_epochs_are_fitted_as_the_recording_is(data):
    result = eh.fit(datasets.preterm_infant(held_out=False)[0])
    beats, inner = result.detected, result.beats["snr_db"].notna().to_numpy()
    fits, expected = ln.fit_beats(beats.epochs(inner), rr_s=beats.rr_s[inner]), result.fits.params
    shift_sd = np.abs((fits.params - expected).mean(axis=0)) / expected.std(axis=0)
    assert np.median(shift_sd) < 0.1


def test_an_assumed_heart_rate_is_announced(example):
    epochs = eh.beats.find_beats(example.crop(0, 30)).epochs()
    with pytest.warns(eh.ECGWarning, match="75 bpm"):
        assumed = ln.fit_beats(epochs)
    for rr_s in (0.8, np.full(len(epochs), 0.8)):
        np.testing.assert_array_equal(ln.fit_beats(epochs, rr_s=rr_s).params, assumed.params)
    with pytest.warns(eh.ECGWarning, match="75 bpm") as warned:
        ln.learn_prototype(epochs)
    assert len(warned) == 1


@pytest.mark.parametrize(
    ("rr_s", "cause"),
    [(800, "in seconds"), (np.nan, "leave out"), (0, "holds 0"), ([0.8, 0.8], "3 epochs")],
)
def test_bad_intervals_are_refused(rr_s, cause):
    with pytest.raises(eh.ECGError, match=cause):
        ln.fit_beats(eh.simulate.lognormal_epochs(3)[0], rr_s=rr_s)


def test_no_large_s_is_added_to_steepen_the_fall_of_r(example):
    means = pd.Series(eh.fit(example).summary["means"], dtype=float).fillna(0)
    s_wave_uv = ln.waves(means[["S_mu", "S_sigma", "S_t0", "S_D"]], np.arange(0, 0.1, 0.001))
    assert means["s_amplitude_uv"] - s_wave_uv.min() < 0.15 * means["r_amplitude_uv"]
