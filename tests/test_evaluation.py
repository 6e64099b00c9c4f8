import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest
from sklearn import metrics
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier

import ecg_helpers as eh
from ecg_helpers.studies import Evaluation, cross_validate, permutation_test
from ecg_helpers.studies.evaluation import splits, standardised


def cohort(effect, seed=0, n=30):
    labels = np.arange(n) % 3 == 0
    features = np.random.default_rng(seed).normal(effect * labels[:, None], 1, (n, 3))
    return features, labels, np.arange(n)


def test_it_agrees_with_scikit_learn():
    (x, y, who), model = cohort(1), standardised(KNeighborsClassifier())
    found = cross_validate(model, x, y, who, jobs=1).metrics()
    score = cross_val_predict(model, x, y, cv=LeaveOneOut(), method="predict_proba")[:, 1]
    expected = {
        n: getattr(metrics, f"{n}_score")(y, score > 0.5) for n in ("accuracy", "precision", "f1")
    }
    expected["balanced_accuracy"] = metrics.balanced_accuracy_score(y, score > 0.5)
    expected["auroc"] = metrics.roc_auc_score(y, score)
    assert found["value"][list(expected)].to_dict() == pytest.approx(expected)
    assert ((found["low"] <= found["value"]) & (found["value"] <= found["high"])).all()


IS_CASE = np.arange(23) < 8


def metrics_for(predicted, labels=IS_CASE, subjects=range(23)):
    table = {"subject": subjects, "label": labels, "score": 1.0 * predicted, "called": predicted}
    return Evaluation(pd.DataFrame(table).assign(repeat=0, fold=0)).metrics()


def exact(successes, trials):
    return pytest.approx(list(binomtest(successes, trials).proportion_ci()))


@pytest.mark.parametrize("right", [True, False])
def test_a_perfect_or_all_wrong_score_has_the_exact_binomial_interval(right):
    limits = metrics_for(IS_CASE if right else ~IS_CASE)[["low", "high"]]
    trials = {
        "accuracy": 23,
        "sensitivity": 8,
        "specificity": 15,
        "balanced_accuracy": 16,
        "auroc": 8,
        "precision": 8 if right else 15,
    }
    for metric, count in trials.items():
        assert limits.loc[metric].tolist() == exact(right * count, count), metric
    assert limits.loc["f1", "high"] - limits.loc["f1", "low"] > 0.2


def test_only_an_interval_without_width_is_replaced():
    one_false_alarm = np.arange(23) < 9
    limits = metrics_for(one_false_alarm)[["low", "high"]]
    assert limits.loc["sensitivity"].tolist() == exact(8, 8)
    assert limits.loc["specificity"].tolist() == pytest.approx([12 / 15, 1])  # the bootstrap's


def test_more_samples_of_the_same_subjects_do_not_narrow_an_exact_interval():
    labels = np.repeat(IS_CASE, 5)
    repeated = metrics_for(labels, labels, np.repeat(range(23), 5))
    pd.testing.assert_frame_equal(repeated, metrics_for(IS_CASE))
    paired = np.tile([True, False], 10)
    limits = metrics_for(paired, paired, np.arange(20) // 2)[["low", "high"]]
    assert limits.loc["balanced_accuracy"].tolist() == exact(10, 10)


@pytest.mark.parametrize("found_cases", [0, 1, 8])
@pytest.mark.parametrize("false_alarms", [0, 1, 15])
def test_every_interval_has_width_and_holds_its_value(found_cases, false_alarms):
    table = metrics_for(np.r_[np.arange(8) < found_cases, np.arange(15) < false_alarms])
    assert (table["high"] - table["low"] > 0.05).all()
    assert table["value"].between(table["low"], table["high"]).all()


@given(st.integers(2, 10), st.integers(0, 1000))
def test_folds_test_everyone_once_and_split_nobody(folds, seed):
    codes = np.random.default_rng(seed).permutation(np.arange(50) % 20)
    tests = [test for _, _, test in splits(codes, np.arange(20) % 2, folds, 1, seed)]
    assert (np.sum(tests, axis=0) == 1).all()
    assert all(not set(codes[test]) & set(codes[~test]) for test in tests)


def test_recognising_a_subject_does_not_raise_the_score():
    x, y, who = (np.repeat(each, 4, axis=0) for each in cohort(0, n=90))
    found = cross_validate(KNeighborsClassifier(1), x, y, who, folds=5, jobs=1).metrics()
    assert found.loc["balanced_accuracy", "value"] < 0.65


def test_permutation_finds_an_effect_and_not_its_absence():
    options = {"permutations": 19, "folds": 3, "jobs": 1}
    p, null = permutation_test(GaussianNB(), *cohort(3), **options)
    assert p == 0.05 and null.mean() == pytest.approx(0.5, abs=0.08)
    ps = [permutation_test(GaussianNB(), *cohort(0, seed), **options)[0] for seed in range(8)]
    assert 0.3 < np.mean(ps) < 0.8


def test_paired_labels_are_shuffled_within_subjects():
    y = np.tile([True, False], 12)
    x = y[:, None] + np.random.default_rng(0).normal(0, 0.1, (24, 1))
    p, null = permutation_test(
        GaussianNB(), x, y, np.arange(24) // 2, permutations=19, folds=3, jobs=1
    )
    assert p == 0.05 and null.mean() < 0.65


def test_what_cannot_be_cross_validated_is_refused():
    x, y, who = cohort(1)
    with pytest.raises(eh.ECGError, match="smaller group has 2"):
        cross_validate(LogisticRegression(), x, who < 2, who)
    with pytest.raises(eh.ECGError, match="cannot fill 31 folds"):
        cross_validate(LogisticRegression(), x, y, who, folds=31)
    with pytest.raises(eh.ECGError, match="True for cases"):
        cross_validate(LogisticRegression(), x, who, who)
