import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress
from statsmodels.api import MixedLM

import ecg_helpers as eh
from ecg_helpers.lognormal import NAMES
from ecg_helpers.notebook import derived
from ecg_helpers.simulate import cohorts
from ecg_helpers.studies import age


def measured(folder, effect, **settings):
    manifest = eh.simulate.infant_cohort(folder, effect=effect, seconds=15, fs_hz=512)
    means, left_out = age.measure_cohort(manifest, progress=False, jobs=1, **settings)
    assert len(means) == 131 and means["subject"].nunique() == 40 and not left_out
    return age.eligible(means)


@pytest.fixture(scope="module")
def with_effects(tmp_path_factory):
    return measured(tmp_path_factory.mktemp("with_effects"), 1)


def test_the_eight_participant_rule_leaves_the_papers_visits(with_effects):
    assert len(with_effects) == 121 and with_effects["age_group"].max() == 15
    assert age.eligible(with_effects, 30, bins=[0, 4, 30])["age_group"].nunique() == 2
    with pytest.raises(eh.ECGError, match="put the ages in bins"):
        age.eligible(with_effects, 30)


def test_simulated_effects_are_found_with_their_sign(with_effects):
    tests, models = (
        age.kendall_tests(with_effects),
        age.mixed_models(with_effects, adjust_for_hr=True),
    )
    for name, slope in eh.simulate.AGE_EFFECTS.items():
        assert tests["tau_hr_adjusted"][name] * slope > 0 and models["slope"][name] * slope > 0
        assert tests["significant_hr_adjusted"][name]
    errors = age.predict_age(with_effects)["mae_months"]
    assert errors["parameters"] < errors["heart rate"] < errors["mean age"]


def test_heart_rate_alone_is_significant_only_in_the_papers_test(tmp_path):
    tests = age.kendall_tests(measured(tmp_path, 0))
    assert tests["significant"].sum() >= 5 and not tests["significant_hr_adjusted"].any()


def test_heart_rate_alone_gives_the_papers_two_clearest_trends_within_its_limits(tmp_path):
    tests = age.kendall_tests(measured(tmp_path, 0, prototype="paper"))
    assert tests["significant"].sum() >= 15
    clearest = tests.loc[["S_t0", "Tm_mu"]]
    assert clearest["significant"].all() and not clearest["significant_hr_adjusted"].any()


def test_simulated_waves_lengthen_with_rr_as_real_ones_do():
    real, lengths = derived("age_chapman"), ["pr_ms", *["qrs_ms"] * 3, *["qt_ms"] * 2]
    logs = (np.log(real[["mean_hr_bpm", name]].dropna().to_numpy()) for name in lengths)
    slopes = [-linregress(*own.T).slope for own in logs]
    np.testing.assert_allclose(cohorts._RR_SLOPES, slopes, atol=0.05)

    params, rng = eh.lognormal.load_prototype("general-0.1").start, np.random.default_rng(0)
    slow, fast = (cohorts._ecg(params, bpm, 0, 60, 2000, rng) for bpm in (80, 160))
    widths = [
        np.mean(x > 0.6 * np.quantile(x, 0.999)) / bpm for x, bpm in ((slow, 80), (fast, 160))
    ]
    assert np.log2(widths[0] / widths[1]) == pytest.approx(slopes[2], abs=0.08)


def test_plain_amplitudes_stand_beside_the_parameters(with_effects):
    informative = with_effects.assign(qt_ms=np.log(with_effects["age_months"]))
    row = age.predict_age(informative).loc["amplitudes and intervals"]
    assert row["mae_months"] < 0.1 and row["difference_high"] < 0


def test_shuffled_ages_give_false_findings_at_the_nominal_rate(with_effects):
    rng = np.random.default_rng(0)
    shuffled = (
        with_effects.assign(age_months=rng.permutation(with_effects["age_months"]))
        for _ in range(60)
    )
    found = pd.DataFrame(
        age.kendall_tests(each, 0.05).filter(like="signif").any() for each in shuffled
    )
    assert (found.mean() <= 0.1).all()


