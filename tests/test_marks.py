from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

import ecg_helpers as eh
from benchmarks import changes, datasets, marks
from ecg_helpers.beats.marks import network
from ecg_helpers.beats.networks import as_layer
from scripts.train_marks import marks_network

TIMES = ["p_onset_s", "p_peak_s", "p_end_s", "qrs_onset_s", "qrs_end_s"]
TIMES += ["t_onset_s", "t_peak_s", "t_end_s"]


def usual_marks(recording):
    beats = eh.fit(recording).beats.query("status == 'ok'")
    return beats[TIMES].sub(beats["time_s"], axis=0).median()


def test_the_network_without_torch_is_the_one_that_is_trained():
    torch.manual_seed(0)
    model, beats = marks_network(), torch.randn(8, len(network.GRID), 4)
    model(beats)  # gives the batch norms statistics to fold
    layers = [as_layer(weights) for weights in model.layers()]
    found = network.forward(beats[:1].numpy(), layers)[0]
    np.testing.assert_allclose(found, model(beats)[0].detach(), atol=1e-4)


@pytest.mark.parametrize("fs_hz", [100, 250, 2000])
@pytest.mark.parametrize("hr_bpm", [50, 75, 150])
def test_peaks_are_where_they_were_drawn_at_every_rate(drawn, fs_hz, hr_bpm):
    pace = np.sqrt(75 / hr_bpm)
    at = usual_marks(drawn(fs_hz=fs_hz, hr_bpm=hr_bpm)) / pace
    assert [at["p_peak_s"], at["t_peak_s"]] == pytest.approx([-0.15, 0.26], abs=0.012)
    assert -0.06 < at["qrs_onset_s"] < -0.025 and 0.03 < at["qrs_end_s"] < 0.07
    assert 0.32 < at["t_end_s"] < 0.38


def test_real_marks_do_not_depend_on_the_sampling_rate(example):
    piece = example.crop(0, 40)
    usual = usual_marks(piece)
    for fs_hz in (100, 2000):
        other = replace(piece, signal_uv=resample_poly(piece.signal_uv, fs_hz, 360), fs_hz=fs_hz)
        np.testing.assert_allclose(usual_marks(other), usual, atol=0.012)


def test_heights_are_those_that_were_drawn(drawn):
    means = eh.fit(drawn(t_uv=-300)).summary["means"]
    found = [means[f"{wave}_amplitude_uv"] for wave in "prt"]
    assert found == pytest.approx([120, 1000, -300], rel=0.15)


def test_marks_follow_a_change_from_beat_to_beat(drawn):
    later_s = np.random.default_rng(0).normal(0, 0.01, 80)
    beats = eh.fit(drawn(t_at_s=0.26 + later_s)).beats.dropna(subset="qt_ms")
    simulated_ms = 1000 * later_s[(beats["time_s"] / 0.8).astype(int)]
    assert np.polyfit(simulated_ms, beats["qt_ms"], 1)[0] == pytest.approx(1, abs=0.1)
    assert np.std(beats["qt_ms"] - simulated_ms) < 3


@pytest.mark.parametrize(
    "lost", [slice(None), slice(40, None), slice(None, None, 3), slice(30, 31)]
)
def test_a_p_that_is_not_there_is_empty_and_has_no_area(drawn, lost):
    p_uv = np.full(80, 120)
    p_uv[lost] = 0
    beats = eh.fit(drawn(p_uv=p_uv)).beats.query("status == 'ok'")
    absent = p_uv[(beats["time_s"] / 0.8).astype(int)] == 0
    assert beats.loc[absent, ["p_peak_s", "pr_ms", "p_amplitude_uv"]].isna().all().all()
    assert beats["P_D"][absent].abs().max() < 0.5  # of about 6
    assert beats["pr_ms"][~absent].isna().sum() <= 2


