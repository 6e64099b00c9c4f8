import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier

import ecg_helpers as eh
from ecg_helpers.studies import cross_validate, permutation_test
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


@given(st.integers(2, 10), st.integers(0, 1000))
def test_folds_test_everyone_once_and_split_nobody(folds, seed):
    codes = np.random.default_rng(seed).permutation(np.arange(50) % 20)
    tests = [test for _, _, test in splits(codes, np.arange(20) % 2, folds, 1, seed)]
    assert (np.sum(tests, axis=0) == 1).all()
    assert all(not set(codes[test]) & set(codes[~test]) for test in tests)


def test_recognising_a_subject_earns_nothing():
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
