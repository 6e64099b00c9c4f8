"""Which beats are normal, and which intervals count."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import ecg_helpers as eh
from benchmarks import datasets, rhythms, trust
from ecg_helpers.beats import find_beats, networks
from ecg_helpers.beats.labels import beat_types
from ecg_helpers.features import intervals
from scripts.networks import Network

SINUS_S = 0.85 + 0.02 * np.sin(np.arange(90) * 1.3)


def with_early(early):
    """Return the intervals of a rhythm in which these beats come early, and reset it."""
    is_early = np.isin(np.arange(len(SINUS_S)), early)
    return SINUS_S * np.where(is_early, 0.65, np.where(np.roll(is_early, 1), 1.1, 1))


def test_the_compiled_network_is_torchs(monkeypatch):
    torch.manual_seed(0)
    model, rows = Network(5, 4, beat_types.DILATIONS, width=8, taps=3).eval(), torch.randn(41, 5)
    monkeypatch.setattr(networks, "load", lambda _: [*map(networks.as_layer, model.layers())])
    blank = torch.zeros(networks.BLANK_ROWS, 5)
    expected = model(torch.cat([blank, rows, blank])[None])[0].T[len(blank) :][:41]
    found = networks.read_sequence(rows.numpy(), "", beat_types.DILATIONS)
    np.testing.assert_allclose(found, expected.detach(), atol=1e-4)


@pytest.mark.parametrize(
    "early", [[20, 55], range(20, 60, 2), range(40, 45)], ids=["single", "bigeminy", "run"]
)
def test_early_beats_of_normal_shape_are_ectopic(drawn, early):
    status = find_beats(rhythms.played(drawn(), with_early(early))).status
    assert list(np.flatnonzero(status == "ectopic")) == list(early)
    assert (status == "ok").sum() == len(status) - len(early) - 2


@pytest.mark.parametrize("early", [1, 89])
def test_an_early_beat_at_an_end_stays_out_of_hrv(drawn, early):
    table = eh.features.hrv_table(rhythms.played(drawn(), with_early([early])))
    assert table["sdnn_ms"][0] == pytest.approx(1000 * SINUS_S.std(), rel=0.1)


def test_a_ventricular_beat_at_an_end_stays_out_of_hrv(data):
    (header,) = datasets.headers("mitdb", "119")
    window = datasets.read(header, 0).crop(270, 300)
    expected_ms = trust.true_sdnn_ms(header, [270.0])[0][0]
    assert eh.features.hrv_table(window)["sdnn_ms"][0] == pytest.approx(expected_ms, rel=0.1)


def test_ventricular_beats_may_outnumber_normal_ones(data):
    (header,) = datasets.headers("mitdb", "207")
    time_s, symbols = datasets.annotated_beats(header)
    beats = eh.fit(datasets.read(header, 0).crop(60, 230)).beats
    ventricular_s = time_s[(symbols == "V") & (time_s > 60) & (time_s < 230)]
    assert np.mean(trust.status_at(beats, ventricular_s) == "ectopic") > 0.95
    own = np.abs(beats["time_s"].to_numpy()[:, None] - ventricular_s).min(axis=1) < 0.15
    assert beats["pr_ms"][own].isna().mean() > 0.9


def test_a_wide_notched_qrs_is_one_beat_with_one_r(drawn):
    plain = drawn(t_uv=0, p_uv=0)
    sway = 1 + 0.25 * np.sin(plain.time_s)
    late = sway * np.roll(plain.signal_uv, round(0.12 * plain.fs_hz))
    beats = find_beats(replace(plain, signal_uv=drawn().signal_uv + late))
    np.testing.assert_allclose(np.diff(beats.time_s), 0.8, atol=0.005)
    assert len(beats.time_s) == len(find_beats(plain).time_s)


def test_a_regular_ectopic_rhythm_loses_no_beat(data):
    header = next(h for h in datasets.headers("challenge-2021") if h.stem == "JS00356")
    in_ii, in_v5 = (find_beats(datasets.read(header, lead)) for lead in ("II", "V5"))
    assert datasets.f1_score(in_ii.time_s, in_v5.time_s) == 1
    assert np.nanmax(in_ii.rr_s) < 1.7 * np.nanmedian(in_ii.rr_s)


@pytest.mark.parametrize(
    ("hr_bpm", "swing"),
    [
        (90, 0.2 * np.sin(np.arange(90) * 2 * np.pi / 6)),
        (150, np.interp(np.arange(90), [40, 43, 48, 60], [0, 0.9, 0.8, 0])),
    ],
    ids=["a child's breathing", "an infant's slowing"],
)
def test_a_young_hearts_swings_are_normal(drawn, hr_bpm, swing):
    recording = rhythms.played(drawn(hr_bpm=hr_bpm), 60 / hr_bpm * (1 + swing))
    beats, table = find_beats(recording), eh.features.hrv_table(recording)
    assert set(beats.status[1:-1]) == {"ok"} and not beats.recording.notes
    assert table["sdnn_ms"][0] == pytest.approx(60_000 / hr_bpm * swing.std(), rel=0.05)


def test_an_irregular_rhythm_is_noted_and_no_subset_is_picked(drawn):
    rr_s = 0.75 * np.exp(np.random.default_rng(0).normal(0, 0.2, 120))
    beats = find_beats(rhythms.played(drawn(p_uv=0), rr_s))
    assert "irregular throughout" in beats.recording.notes[0]
    assert (beats.status == "ok").mean() > 0.95


def test_a_dropped_beat_is_a_pause_and_stays_out_of_hrv(drawn):
    recording = rhythms.played(drawn(), SINUS_S * np.where(np.arange(90) == 40, 2, 1))
    assert list(np.flatnonzero(find_beats(recording).status == "pause")) == [39, 40]
    table = eh.features.hrv_table(recording)
    assert table["sdnn_ms"][0] < 20 and table["bridged_share"][0] == pytest.approx(2 / 90, rel=0.1)


def test_a_window_that_is_mostly_a_gap_is_skipped(drawn):
    gap = np.where((drawn().time_s > 3) & (drawn().time_s < 24), np.nan, 0)
    table = eh.features.hrv_table(replace(drawn(), signal_uv=drawn().signal_uv + gap), 30)
    assert table["status"].tolist() == ["skipped", "ok"] and "gaps" in table["reason"][0]


@pytest.mark.parametrize(("status", "chance"), [("pause", 1), ("artefact", 1), ("ectopic", 0.5)])
def test_a_pause_is_left_out_without_costing_its_window(drawn, status, chance):
    beats = find_beats(drawn())
    time_s = np.cumsum(SINUS_S[:80] * np.where(np.arange(80) == 40, 2.2, 1))
    beats.status[40], beats.normal_chance[40] = status, chance
    rr_s = np.c_[np.diff(time_s, prepend=np.nan), np.diff(time_s, append=np.nan)]
    found = intervals.detected(replace(beats, time_s=time_s, rr_s=rr_s), "normal")
    assert not found.valid[40] and not intervals.reason_to_skip(found, time_s[-1])


def test_the_example_has_a_variability_despite_its_noise_and_ectopy(example):
    assert list(eh.features.hrv_table(example)["status"]) == ["ok"]


def test_held_out_peoples_labels_and_sdnn(data):
    people = datasets.people("mitdb", held_out=True)
    shares, sdnn = trust.ok_shares(people), trust.sdnn_errors(people, ["ours"])
    assert shares["normal"] > 0.96 and shares["ventricular"] < 0.02
    assert shares["supraventricular"] < 0.35
    assert sdnn["ours_accepted"] > 0.8 and sdnn["ours_off"] < 0.02
