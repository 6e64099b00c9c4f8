from dataclasses import replace

import numpy as np
import pandas as pd
import pingouin
import pytest
from scipy.optimize import minimize

import ecg_helpers as eh
from benchmarks import repeatability
from ecg_helpers import lognormal as ln
from ecg_helpers.lognormal.fitting import mark_epochs
from ecg_helpers.lognormal.solver import alignment as guidance
from scripts import learn_general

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


def test_scipy_cannot_improve_a_guided_fit(example):
    general, epoch = ln.load_prototype("general"), eh.beats.find_beats(example).epochs()[20:21]
    beat, fit = ln.windows(epoch), ln.fit_beats(epoch)
    frames = guidance.frames_of(general, beat, guidance.cues_of(*mark_epochs(epoch, 1)))
    problem = guidance.as_problem(general)

    def cost(x):
        shapes = x[:24].reshape(6, 4)
        waves = ln.waves(guidance.with_starts(shapes))
        error = beat[0] - waves.sum(axis=0) - x[24] - x[25] * ln.WINDOW_TIME
        products = (waves[[0, 1, 2, 3, 4]] * waves[[0, 2, 3, 4, 5]]).sum(axis=1)
        offset = guidance.to_prior(shapes, frames).ravel() - problem.mean
        fences = 400 * np.square(np.maximum(np.abs(offset) / problem.fence - 1, 0)).sum()
        misfit = (error @ error + frames.weights[0, :-1] @ products) / frames.weights[0, -1]
        return misfit + offset @ problem.precision @ offset + fences

    ours = np.r_[guidance.with_peaks(fit.params).ravel(), fit.baseline[0]]
    scale = np.r_[np.diag(problem.precision) ** -0.5, 1, 1]
    room = np.c_[problem.lower - ours, problem.upper - ours] / scale[:, None]
    room[2:24:4] = -np.inf, np.inf
    best = minimize(lambda z: cost(ours + scale * z), 0 * ours, bounds=room)
    assert cost(ours) - best.fun < 1 < cost(ours + scale) - cost(ours)


@pytest.mark.parametrize(
    ("first_uv", "second_uv"), [(300, 0), (-300, 0), (200, -200), (-200, 200), (-120, 250)]
)
def test_every_kind_of_t_fits_and_each_wave_keeps_its_sign(drawn, first_uv, second_uv):
    second = drawn(p_uv=0, qrs_uv=(0, 0, 0), t_uv=second_uv, t_at_s=0.33, noise_uv=0)
    first = drawn(t_uv=first_uv, t_at_s=0.23)
    beats = ok_beats(replace(first, signal_uv=first.signal_uv + second.signal_uv))
    assert beats["snr_db"].median() > (15 if first_uv < 0 < second_uv else 19)  # Tm cannot lead Tp
    assert (beats["Tp_D"] >= 0).all() and (beats["Tm_D"] <= 0).all()
    if not second_uv:
        area = first_uv * 0.04 * np.sqrt(2 * np.pi)
        assert (beats["Tp_D"] + beats["Tm_D"]).median() == pytest.approx(area, rel=0.15)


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


def test_parameters_repeat_in_people_left_out(data):
    found = repeatability.steadiness(["general"])["general"]
    assert found["median_icc"] >= 0.95 and found["snr_db"] >= 19
    assert found["worst_icc"] >= 0.77  # one heart that tips between two readings moves it by 0.04
    assert found["moved"] <= 0.1 and found["cancel"] <= 0.1 and found["wrong_sign"] == 0
    assert found["twin_s"] < 0.25


def test_the_general_prototype_is_what_its_command_learns(data):
    learned = learn_general.learn(*learn_general.typical_beats(learn_general.leads()))
    shipped = ln.load_prototype("general").prior
    sd = np.sqrt(np.diag(shipped.covariance))
    assert (np.abs(learned.prior.mean - shipped.mean).ravel() < 0.1 * sd).all()
    new_sd = np.sqrt(np.diag(learned.prior.covariance))
    np.testing.assert_allclose(new_sd, sd, rtol=0.2)  # a few leads with a huge T set that of Tm_D
    correlations = learned.prior.covariance / np.outer(new_sd, new_sd)
    np.testing.assert_allclose(correlations, shipped.covariance / np.outer(sd, sd), atol=0.1)
