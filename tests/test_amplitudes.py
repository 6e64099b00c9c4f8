"""Amplitudes and the ST level are those of the signal."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import run
from hypothesis import given
from hypothesis import strategies as st

import ecg_helpers as eh
from benchmarks import datasets
from benchmarks.waves import QRS_COLUMNS
from ecg_helpers.cohort.tables import recording_means
from ecg_helpers.io.entry import Entry
from ecg_helpers.pipeline.amplitudes import qrs_amplitudes
from ecg_helpers.pipeline.rows import result_columns

ABSENT = np.nan


def means_of(recording):
    return pd.Series(eh.fit(recording).summary["means"], dtype=float)


def measured(corners_uv, noise_uv=0, beats=1):
    """Measure QRS complexes that are drawn as straight lines, 20 ms from corner to corner."""
    corners_s = 0.1 + 0.02 * np.arange(len(corners_uv))
    beat_uv = np.interp(np.arange(500) / 1000, corners_s, corners_uv)
    signal_uv = 300 + np.tile(beat_uv, beats)
    signal_uv += np.random.default_rng(0).normal(0, noise_uv, len(signal_uv))
    starts_s = 0.5 * np.arange(beats)
    marks_s = starts_s + corners_s[0], starts_s + corners_s[-1]
    levels_uv, family = np.full(beats, 300.0), np.zeros(beats, int)
    return qrs_amplitudes(eh.Recording(signal_uv, 1000), *marks_s, levels_uv, family)


@pytest.mark.parametrize(
    ("corners_uv", "expected_uv"),
    [
        pytest.param([0, -100, 1000, -300, 0], [-100, 1000, -300, ABSENT], id="qRs"),
        pytest.param([0, 1000, 0], [ABSENT, 1000, ABSENT, ABSENT], id="R"),
        pytest.param([0, 80, -900, 0], [ABSENT, 80, -900, ABSENT], id="rS"),
        pytest.param([0, -900, 0], [-900, ABSENT, ABSENT, ABSENT], id="QS"),
        pytest.param([0, -900, 200, 0], [-900, 200, ABSENT, ABSENT], id="Qr"),
        pytest.param([0, 200, -600, 800, 0], [ABSENT, 200, -600, 800], id="rSR'"),
        pytest.param([0, 700, 400, 900, 0], [ABSENT, 900, ABSENT, ABSENT], id="notched R"),
        pytest.param([0, 10, -200, 900, 0], [-200, 900, ABSENT, ABSENT], id="ripple before Q"),
        pytest.param([0, 35, -90, 900, -300, -9, 0], [-90, 900, -300, ABSENT], id="larger ripple"),
        pytest.param([0, 35, -200, 900, 0], [ABSENT, 35, -200, 900], id="tiny r before a late R'"),
        pytest.param([0, 35, -900, 0], [ABSENT, 35, -900, ABSENT], id="tiny r before S"),
        pytest.param([0, 200, -900, 250], [ABSENT, 200, -900, ABSENT], id="raised J point"),
        pytest.param([0, 900, -150], [ABSENT, 900, ABSENT, ABSENT], id="lowered J point"),
    ],
)
def test_the_waves_of_a_qrs_are_named_by_convention(corners_uv, expected_uv):
    np.testing.assert_allclose(measured(corners_uv)[0], expected_uv, atol=1e-6)


@given(st.lists(st.integers(100, 2000), min_size=1, max_size=6), st.sampled_from([-1, 1]))
def test_the_tallest_and_deepest_points_are_always_reported(sizes_uv, first_sign):
    corners_uv = np.r_[0, first_sign * (-1) ** np.arange(len(sizes_uv)) * sizes_uv, 0]
    reported_uv = np.r_[0, measured(corners_uv)[0]]
    assert np.nanmax(reported_uv) == pytest.approx(corners_uv.max())
    assert np.nanmin(reported_uv) == pytest.approx(corners_uv.min())


def test_noise_does_not_rename_the_waves_of_single_beats():
    amplitudes_uv = measured([0, 0, -200, 1000, 0], noise_uv=25, beats=100)
    assert (amplitudes_uv[:, 1] > 900).all() and np.isnan(amplitudes_uv[:, 3]).all()


def test_amplitudes_do_not_depend_on_the_prototype(example):
    general, paper = (eh.fit(example.crop(0, 30), name).beats for name in ("general", "paper"))
    pd.testing.assert_frame_equal(general[[*QRS_COLUMNS, "st_uv"]], paper[[*QRS_COLUMNS, "st_uv"]])


@pytest.mark.parametrize("hr_bpm", [70, 150])
@pytest.mark.parametrize("st_uv", [-150, 0, 200])
def test_the_st_level_is_measured(drawn, hr_bpm, st_uv):
    assert means_of(drawn(hr_bpm=hr_bpm, st_uv=st_uv))["st_uv"] == pytest.approx(st_uv, abs=30)


@pytest.mark.parametrize(
    ("record", "lead", "expected_uv"),
    [("JS00245", "V1", [ABSENT, 500, -620, 500]), ("JS00306", "V5", [ABSENT, 200, -920, 510])],
)
def test_a_real_rsr_prime_has_no_q(data, record, lead, expected_uv):
    (header,) = (path for path in datasets.headers("challenge-2021") if path.stem == record)
    means = means_of(datasets.read(header, lead))
    np.testing.assert_allclose(means[QRS_COLUMNS], expected_uv, atol=70)


def test_a_mean_of_few_beats_is_left_empty_and_named(drawn, tmp_path):
    with_p = np.arange(200) < 50
    np.savetxt(tmp_path / "a.txt", drawn(count=200, p_uv=120 * with_p).signal_uv)
    assert run("fit", tmp_path / "a.txt", "--fs", 500, "--unit", "uV", "-q", "-o", tmp_path) == 0
    row = pd.read_csv(tmp_path / "recordings.csv").iloc[0]
    count = pd.read_csv(tmp_path / "a" / "beats.csv").query("status == 'ok'")["pr_ms"].count()
    assert 0 < count < 100 and np.isnan(row["pr_ms"]) and row["qt_ms"] > 0
    assert f"pr_ms in {count} of {row['n_ok']} beats" in row["too_few_beats"]


def test_a_mean_of_few_segments_is_left_empty():
    segments = {"file": "a", "status": "ok", "calibrated": True, "n_ok": 10, "n_edits": 0}
    segments |= {"pr_ms": [150, np.nan, np.nan], "qt_ms": [400, 420, np.nan]}
    table = pd.DataFrame(segments).reindex(columns=["file", *result_columns()])
    means = recording_means([Entry(None, {"file": "a"})], table)
    assert np.isnan(means.at[0, "pr_ms"]) and means.at[0, "qt_ms"] == 410


def test_counts_are_named_as_microvolts_are(drawn):
    in_uv = drawn()
    in_counts = replace(in_uv, signal_uv=in_uv.signal_uv / 200, calibrated=False)
    expected = means_of(in_uv)[QRS_COLUMNS] / 200
    np.testing.assert_allclose(means_of(in_counts)[QRS_COLUMNS], expected, rtol=0.01)
