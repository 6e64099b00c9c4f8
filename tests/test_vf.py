import numpy as np
import pandas as pd
import pingouin
import pytest

import ecg_helpers as eh
from benchmarks.datasets import DERIVED
from ecg_helpers.studies import vf
from ecg_helpers.studies.vf.windows import _matched
from scripts import chance


@pytest.fixture(scope="module")
def windows():
    return pd.read_csv(DERIVED / "vf_windows.csv", dtype={"record": str})


def test_the_cohort_is_the_papers_and_every_exclusion_has_a_reason(windows):
    rows = vf.select(windows)
    assert rows["database"].value_counts().to_dict() == {"cudb": 29, "afpdb": 22, "nsrdb": 6}
    assert rows["record"].is_unique and np.allclose(rows["end_s"] - rows["start_s"], 120)
    assert (
        windows[["reason", "note"]].notna().any(axis=1)
        == windows[list(vf.FEATURE_SETS["both"])].isna().any(axis=1)
    ).all()


def test_shuffled_labels_give_chance(windows):
    rows, rng = vf.select(windows), np.random.default_rng(0)
    shuffled = (rows.assign(is_case=rng.permutation(rows["is_case"])) for _ in range(8))
    found = [vf.evaluate(each, repeats=1).fold_accuracies().mean() for each in shuffled]
    assert np.mean(found) == pytest.approx(0.5, abs=0.07)


def test_the_checks_would_see_a_real_warning_sign(windows):
    sign = (windows["role"] == "pre_vf") + np.random.default_rng(0).normal(0, 0.05, len(windows))
    with_sign = windows.assign(**dict.fromkeys(vf.FEATURE_SETS["QRS"], sign))
    found = vf.within_patient(with_sign, repeats=1)
    assert found.metrics().loc["accuracy", "value"] == 1
    assert (found.predictions.groupby("subject")["fold"].nunique() == 1).all()
    rates = vf.flag_rates(with_sign, repeats=1)["flagged"].to_dict()
    assert rates == {"pre_vf": 1, "control": 0, "early": 0, "arrhythmia": 0}


def test_the_paired_test_finds_a_change_that_is_small_beside_patients_differences():
    assert all(
        chance.change_found(0.3, draw) == {"paired_test": True, "network": True} for draw in (0, 1)
    )
    assert sum(chance.change_found(0, draw)["paired_test"] for draw in range(8)) <= 2


def test_the_paired_test_agrees_with_pingouin(windows):
    rows = vf.select(windows, "early")
    pairs = rows.pivot(index="record", columns="role", values="r_amplitude_sd_uv").dropna()
    change = (pairs["pre_vf"] - pairs["early"]) / pairs.mean(axis=1)
    found = vf.paired_tests(rows, repeats=1).loc["r_amplitude_sd_uv"]
    assert found["p"] == pytest.approx(pingouin.wilcoxon(change).filter(regex="^p.val").iloc[0, 0])
    assert (found["n"], found["share"]) == (len(pairs), (change > 0).mean())
    with pytest.raises(eh.ECGError, match="0 patients have both"):
        vf.paired_tests(vf.select(windows))


def test_matching_removes_gain_and_rate(clean):
    recording, peaks_s = clean
    other = eh.Recording(7 * recording.signal_uv[::2], 250)
    first, second = (_matched(each, peaks_s).signal_uv for each in (recording, other))
    assert np.std(first - second) < 0.02 * first.std()


def test_our_detector_agrees_with_the_annotations(data, windows):
    found = vf.select(vf.measure_windows(other_forecasts_s=[], beats="detector", progress=False))
    both = found.merge(vf.select(windows), on="record")
    assert (
        len(both) >= 50 and (both["mean_nn_ms_x"] / both["mean_nn_ms_y"] - 1).abs().median() < 0.01
    )


def test_an_impossible_window_is_refused():
    with pytest.raises(eh.ECGError, match="before onset"):
        vf.measure_windows(30, 150)


def test_a_manifests_windows_lie_before_their_events(drawn, tmp_path):
    heights = np.where(np.arange(420) * 0.8 < 150, 1000, 2000)  # R doubles at 150 s
    signal = drawn(420, 250, qrs_uv=(-100, heights, -200)).signal_uv
    np.save(tmp_path / "a.npy", signal)
    rows = ["a.npy;c;", "a.npy;p;310,5", "a.npy;soon;100", "a.npy;late;900", "gone.npy;gone;200"]
    lines = ["file;subject;Event_s;fs;unit", *(f"{row};250;uV" for row in rows)]
    (tmp_path / "m.csv").write_text("\n".join(lines))
    found = vf.measure_windows(manifest=tmp_path / "m.csv", other_forecasts_s=[], progress=False)

    assert list(vf.select(found)[["record", "start_s"]].to_numpy().ravel()) == ["p", 160.5, "c", 60]
    own = vf.select(found, "early").query("record == 'p'")["r_amplitude_mean_uv"]
    assert list(own) == pytest.approx([2000, 1000], rel=0.05)
    reasons = found.query("role == 'pre_vf'").groupby("record")["reason"].first()
    assert "starts at 100 s" in reasons["soon"] and "ends at 336 s" in reasons["late"]
    assert "gone.npy" in reasons["gone"]


@pytest.mark.parametrize(
    ("text", "message"),
    [("file\na.npy", "no column 'event_s'"), ("file,event_s\na.npy,3:20", "row 2: event_s is")],
)
def test_an_event_that_cannot_be_read_is_never_a_control(text, message, tmp_path):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(eh.ECGError, match=message):
        vf.measure_windows(manifest=tmp_path / "m.csv")


def test_a_table_from_an_earlier_release_gives_the_same_results(windows):
    rows = vf.select(windows)
    earlier = rows.drop(columns="vlf_ms2").rename(columns={"vlf_120s_ms2": "vlf_ms2"})
    pd.testing.assert_frame_equal(vf.group_table(earlier), vf.group_table(rows))
