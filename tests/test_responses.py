"""The heart period, and other measures, around events."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import run, write_edf
from hypothesis import given
from hypothesis import strategies as st

import ecg_helpers as eh
from benchmarks import breathing, datasets
from ecg_helpers.features import response_means, responses


def test_the_heart_period_is_the_interval_that_contains_each_moment():
    listed = eh.read_rr([1000] * 10 + [1100, 1200] + [1000] * 10, unit="ms")
    table = responses(listed, [9.9], before_s=1, after_s=3, step_s=0.5, intervals="all")
    assert list(table["time_s"]) == [-1, -0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3]
    np.testing.assert_allclose(table["change_ms"], [0, 0, 0, 100, 100, 200, 200, 0, 0], atol=1e-6)
    np.testing.assert_allclose(table["heart_period_ms"] - table["change_ms"], 1000)


@given(st.integers(0, 100), st.floats(0.3, 5), st.floats(0.3, 8))
def test_the_change_averages_zero_before_each_event(seed, before_s, after_s):
    rng = np.random.default_rng(seed)
    listed = eh.read_rr(rng.normal(800, 30, 100), unit="ms")
    onsets_s = rng.uniform(6, 65, 5)
    table = responses(listed, onsets_s, before_s=before_s, after_s=after_s, intervals="all")
    before = table[table["time_s"] < 0].groupby("onset_s")["change_ms"].mean()
    np.testing.assert_allclose(before, np.zeros(5), atol=1e-6)
    at_event = table["change_ms"][table["time_s"] == 0]
    mean = response_means(table).set_index("time_s").loc[0]
    assert mean["se_ms"] == pytest.approx(at_event.std() / np.sqrt(5)) and mean["n_events"] == 5


def test_an_event_with_too_many_unusable_beats_is_listed_with_its_reason(clean):
    lost = (clean[0].time_s > 30) & (clean[0].time_s < 34)
    recording = replace(clean[0], signal_uv=np.where(lost, np.nan, clean[0].signal_uv))
    table = responses(recording, [1, 10, 29, 35, 58], after_s=8)
    reasons = table.groupby("onset_s")["reason"].first()
    for onset_s, words in {1: "start", 29: "a third", 35: "before it", 58: "end"}.items():
        assert words in reasons[onset_s]
    assert set(table["onset_s"][table["change_ms"].notna()]) == {10}
    assert set(response_means(table)["n_events"]) == {1}


def test_a_column_of_the_beats_is_followed_in_the_same_way(drawn):
    taller = np.isin(np.arange(80) % 20, [10, 11, 12])
    result = eh.fit(drawn(t_uv=np.where(taller, 350, 250)))
    onsets_s = result.beats["time_s"][[10, 30, 50]] - 0.4
    means = response_means(responses(result, onsets_s, column="t_amplitude_uv"))
    change_uv = means.set_index("time_s")["change_uv"]
    assert change_uv[1.2] == pytest.approx(100, abs=15) and abs(change_uv[4.0]) < 15
    assert eh.plots.responses(means).axes[0].get_ylabel() == "Change (µV)"
    with pytest.raises(eh.ECGError, match=r"choose one of: .*t_amplitude_uv"):
        responses(result, onsets_s, column="t_height")
    with pytest.raises(eh.ECGError, match="give the Result of fit"):
        responses(result.detected, onsets_s, column="qt_ms")


@pytest.mark.parametrize(
    ("events", "options", "cause"),
    [
        (None, {}, "no annotations"),
        ([], {}, "lists no event"),
        ([10, np.nan], {}, "onsets in seconds"),
        ([10, 700], {}, "item 1: the event is outside"),
        (pd.DataFrame({"time": [1]}), {}, "no column is called 'onset'; it has: time"),
        (pd.DataFrame({"onset": [9], "label": ["look"]}), {"label": "lok"}, "labels are: look"),
        ([10], {"before_s": 0}, "--before and --after"),
        ([10], {"label": 3}, "give text"),
    ],
)
def test_wrong_events_are_refused(events, options, cause):
    with pytest.raises(eh.ECGError, match=cause):
        responses(eh.read_rr(np.full(80, 800), unit="ms"), events, **options)


def test_the_command_agrees_with_python_and_keeps_each_segments_events_apart(clean, tmp_path):
    marks = [(0, 30, "rest"), (30, 15, "=play"), (45, 15, "sleep")]
    marks += [(onset_s, None, "look $_") for onset_s in (8, 29, 31)]
    path = write_edf(tmp_path / "visit.edf", clean[0].signal_uv, 500, marks)
    assert run("response", path, "--label", "look*", "-q", "-o", tmp_path) == 0
    expected = responses(eh.read(path), label="look*").drop(columns="reason")
    written = pd.read_csv(tmp_path / "responses.csv")[expected.columns]
    pd.testing.assert_frame_equal(written, expected, atol=1e-3, check_dtype=False)

    flags = "--label", "look*", "--segments", "rest", "--segments", "=play", "--segments", "sleep"
    assert run("response", path, *flags, "-q", "-o", tmp_path) == 0
    means = pd.read_csv(tmp_path / "response_means.csv")
    assert means.groupby("segment")["n_events"].max().to_dict() == {"rest": 2, "'=play": 1}
    again = response_means(pd.read_csv(tmp_path / "responses.csv"))
    pd.testing.assert_frame_equal(again, means, atol=1e-3)
    titles = [panel.get_title() for panel in eh.plots.responses(means).axes]
    assert titles == ["look $_, rest: 2 events", "look $_, '=play: 1 event"]
    assert {path.name for path in tmp_path.glob("outdated/*")} >= {"responses.png", "responses.csv"}


def test_a_bad_event_costs_no_other(clean, tmp_path, capsys):
    path = write_edf(tmp_path / "visit.edf", clean[0].signal_uv, 500)
    (tmp_path / "e.tsv").write_text("onset\ttrial_type\n10\tlook\n900\tlook\n")
    flags = "--events", tmp_path / "e.tsv", "--label", "look", "--label", "smile"
    assert run("response", path, *flags, "-q", "-o", tmp_path) == 1
    said = capsys.readouterr().err
    assert "row 3: the event is outside" in said and "no event matches 'smile'" in said
    assert set(pd.read_csv(tmp_path / "response_means.csv")["n_events"]) == {1}
    assert run("response", tmp_path / "missing.edf", "-q", "-o", tmp_path) == 1
    assert not (tmp_path / "responses.png").exists()


@pytest.mark.parametrize("effect", [0, 1])
def test_the_simulated_slowing_is_recovered(effect, tmp_path):
    manifest, events = eh.simulate.infant_study(tmp_path, effect=effect, infants=8)
    flags = "--manifest", manifest, "--events", events, "--label", "look"
    assert run("response", *flags, "-q", "-o", tmp_path / "out") == 0
    means = pd.read_csv(tmp_path / "out" / "response_means.csv").query("time_s == 2.5")
    assert len(means) == 8 and means["change_ms"].mean() == pytest.approx(15 * effect, abs=4)


def test_real_responses_to_breathing_agree_with_the_raters_beats(data):
    found = breathing.responses()
    clear = found[found["swing_ms"] > 10]
    assert len(clear) == 5 and clear["r"].min() > 0.93
    assert (clear["shuffled_swing_ms"] < clear["swing_ms"] / 5).all()


def test_shuffled_events_give_no_response(data):
    beats = eh.beats.find_beats(datasets.read(datasets.local("breathing") / "0028.hea"))
    draws_s = np.random.default_rng(0).uniform(0, 480, (40, 90))
    means = pd.concat(response_means(responses(beats, onsets_s)) for onsets_s in draws_s)
    assert 0.02 < (means["change_ms"].abs() > 2 * means["se_ms"]).mean() < 0.08
    assert means.groupby("time_s")["change_ms"].mean().abs().max() < 2


def test_one_file_of_a_cohort_takes_its_own_rows_with_our_beats_or_the_raters(data, tmp_path):
    folder, curves = datasets.local("breathing"), []
    for flags in ([], ["--annotations", "atr"]):
        inputs = folder / "0028.hea", "--events", folder / "events.csv"
        assert run("response", *inputs, *flags, "-q", "-o", tmp_path) == 0
        curves.append(pd.read_csv(tmp_path / "response_means.csv")["change_ms"])
    in_python = response_means(responses(datasets.read(inputs[0]), inputs[2]))["change_ms"]
    np.testing.assert_allclose(curves[0], in_python, atol=1e-3)
    np.testing.assert_allclose(curves[0], curves[1], atol=2)