def test_the_last_t_is_not_taken_for_an_early_beats_p(drawn):
    usual = drawn(count=90, t_at_s=0.28)
    early = drawn(count=90, p_uv=0, qrs_uv=(0, 900, -700), t_uv=-200, noise_uv=0)
    late = usual.time_s // 0.8 % 6 == 3
    signal = np.where(late, 0, usual.signal_uv) + np.roll(np.where(late, early.signal_uv, 0), -175)
    beats = eh.fit(replace(usual, signal_uv=signal)).beats.query("status != 'edge'")
    is_early = beats["rr_before_s"] < 0.5
    assert is_early.sum() == 15 and beats["p_peak_s"].isna().equals(is_early)


def test_a_flat_t_has_no_qt(drawn):
    assert eh.fit(drawn(t_uv=0, noise_uv=2)).beats["qt_ms"].isna().mean() > 0.9


def test_intervals_and_corrections_follow_from_the_marks(example):
    beats = eh.fit(example.crop(0, 30)).beats.dropna(subset="qt_ms")
    qt_ms = 1000 * (beats["t_end_s"] - beats["qrs_onset_s"])
    np.testing.assert_allclose(beats["qt_ms"], qt_ms)
    np.testing.assert_allclose(beats["qtc_bazett_ms"], qt_ms / beats["rr_before_s"] ** 0.5)
    np.testing.assert_allclose(beats["qtc_fridericia_ms"], qt_ms / beats["rr_before_s"] ** (1 / 3))


@given(st.integers(0, 280), st.floats(0, 150), st.sampled_from([-1, 1e-3, 20]))
def test_marks_are_always_in_order(example, start_s, noise_uv, gain):
    piece = example.crop(start_s, start_s + 20)
    signal = piece.signal_uv + np.random.default_rng(start_s).normal(0, noise_uv, 7200)
    beats = eh.fit(replace(piece, signal_uv=gain * signal)).beats.query("status != 'edge'")
    assert beats["qrs_ms"].notna().all() and not (np.diff(beats[TIMES]) <= 0).any()


def test_marks_agree_with_cardiologists_on_people_left_out(data):
    ludb, qtdb = (row for _, row in marks.agreement([marks.ours]).iterrows())
    assert (ludb.iloc[:2] >= [0.9, 0.91]).all() and (ludb.iloc[2:] <= [9, 9, 12, 0.16]).all()
    assert (qtdb.iloc[:2] >= [0.85, 0.72]).all() and (qtdb.iloc[2:5] <= [13, 12, 17]).all()


@pytest.mark.parametrize("name", ["20", "84", "112"])
def test_a_shallow_inverted_t_is_where_cardiologists_put_it(data, name):
    header = next(h for h in datasets.headers("ludb") if h.stem == name)
    beats = eh.fit(datasets.read(header, "ii")).beats
    marked_s = datasets.wave_marks(header, "ii")["t_peak"].dropna().to_numpy()
    off_s = np.nanmin(np.abs(marked_s[:, None] - beats["t_peak_s"].to_numpy()), axis=1)
    assert np.median(off_s) < 0.02 and beats["t_amplitude_uv"].median() < 0


def test_infants_and_children_get_their_short_intervals(data):
    infant, children = datasets.young(held_out=True)
    recordings = infant + [datasets.read(header, "II") for header in children]
    means = pd.DataFrame(eh.fit(each).summary["means"] for each in recordings).median()
    assert 90 < means["pr_ms"] < 160 and 50 < means["qrs_ms"] < 100
    assert 380 < means["qtc_bazett_ms"] < 470


def test_simulated_changes_are_measured_in_held_out_people(data):
    table = changes.sensitivity().droplevel(0)
    weaker = ["t_waves_height", "t_net_area", "qrs_ms"]  # see docs/benchmarks.md
    assert (table["within_20_percent"].drop(weaker) >= 0.8).all()
    assert (table["within_20_percent"][weaker] >= [0.7, 0.65, 0.7]).all()
    assert (table["median_share"] - 1).abs().max() < 0.25 and table["others"].max() < 0.45


def test_a_p_is_seldom_reported_in_atrial_fibrillation(data):
    without, sinus = marks.p_by_rhythm(["II"])["has_p"]
    assert without < 0.15 and sinus > 0.95