def test_copies_of_a_visit_mislead_only_the_papers_test():
    rng = np.random.default_rng(0)
    people = pd.DataFrame(rng.random((20, 26)) + 1, columns=[*NAMES, "age_months", "mean_hr_bpm"])
    tests = age.kendall_tests(pd.concat([people.assign(subject=range(20))] * 15))
    assert tests["significant"].sum() >= 4 and not tests["significant_visits"].any()


def test_single_visits_are_least_squares(with_effects):
    once = with_effects.drop_duplicates("subject")
    expected, row = (
        linregress(once["age_months"], once["R_D"]),
        age.mixed_models(once, "linear").loc["R_D"],
    )
    assert (row["slope"], row["slope_se"]) == pytest.approx((expected.slope, expected.stderr))


def test_a_model_that_does_not_converge_is_reported(with_effects, monkeypatch):
    fit = MixedLM.fit
    monkeypatch.setattr(MixedLM, "fit", lambda self: fit(self, maxiter=1, method="nm"))
    models = age.mixed_models(with_effects)
    assert not models["converged"].any() and models["p"].isna().all()
    varies = with_effects[models.index].nunique() > 1  # the area of an absent wave is always 0
    assert varies.sum() >= 22 and set(models["note"][varies]) == {"it did not converge"}
    assert (models["note"][~varies] == "it does not vary").all()


def test_predicted_beats_and_bands_follow_the_data(with_effects):
    beats, bands = (
        age.predicted_beats(with_effects, age.mixed_models(with_effects)),
        age.bands(with_effects),
    )
    at_four = with_effects[with_effects["age_group"] == 4]
    assert np.corrcoef(beats[4], np.mean(at_four["mean_beat_uv"].tolist(), axis=0))[0, 1] > 0.97
    width = bands["high"]["R_D"][4] - bands["low"]["R_D"][4]
    assert width == pytest.approx(2 * 1.96 * at_four["R_D"].sem(), rel=0.15)


def test_a_missing_age_is_named_and_a_real_manifest_is_never_overwritten(tmp_path):
    (tmp_path / "manifest.csv").write_text("file,subject,age_months\na.edf,1,\n")
    with pytest.raises(eh.ECGError, match=r"a\.edf has no age_months"):
        age.measure_cohort(tmp_path / "manifest.csv")
    with pytest.raises(eh.ECGError, match="another folder"):
        eh.simulate.infant_cohort(tmp_path)


def test_a_covariate_takes_away_the_trend_that_it_makes(with_effects):
    rng, table = np.random.default_rng(0), with_effects.copy()
    table["site"] = np.where(table["age_months"] + rng.normal(0, 4, len(table)) > 5, "b", "a")
    table["P_mu"] = (table["site"] == "b") + rng.normal(0, 0.1, len(table))
    plain, adjusted = (age.mixed_models(table, covariates=c).loc["P_mu"] for c in ([], ["site"]))
    assert plain["slope"] > 0.2 and abs(adjusted["slope"]) < 0.03
    with pytest.raises(eh.ECGError, match="'one' does not vary"):
        age.mixed_models(table.assign(one=1.0), covariates=["one"])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["3,5", "4"], [3.5, 4]),
        (["none", "aspirin"], ["none", "aspirin"]),
        (["3", "heavy"], "is 'heavy'; give a plain number, as in"),
        (["3", "NA"], "b.txt has no extra"),
    ],
)
def test_a_covariate_is_numbers_or_categories(cells, expected, signal, tmp_path):
    rows = [f"{name}.txt;{name};3;500;uV;{cell}" for name, cell in zip("ab", cells, strict=True)]
    (tmp_path / "m.csv").write_text("\n".join(["file;subject;age_months;fs;unit;extra", *rows]))
    for name in "ab":
        np.savetxt(tmp_path / f"{name}.txt", signal)
    options = {"covariates": ["extra"], "progress": False, "jobs": 1}
    if isinstance(expected, str):
        with pytest.raises(eh.ECGError, match=expected):
            age.measure_cohort(tmp_path / "m.csv", **options)
    else:
        assert list(age.measure_cohort(tmp_path / "m.csv", **options)[0]["extra"]) == expected
