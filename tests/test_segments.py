"""A file is read once and its beats are found once, and every time is on the file's clock."""

from dataclasses import replace

import edfio
import numpy as np
import pandas as pd
import pytest
from helpers import run, write_edf

import ecg_helpers as eh
from ecg_helpers.beats import finding
from ecg_helpers.cohort import segments
from ecg_helpers.io import reading

LIMITS_S = [(10, 70), (70, 130), (100, 290)]


@pytest.fixture
def calls(monkeypatch):
    """Record each file that is opened, and the seconds of each signal that is searched."""
    found = {"opened": [], "searched_s": []}
    open_file, locate = reading._open_file, finding.locate

    def opening(path, *rest):
        found["opened"].append(path.name)
        return open_file(path, *rest)

    def locating(recording, *rest, **options):
        found["searched_s"].append(round(recording.duration_s))
        return locate(recording, *rest, **options)

    monkeypatch.setattr(reading, "_open_file", opening)
    monkeypatch.setattr(finding, "locate", locating)
    return found


@pytest.fixture
def visit(example, tmp_path):
    marks = [(start_s, end_s - start_s, "play") for start_s, end_s in LIMITS_S]
    return write_edf(tmp_path / "visit.edf", example.signal_uv, 360, marks)


def fitted(path, out, **options):
    table = eh.fit_cohort(path, output_dir=out, progress=False, jobs=1, **options)
    return [eh.load(out / folder) for folder in table["folder"]]


@pytest.mark.parametrize("command", ["fit", "hrv", "twa"])
def test_segments_share_one_reading_and_one_search(command, visit, calls, tmp_path):
    run(command, visit, "--segments", "play", "--jobs", 1, "-o", tmp_path / "out")
    assert calls == {"opened": ["visit.edf"], "searched_s": [300]}


def test_a_manifest_may_list_a_files_segments_in_any_order(clean, calls, tmp_path):
    for name in "ab":
        write_edf(tmp_path / f"{name}.edf", clean[0].signal_uv, 500)
    rows = ["a.edf,0,20", "b.edf,0,30", "a.edf,20,60", "b.edf,30,40"]
    (tmp_path / "m.csv").write_text("\n".join(["file,start_s,end_s", *rows]))
    results = fitted((), tmp_path / "out", manifest=tmp_path / "m.csv")
    assert [result.summary["duration_s"] for result in results] == [20, 30, 40, 10]
    assert calls == {"opened": ["a.edf", "b.edf"], "searched_s": [60, 60]}


def test_a_segments_beats_are_those_of_the_whole_file(visit, tmp_path):
    whole = eh.beats.find_beats(eh.read(visit))
    for result, (start_s, end_s) in zip(
        fitted(visit, tmp_path, segments="play"), LIMITS_S, strict=True
    ):
        own = (whole.time_s >= start_s) & (whole.time_s < end_s)
        np.testing.assert_array_equal(result.detected.status, whole.status[own])
        np.testing.assert_array_equal(result.detected.rr_s, whole.rr_s[own])
        assert result.beats["snr_db"].iloc[[0, -1]].notna().all()
        assert (result.summary["start_s"], result.summary["duration_s"]) == (
            start_s,
            end_s - start_s,
        )


def test_only_the_surroundings_of_a_long_files_segments_are_searched(
    visit, calls, tmp_path, monkeypatch
):
    monkeypatch.setattr(segments, "MAX_WHOLE_SEARCH_S", 200)
    results = fitted(visit, tmp_path, segments="play")
    assert calls == {"opened": ["visit.edf"], "searched_s": [130, 180, 260]}
    assert all(result.beats["rr_before_s"].notna()[0] for result in results)


def test_each_segment_says_which_way_up_it_was(clean, tmp_path):
    signal = clean[0].signal_uv * np.where(clean[0].time_s < 40, 1, -1)
    path = write_edf(tmp_path / "a.edf", signal, 500, [(2, 20, "a"), (48, 10, "b")])
    results = fitted(path, tmp_path / "out", segments="*")
    assert [result.summary["inverted"] for result in results] == [False, True]
    assert all(result.summary["means"]["r_amplitude_uv"] > 500 for result in results)
    assert all(result.detected.recording.signal_uv.max() > 500 for result in results)


def test_a_dead_segment_or_a_bad_edit_fails_no_other(clean, tmp_path):
    signal = clean[0].signal_uv * (clean[0].time_s < 45)
    path = write_edf(tmp_path / "a.edf", signal, 500, [(0, 20, "a"), (20, 20, "b"), (47, 9, "c")])
    edits = pd.DataFrame({"time_s": [clean[1][5:7].mean()], "action": ["remove"]})
    table = eh.fit_cohort(
        path, output_dir=tmp_path / "out", segments="*", edits=edits, progress=False
    )
    assert list(table["status"]) == ["failed", "ok", "failed"]
    assert "no beat is at" in table["reason"][0] and "marked flat" in table["reason"][2]


