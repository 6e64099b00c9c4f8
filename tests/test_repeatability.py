from dataclasses import replace

import numpy as np
import pandas as pd
import pingouin
import pytest
from scipy.optimize import minimize

import ecg_helpers as eh
from benchmarks import repeatability
from ecg_helpers import lognormal as ln
from ecg_helpers.lognormal.epoch_marks import mark_epochs
from ecg_helpers.lognormal.ppo.policy import fingerprint
from ecg_helpers.lognormal.solver import alignment
from scripts import make_general

NAMES = list(ln.NAMES)


def ok_beats(recording):
    return eh.fit(recording).beats.query("status == 'ok'")


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_the_icc_is_pingouins():
    rng = np.random.default_rng(0)
    both = rng.normal(size=(20, 1)) + 0.5 * rng.normal(size=(20, 2))
    long = pd.DataFrame(both).stack().rename_axis(["person", "minute"]).reset_index(name="value")
    expected = pingouin.intraclass_corr(long, "person", "minute", "value")["ICC"].iloc[0]
    assert repeatability.icc(*map(pd.Series, both.T)) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["general", "general-0.2"])
def test_scipy_cannot_improve_a_guided_fit(example, name):
    general, epoch = ln.load_prototype(name), eh.beats.find_beats(example).epochs()[20:21]
    rr_s = np.full((1, 2), 0.6)
    beat, fit = ln.windows(epoch), ln.fit_beats(epoch, general, rr_s=rr_s)
    landmarks = alignment.landmarks_of(mark_epochs(epoch, rr_s, 1), rr_s)
    levelled = beat - alignment.isoelectric_levels(general, beat, landmarks)
    aligned = alignment.align_prior(general, levelled, landmarks)
    problem = alignment.as_problem(general)

    def cost(x):
        shapes = x[:24].reshape(6, 4)
        waves = ln.waves(alignment.peak_to_t0(shapes))
        error = beat[0] - waves.sum(axis=0) - x[24] - x[25] * ln.WINDOW_TIME
        products = (waves[[0, 1, 2, 3, 4]] * waves[[0, 2, 3, 4, 5]]).sum(axis=1)
        offset = alignment.to_prior_frame(shapes, aligned).ravel() - problem.mean
        soft_limits = 400 * np.square(np.maximum(np.abs(offset) / problem.soft_limit - 1, 0)).sum()
        misfit = (error @ error + aligned.weights[0, :-1] @ products) / aligned.weights[0, -1]
        return misfit + offset @ problem.precision @ offset + soft_limits

    ours = np.r_[alignment.t0_to_peak(fit.params).ravel(), fit.baseline[0]]
    scale = np.r_[np.diag(problem.precision) ** -0.5, 1, 1]
    room = np.c_[problem.lower - ours, problem.upper - ours] / scale[:, None]
    room[2:24:4] = -np.inf, np.inf
    room[24:] = (-np.inf, np.inf) if general.baseline else (0, 0)
    best = minimize(lambda z: cost(ours + scale * z), 0 * ours, bounds=room)
    assert cost(ours) - best.fun < 1 < cost(ours + scale) - cost(ours)


@pytest.mark.parametrize(
    ("qrs_uv", "absent"), [((0, 1000, 0), "QS"), ((0, 150, -1000), "Q"), ((-150, 1000, 0), "S")]
)
def test_an_absent_q_or_s_has_no_twin(drawn, qrs_uv, absent):
    areas = ok_beats(replace(drawn(qrs_uv=qrs_uv), channel="V1"))[["Q_D", "R_D", "S_D"]].median()
    assert all(abs(areas[f"{wave}_D"]) < 0.05 * areas.abs().max() for wave in absent)


def test_a_beat_does_not_depend_on_where_its_file_starts(example):
    whole = ok_beats(example)
    later = ok_beats(example.crop(47))
    assert repeatability.moved(whole, later, 2 * whole[NAMES].std()).mean() < 0.1


def test_slow_change_is_followed_without_seams(drawn):
    t_uv = np.linspace(300, -300, 1500)
    beats = ok_beats(drawn(count=1500, t_uv=t_uv, noise_uv=3))
    area = beats["Tp_D"] + beats["Tm_D"]
    expected = t_uv[(beats["time_s"] / 0.8).astype(int)] * 0.04 * np.sqrt(2 * np.pi)
    assert np.quantile(np.abs(area - expected), 0.95) < 3  # of 30 at each end
    for name in ("R_D", "R_mu", "S_t0", "P_D"):
        steps = beats[name].rolling(20).mean().diff(20).abs()
        assert steps.max() < 0.1 * abs(beats[name].mean()), name


def test_a_second_shape_is_fitted_as_it_is_on_its_own(drawn):
    first, second = drawn(count=400), drawn(count=400, qrs_uv=(0, 250, -1000), t_uv=400)
    joined = replace(first, signal_uv=np.r_[first.signal_uv, second.signal_uv], channel="V2")
    alone = ok_beats(replace(second, channel="V2"))[NAMES].median()
    together = ok_beats(joined).query("time_s > 500")[NAMES].median()
    np.testing.assert_allclose(together, alone, rtol=0.1, atol=0.3)


def test_r_stays_on_one_hump_of_a_notched_qrs(drawn):
    humps = (
        drawn(count=900, qrs_uv=(0, 1000, 0)),
        drawn(count=900, p_uv=0, qrs_uv=(0, 1000, 0), t_uv=0),
    )
    sway = 1 + 0.04 * np.sin(humps[0].time_s / 80)  # now one is the taller, now the other
    signal = humps[0].signal_uv + sway * np.roll(humps[1].signal_uv, 17)
    assert np.ptp(eh.beats.find_beats(eh.Recording(signal, 500)).time_s % 0.8) < 0.01


def test_standard_errors_match_the_scatter_under_real_noise(data):
    table = repeatability.standard_errors(["general"])
    assert table["least"].min() > 0.75 and table["most"].max() < 1.33


def test_parameters_repeat_from_minute_to_minute(data):
    found = repeatability.steadiness(["general"])["general"]
    assert found["median_icc"] >= 0.94 and found["moved"] <= 0.1
    # One fit that switches between two solutions moves the worst ICC by 0.02.
    assert found["worst_icc"] >= 0.68


def test_the_general_prototype_is_what_its_script_makes():
    made, shipped = make_general.general(), ln.load_prototype("general")
    np.testing.assert_allclose(made.prior.covariance, shipped.prior.covariance, atol=1e-12)
    assert fingerprint(made) == fingerprint(shipped)
    for name, value in vars(made.guide).items():
        np.testing.assert_allclose(value, getattr(shipped.guide, name))
