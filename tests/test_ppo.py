from dataclasses import replace

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.optimize import approx_fprime
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3
from stable_baselines3.common.vec_env import VecNormalize

import ecg_helpers as eh
from benchmarks import datasets
from benchmarks.accuracy import fitted_snr_db
from ecg_helpers import lognormal as ln
from ecg_helpers.lognormal.environment import BatchedBeatEnv, BeatEnv, ShapedBeatEnv
from ecg_helpers.lognormal.ppo import training
from ecg_helpers.lognormal.ppo.episode import rules_of
from ecg_helpers.lognormal.ppo.gradient import _error_gradient
from ecg_helpers.lognormal.solver.kernels import new_rows
from ecg_helpers.lognormal.training import head_start, policy_of
from ecg_helpers.notebook import derived
from scripts.train_policies import SHIPPED


@pytest.fixture(scope="module")
def epochs():
    return eh.simulate.lognormal_epochs(150, snr_db=20, seed=11)[0]


@pytest.mark.parametrize("name", ["paper", "general"])
def test_the_environment_passes_both_checkers(name, epochs):
    env = BeatEnv(epochs, name)
    check_env(env, skip_render_check=True)
    check_env_for_sb3(env)
    assert (env.observation_space.shape, env.action_space.shape) == ((274,), (24,))


def test_an_action_of_one_moves_a_hundredth(epochs):
    env = BeatEnv(epochs)
    before, first = env.reset(seed=0)
    after, reward, _, _, second = env.step(np.ones(24))
    np.testing.assert_allclose(after[250:266], 1.01 * before[250:266])
    assert reward == pytest.approx(second["snr_db"] - first["snr_db"])


@pytest.mark.parametrize("name", ["paper", "general"])
def test_the_batched_twin_agrees_step_for_step(name, epochs):
    singles = [BeatEnv(epochs, name, max_steps=40, patience=8) for _ in range(4)]
    batch, rng, endings = BatchedBeatEnv(singles[0], 4), np.random.default_rng(0), 0
    for env, seen, beat in zip(singles, batch.reset(), batch.beat_index, strict=True):
        np.testing.assert_allclose(env.reset(options={"beat": beat})[0], seen, atol=0.5)
    drift = rng.normal(0, 0.5, (4, 24))
    for _ in range(120):
        actions = (drift + rng.normal(0, 0.5, (4, 24))).astype(np.float32)
        seen, rewards, done, infos = batch.step(actions)
        for i, env in enumerate(singles):
            own, reward, stalled, ran_out, _ = env.step(actions[i])
            batched = infos[i].get("terminal_observation", seen[i])
            np.testing.assert_allclose(own[250:], batched[250:], atol=1e-9)
            np.testing.assert_allclose(own[:250], batched[:250], atol=0.5)
            assert reward == pytest.approx(rewards[i], abs=1e-3) and done[i] == (stalled or ran_out)
            if done[i]:
                endings += 1
                env.reset(options={"beat": batch.beat_index[i]})
    assert endings >= 12


def test_compiled_fitting_plays_the_environment(epochs):
    env, policy = BeatEnv(epochs[:1]), ln.load_policy("paper")
    (seen, _), best, over = env.reset(), -np.inf, False
    while not over:
        seen, _, stalled, ran_out, info = env.step(policy.act(seen))
        best, over = max(best, info["snr_db"]), stalled or ran_out
    assert ln.fit_beats(epochs[:1], "paper", "ppo").snr_db[0] == pytest.approx(best, abs=0.1)


def test_the_shipped_policy_is_near_the_solver_on_simulated_beats(epochs):
    ppo, solver = (np.median(ln.fit_beats(epochs, "paper", m).snr_db) for m in ("ppo", "solver"))
    assert ppo > solver - 1.5


def test_the_shipped_policies_are_near_the_solver_on_other_peoples_beats(data):
    people = datasets.held_out_people()
    for box, most_db in (("paper", 1), ("general", 1.5)):
        table = derived(f"ppo_methods_{box}").set_index(["beats", "method"])["snr_db"]
        solver = fitted_snr_db(people, box)
        assert np.median(solver) == pytest.approx(table["other people", "solver"], abs=0.15)
        for name, method in SHIPPED[box].items():
            ppo = np.median(fitted_snr_db(people, box, "ppo", name))
            assert ppo > table["other people", method] - 0.1
            assert ppo > table["other people", "solver"] - most_db


@pytest.mark.parametrize("name", ["paper", "general"])
def test_polishing_never_loses(name, example):
    beats = datasets.normal_beats([example], 80)
    ppo, both = (fitted_snr_db(beats, name, method) for method in ("ppo", "ppo+solver"))
    assert (both >= ppo).all() and (both > ppo).any()


