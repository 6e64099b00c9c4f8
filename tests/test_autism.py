import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ecg_helpers as eh
from ecg_helpers.notebook import derived
from ecg_helpers.studies import autism, cross_validate
from scripts import chance


def subjects_of(folder, effect, detector, seed=0):
    options = {"recordings": 23, "seconds": 30, "fs_hz": 512, "seed": seed}
    manifest = eh.simulate.two_group_cohort(folder, effect=effect, **options)
    return autism.subject_means(autism.measure_slices(manifest, detector, progress=False, jobs=1))


def balanced_accuracy(subjects, model):
    x, y = subjects[list(autism.FEATURES)], subjects["is_case"]
    found = cross_validate(autism.models()[model], x, y, subjects["subject"], folds=4, jobs=1)
    return found.metrics().loc["balanced_accuracy", "value"]


@pytest.fixture(scope="module")
def strong(tmp_path_factory):
    return subjects_of(tmp_path_factory.mktemp("strong"), 4, "hamilton")


def test_a_strong_effect_is_found_from_raw_signals(strong):
    assert strong["is_case"].sum() == 8 and balanced_accuracy(strong, "MLP") >= 0.85
    assert balanced_accuracy(strong, "majority class") == 0.5


def test_no_effect_gives_chance(tmp_path):
    cohorts = (subjects_of(tmp_path, 0, "sleepecg", seed) for seed in range(4))
    found = [balanced_accuracy(each, "logistic regression") for each in cohorts]
    assert np.mean(found) == pytest.approx(0.5, abs=0.15)


def test_the_table_agrees_with_scipy(strong):
    row, groups = autism.group_table(strong).loc["median_nn_ms"], strong.groupby("is_case")
    controls, cases = (own for _, own in groups["median_nn_ms"])
    assert (row["t"], row["p"]) == pytest.approx(
        tuple(stats.ttest_ind(cases, controls, equal_var=False))
    )
    assert row["d"] == pytest.approx(stats.ttest_ind(cases, controls)[0] * np.sqrt(1 / 8 + 1 / 15))
    assert row["d_low"] < row["d"] < row["d_high"] and row["p"] <= row["p_corrected"]


def test_sample_sizes_are_cohens():
    assert [autism.sample_size(d) for d in (0.5, 0.8)] == [64, 26]


def test_recordings_count_alike_however_many_slices_they_have():
    rows = [(s, "ab"[s % 2], f, x) for s in range(6) for f, x in (("x", 0), ("x", 2), ("y", 5))]
    slices = pd.DataFrame(rows, columns=["subject", "group", "file", "value"]).assign(status="ok")
    slices = slices.assign(**dict.fromkeys(autism.FEATURES, slices["value"]))
    table = autism.subject_means(slices, "b")
    assert (table["cvnn"] == 3).all() and list(table["is_case"]) == [False, True] * 3
    with pytest.warns(eh.ECGWarning, match="'a' was taken. Give `case`"):
        autism.subject_means(slices)


def test_the_recorded_draws_of_real_infants_are_reproduced():
    kept = derived("chance_mlp").query("model == 'logistic regression' and draw < 2")
    for row in kept.to_dict("records"):
        assert chance.infants_scored(row["task"], row["model"], row["draw"]) == row
    assert len(kept) == 4


def test_hamilton_does_not_jitter_a_steady_heart(drawn):
    table = eh.features.hrv_table(drawn(hr_bpm=140), 30, detector="hamilton")
    assert table["pnn20"][0] == 0 and table["rmssd_ms"][0] < 4


@pytest.mark.parametrize(
    ("subjects", "groups", "cause"),
    [
        ("1234561", "aaabbbb", "subject 1 is in two groups"),
        ("123456", "aaaaaa", "two groups, and found 'a'"),
        ("123455", "aaabbb", "group 'b' has 2 usable subjects"),
    ],
)
def test_a_bad_design_is_refused_before_any_work(subjects, groups, cause, tmp_path):
    rows = "".join(f"none.edf,{s},{g}\n" for s, g in zip(subjects, groups, strict=True))
    (tmp_path / "m.csv").write_text(f"file,subject,group\n{rows}")
    with pytest.raises(eh.ECGError, match=f"m.csv: .*{cause}"):
        autism.measure_slices(tmp_path / "m.csv")
