"""A result is a folder: it saves, and loads again whole."""

import json
import shutil
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
from helpers import run, write_edf

import ecg_helpers as eh
from benchmarks.datasets import ROOT
from ecg_helpers.io.manifest import list_entries


@pytest.fixture
def visit(example, tmp_path):
    """Return a file of real ECG, whose electrodes come off and are later swapped."""
    signal = example.signal_uv[: 90 * 360].copy()
    signal[20 * 360 : 23 * 360] = 0
    signal[75 * 360 :] *= -1
    return write_edf(tmp_path / "in" / "visit.edf", signal, 360)


def assert_same_result(loaded, result, signal_uv=1e-6):
    pd.testing.assert_frame_equal(loaded.beats, result.beats, rtol=1e-6)
    assert {key: loaded.summary[key] for key in result.summary} == result.summary
    np.testing.assert_array_equal(loaded.typical_uv, result.typical_uv)
    for name in (item.name for item in fields(result.fits)):
        np.testing.assert_array_equal(getattr(loaded.fits, name), getattr(result.fits, name))
    np.testing.assert_array_equal(loaded.typical_fit.curves(), result.typical_fit.curves())
    np.testing.assert_array_equal(loaded.prototype.start, result.prototype.start)
    ours, theirs = loaded.detected, result.detected
    for name in ("time_s", "rr_s", "status", "normal_chance", "ventricular", "clipped", "edited"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
    assert (ours.bad_spans, ours.changes) == (theirs.bad_spans, theirs.changes)
    np.testing.assert_allclose(ours.recording.signal_uv, theirs.recording.signal_uv, atol=signal_uv)


def test_a_saved_result_loads_whole_and_measures_the_same(visit, tmp_path):
    edits = pd.DataFrame({"time_s": [40], "action": ["exclude"], "end_s": [44]})
    result = eh.fit(eh.read(visit), edits=edits)
    result.save(tmp_path / "out")
    loaded = eh.load(tmp_path / "out")
    assert_same_result(loaded, result)
    pd.testing.assert_frame_equal(eh.features.hrv_table(loaded), eh.features.hrv_table(result))
    assert "signal_uv" not in np.load(tmp_path / "out" / "fits.npz", allow_pickle=False)
    loaded.save(tmp_path / "again")
    for name in ("beats.csv", "summary.json", "report.html", "fits.npz"):
        assert (tmp_path / "again" / name).read_bytes() == (tmp_path / "out" / name).read_bytes()


def test_the_command_writes_what_save_does(visit, tmp_path):
    assert run("fit", visit, "-o", tmp_path / "out") == 0
    assert_same_result(eh.load(tmp_path / "out" / "visit"), eh.fit(eh.read(visit)))


@pytest.mark.parametrize("turned_from", [None, 15_000])
def test_an_array_is_stored_since_no_file_holds_it(turned_from, clean, tmp_path):
    signal = clean[0].signal_uv.copy()
    signal[turned_from:] *= -1
    result = eh.fit(eh.Recording(signal, 500, start_s=7.0), "paper")
    assert bool(result.detected.changes) == bool(turned_from)
    result.save(tmp_path)
    assert_same_result(eh.load(tmp_path), result)


def test_a_prototype_of_ones_own_is_kept(clean, tmp_path):
    mine = replace(eh.lognormal.load_prototype("general"), name="mine", amplitude_uv=900.0)
    eh.fit(clean[0], mine).save(tmp_path)
    assert (eh.load(tmp_path).prototype.name, eh.load(tmp_path).prototype.amplitude_uv) == (
        "mine",
        900,
    )


def test_a_segment_loads_with_its_own_beats_and_signal(visit, tmp_path):
    (tmp_path / "m.csv").write_text(f"file,start_s,end_s\n{visit},40,70\n")
    assert run("fit", "--manifest", tmp_path / "m.csv", "-o", tmp_path / "out") == 0
    loaded, whole = eh.load(tmp_path / "out" / "visit"), eh.fit(eh.read(visit))
    assert loaded.detected.segment_s == (40, 70) and loaded.plot()
    ours, theirs = (own.detected.recording.crop(40, 70).signal_uv for own in (loaded, whole))
    np.testing.assert_allclose(ours, theirs, atol=1)


def test_a_moved_or_changed_input_is_named_when_a_plot_needs_it(visit, tmp_path):
    recording = eh.read(visit)
    eh.fit(recording).save(out := tmp_path / "out")
    moved = visit.rename(tmp_path / "moved.edf")
    loaded = eh.load(out)
    assert eh.plots.compare({"a": loaded}) and "visit.edf" in loaded.report().html
    with pytest.raises(eh.ECGError, match=r"visit\.edf has been moved.*eh\.load\(folder, source\)"):
        loaded.plot()
    assert eh.load(out, moved).plot() and eh.load(out, recording).plot()
    for changed in (recording.signal_uv[::-1], recording.signal_uv[:3600]):
        write_edf(visit, changed, 360)
        with pytest.raises(eh.ECGError, match="has changed"):
            eh.load(out).plot()


def test_a_rerun_tells_results_where_their_input_has_moved(visit, tmp_path):
    assert run("fit", visit, "-o", tmp_path / "out") == 0
    moved = visit.parent.rename(tmp_path / "elsewhere") / visit.name
    assert run("fit", moved, "-o", tmp_path / "out") == 0
    assert eh.load(tmp_path / "out" / "visit").plot()


def test_saving_loses_nothing(clean, visit, tmp_path):
    first, second = eh.fit(clean[0].crop(0, 10)), eh.fit(clean[0].crop(10, 30))
    out = visit.parent / "out"
    for result in (first, first, second):
        result.save(out)
    assert len(eh.load(out).beats) == len(second.beats)
    assert len(eh.load(out / "outdated").beats) == len(first.beats)
    with pytest.warns(eh.ECGWarning, match="results of ecg-helpers"):
        assert [entry.path for entry in list_entries(visit.parent)] == [visit]
    np.savez(tmp_path / "fits.npz", mine=[1])
    with pytest.raises(eh.ECGError, match="did not make it"):
        first.save(tmp_path)


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def from_the_future(path):
    path.write_text(path.read_text().replace('"format_version": 2', '"format_version": 99'))


def pickled(path):
    np.savez(path, fits_params=np.array([{}], dtype=object))


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("beats.csv", cut_short, "rows"),
        ("fits.npz", cut_short, "not whole"),
        ("fits.npz", pickled, "not whole"),
        ("fits.npz", lambda path: path.unlink(), "not whole"),
        ("summary.json", cut_short, "copy or fit it again"),
        ("summary.json", from_the_future, "upgrade"),
        ("summary.json", lambda path: path.unlink(), "no summary.json"),
    ],
)
def test_a_damaged_folder_is_refused(name, damage, cause, clean, tmp_path):
    eh.fit(clean[0].crop(0, 10)).save(tmp_path)
    damage(tmp_path / name)
    with pytest.raises(eh.ECGError, match=cause) as refusal:
        eh.load(tmp_path)
    assert str(tmp_path) in str(refusal.value)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_an_earlier_releases_folder_loads_with_what_it_holds(release, tmp_path):
    results = shutil.copytree(ROOT / "tests" / "released" / release / "results", tmp_path / "old")
    with pytest.raises(eh.ECGError, match=r"such as .*short"):
        eh.load(results)
    eh.load(results / "short").save(tmp_path / "copy")
    table = pd.read_csv(results / "short" / "beats.csv")
    summary = json.loads((results / "short" / "summary.json").read_text())
    for loaded in (eh.load(results / "short"), eh.load(tmp_path / "copy")):
        numbers = table.select_dtypes("number")
        np.testing.assert_allclose(loaded.beats[numbers.columns], numbers, rtol=1e-6)
        assert loaded.summary["means"] == summary["means"] and "short.txt" in loaded._repr_html_()
        assert loaded.report().html == (results / "short" / "report.html").read_text("utf-8")
        fitted = table.dropna(subset="snr_db")
        mean_rr_s = (fitted["rr_before_s"] + fitted["rr_after_s"]) / 2
        in_seconds = eh.lognormal.denormalise(loaded.fits.params, mean_rr_s).reshape(-1, 24)
        np.testing.assert_allclose(in_seconds, fitted[list(eh.lognormal.NAMES)], atol=1e-9)
        for needs_more in (eh.Result.plot, eh.features.hrv_table, eh.plots.beat_waves):
            with pytest.raises(eh.ECGError, match="fit the recording again"):
                needs_more(loaded)