def test_a_policy_serves_only_its_own_prototype(epochs, tmp_path):
    paper = ln.load_prototype("paper")
    with pytest.raises(eh.ECGError, match="trained for the prototype paper"):
        ln.fit_beats(epochs, "general", "ppo", policy="paper")
    with pytest.raises(eh.ECGError, match="trained for"):
        ln.fit_beats(epochs, replace(paper, upper=paper.upper + 0.01), "ppo")
    (tmp_path / "p.npz").write_text("no policy")
    with pytest.raises(eh.ECGError, match=r"p\.npz: not a policy"):
        ln.load_policy(tmp_path / "p.npz")


def test_training_learns_resumes_and_saves(epochs, tmp_path, monkeypatch):
    monkeypatch.setattr(training, "_EVALUATIONS", 2)
    beats, options = (
        (epochs[10:], epochs[:10]),
        {"checkpoint": tmp_path / "c.npz", "progress": False},
    )
    _, first = training.train_policy(*beats, steps=4096, **options)
    policy, curve = training.train_policy(*beats, steps=30_000, **options)
    assert curve[: len(first)].equals(first) and curve["steps"].iloc[-1] >= 30_000
    assert curve["held_out_snr_db"].iloc[-1] > first["held_out_snr_db"][0] + 1
    policy.save(tmp_path / "p.npz")
    fits = ln.fit_beats(epochs[:10], "paper", "ppo", policy=tmp_path / "p.npz")
    assert np.median(fits.snr_db) == pytest.approx(curve["held_out_snr_db"].iloc[-1])
    with pytest.raises(eh.ECGError, match="another seed"):
        training.train_policy(*beats, seed=1, **options)


def test_ppo_goes_on_from_a_head_start(epochs, monkeypatch):
    monkeypatch.setattr(training, "_EVALUATIONS", 1)
    start = head_start(epochs[10:], updates=240, progress=False)
    taught_db = np.median(ln.fit_beats(epochs[:10], "paper", "ppo", policy=start).snr_db)
    options = {"start": start, "steps": 2048, "hyperparameters": {"learning_rate": 1e-7}}
    _, curve = training.train_policy(epochs[10:], epochs[:10], progress=False, **options)
    assert taught_db > 12 and curve["held_out_snr_db"][0] == pytest.approx(taught_db, abs=0.3)
    with pytest.raises(eh.ECGError, match="trained for the prototype paper"):
        training.train_policy(epochs, epochs, "general", start=start)


def test_the_papers_profile_saves_what_it_saw(epochs, monkeypatch, tmp_path):
    monkeypatch.setattr(training, "_EVALUATIONS", 1)
    options = {"profile": "paper", "hyperparameters": {"n_steps": 64}, "progress": False}
    for steps in (500, 1000):
        beats = epochs[5:], epochs[:5]
        policy, _ = training.train_policy(*beats, steps=steps, checkpoint=tmp_path / "c", **options)
    assert not policy.relative and policy.scale[:250].max() > 50


def test_the_search_keeps_to_its_budget(epochs, monkeypatch):
    monkeypatch.setattr(training, "_EVALUATIONS", 1)
    best, trials = training.search_hyperparameters(epochs[5:], epochs[:5], trials=2, steps=2000)
    assert len(trials) == 2 and best["gamma"] == trials["gamma"][trials["snr_db"].idxmax()]


@pytest.mark.parametrize("wrap", [ShapedBeatEnv, VecNormalize])
def test_an_agent_of_ones_own_becomes_a_policy_that_acts_alike(wrap):
    env = wrap(BatchedBeatEnv(BeatEnv(eh.simulate.lognormal_epochs(8, "paper")[0]), 4))
    agent = PPO("MlpPolicy", env, n_steps=16, seed=0, device="cpu").learn(128)
    env.training, raw = False, env.venv.reset()
    seen = env._standardised(raw) if wrap is ShapedBeatEnv else env.normalize_obs(raw)
    theirs = agent.predict(seen, deterministic=True)[0]
    np.testing.assert_allclose(policy_of(agent).act(raw), theirs, atol=1e-4)
    with pytest.raises(eh.ECGError, match="train it on a ShapedBeatEnv"):
        policy_of(PPO("MlpPolicy", env.venv, n_steps=16, device="cpu"))


def test_the_head_starts_gradient_matches_finite_differences():
    general = ln.load_prototype("general")
    (epoch, _), (_, params) = eh.simulate.lognormal_epochs(2, general)
    beat, overlaps = ln.windows(epoch), rules_of(general).overlaps

    def log_cost(x):
        curves = ln.waves(x.reshape(6, 4))
        overlap = -(curves[:-1] * curves[1:]).sum(axis=1) @ overlaps
        return np.log(np.square(beat - curves.sum(axis=0)).sum() + overlap)

    error = beat - ln.waves(params).sum(axis=0)
    found = _error_gradient(params.reshape(1, 24), error[None], overlaps, *new_rows())[0]
    np.testing.assert_allclose(found, approx_fprime(params.ravel(), log_cost), rtol=0.01, atol=1e-3)