def test_every_lead_comes_from_one_reading(clean, calls, tmp_path):
    signals = [
        edfio.EdfSignal(clean[0].signal_uv, 500, label=name, physical_dimension="uV")
        for name in ("I", "Resp", "V5")
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    assert run("twa", tmp_path / "a.edf", "--channel", "all", "-o", tmp_path) == 0
    assert set(pd.read_csv(tmp_path / "twa.csv")["lead"]) == {"I", "V5"}
    assert calls["opened"] == ["a.edf"]


def test_a_lead_keeps_its_own_polarity_clipping_and_gaps_under_anothers_timing(clean):
    signal = np.maximum(-clean[0].signal_uv, -0.7 * clean[0].signal_uv.max())
    signal[10_000:10_500] = np.nan
    leads = {"0": clean[0], "1": eh.Recording(signal, 500)}
    found = finding.detect_leads(leads, finding.Settings(), (), 1)
    own, shared = (detection.beats(1) for detection in found.values())
    assert np.ptp(shared.time_s - own.time_s) < 1e-9 and abs(shared.time_s - own.time_s)[0] < 0.004
    assert shared.inverted and not own.inverted
    assert shared.clipped[:, 0].mean() > 0.9 and not own.clipped.any()
    lost_s = shared.time_s[shared.status != own.status]
    assert 2 <= len(lost_s) <= 4 and np.abs(lost_s - 20.5).max() < 1.5
    assert shared.segment_snr_db > 5


@pytest.fixture(scope="module")
def paused(clean, tmp_path_factory):
    """Return a recording that pauses for 20,000 s after 20 s and after 40 s, and its R peaks."""
    path = tmp_path_factory.mktemp("paused") / "paused.csv"

    def on_clock(time_s):
        return time_s + 20_000 * (time_s // 20)

    table = pd.DataFrame({"time_s": on_clock(clean[0].time_s), "ecg_uV": clean[0].signal_uv})
    table.to_csv(path, index=False, float_format="%.3f")
    with pytest.warns(eh.ECGWarning, match="clock skips"):
        return eh.read(path), on_clock(clean[1])


def test_every_time_is_on_the_files_clock(paused, clean, tmp_path):
    recording, true_s = paused
    assert recording.duration_s == pytest.approx(40_060)
    recorded = np.isfinite(recording.signal_uv)
    np.testing.assert_allclose(recording.time_s[recorded] % 20_020, clean[0].time_s % 20, atol=1e-6)
    result = eh.fit(recording)
    beats = result.detected
    np.testing.assert_array_equal(beats.time_s, result.beats["time_s"])
    np.testing.assert_array_equal(recording.file_time(beats.time_s), beats.time_s)
    assert np.abs(beats.time_s[:, None] - true_s).min(axis=1).max() < 0.02
    gaps_s = [span[:2] for span in beats.bad_spans if span.label == "gap"]
    np.testing.assert_allclose(gaps_s, [(20, 20_020), (20_040, 40_040)], atol=0.01)
    assert (beats.epochs()[:, 100:400].argmax(axis=1) == 150).all()
    windows = eh.features.hrv_table(result, 20).query("status == 'ok'")
    assert list(windows["start_s"]) == [0, 20_020, 40_040]
    assert windows["r_amplitude_mean_uv"].min() > 500
    assert eh.plots.trace(result, 40_045, 5).axes[0].get_xlim() == pytest.approx((40_045, 40_050))
    result.save(tmp_path)
    np.testing.assert_allclose(eh.load(tmp_path).detected.epochs(), beats.epochs(), atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_a_crop_holds_the_samples_of_its_times(seed, paused):
    recording, rng = paused[0], np.random.default_rng(seed)
    near_edges_s = rng.choice([20, 10_000, 20_020, 20_040, 40_040], 2) + rng.uniform(-19, 19, 2)
    start_s, end_s = np.sort(near_edges_s).round(2)
    part = recording.crop(start_s, end_s)
    assert (part.start_s, part.duration_s) == pytest.approx((start_s, end_s - start_s), abs=0.003)
    wanted = (recording.time_s > start_s - 1e-3) & (recording.time_s < end_s - 1e-3)
    wanted &= np.isfinite(recording.signal_uv)
    recorded = np.isfinite(part.signal_uv)
    np.testing.assert_allclose(part.time_s[recorded], recording.time_s[wanted], atol=1e-6)
    np.testing.assert_array_equal(part.signal_uv[recorded], recording.signal_uv[wanted])


def test_an_annotation_after_a_long_gap_can_be_cropped_to(paused):
    recording = replace(paused[0], annotations=(eh.recording.Span(40_045, 40_055, "play"),))
    assert len(eh.fit(recording.crop(*recording.annotations[0][:2])).beats) == 12
