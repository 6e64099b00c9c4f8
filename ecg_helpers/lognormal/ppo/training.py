"""Train a fitting policy with Stable-Baselines3's PPO."""

import hashlib
import json
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from tqdm import tqdm

from ..._base.checkpoints import load_checkpoint, save_checkpoint
from ..._base.errors import ECGWarning, check_option, require
from ..._base.files import PathLike
from ..fitting import fit_beats
from ..prototype import Prototype, load_prototype
from .environment import BatchedBeatEnv, BeatEnv
from .episode import CLIP
from .policy import FORMER_NOTE, Policy, fingerprint, former_prototype, relative_error
from .warm_start import statistics_for, warm_start

require("stable_baselines3", "train")
import torch  # noqa: E402
from stable_baselines3 import PPO  # noqa: E402
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize  # noqa: E402


class _Profile(NamedTuple):
    steps: int
    episodes: int  # stepped at once
    tuned: bool
    ppo: dict[str, Any]
    log_std: float = 0.0
    head_start: int = 0  # updates by the reward's exact gradient, before PPO begins


_TUNED = {"n_steps": 32, "batch_size": 512, "n_epochs": 4, "gamma": 0.5, "learning_rate": 1e-3}
_GENTLE = {"batch_size": 2048, "n_epochs": 2, "learning_rate": 2e-5}
_PROFILES = {
    "quick": _Profile(150_000, 64, True, _TUNED, -0.5),
    "full": _Profile(1_000_000, 256, True, _TUNED | _GENTLE, -2.0, 30_000),
    "paper": _Profile(3_000_000, 8, False, {}),
}
_EVALUATIONS = 20
_CURVE = ["steps", "seconds", "held_out_snr_db"]


class _RelativeError(VecEnvWrapper):
    def reset(self) -> np.ndarray:
        return relative_error(np.asarray(self.venv.reset()))

    def step_wait(self) -> Any:
        observations, rewards, done, infos = self.venv.step_wait()
        for info in filter(None, infos):
            info["terminal_observation"] = relative_error(info["terminal_observation"])
        return relative_error(np.asarray(observations)), rewards, done, infos


def _export(agent: PPO, statistics: Any, prototype: Prototype, tuned: bool, command: str) -> Policy:
    hidden = agent.policy.mlp_extractor.policy_net
    layers: list[Any] = [hidden[0], hidden[2], agent.policy.action_net]
    first, second, last = (torch.column_stack([x.weight, x.bias]).detach().numpy() for x in layers)
    mean, scale = statistics.mean, np.sqrt(statistics.var + 1e-8)
    return Policy(
        prototype.name, fingerprint(prototype), command, tuned, mean, scale, first, second, last
    )


def train_policy(
    epochs_uv: ArrayLike,
    held_out_uv: ArrayLike,
    prototype: Prototype | PathLike = "paper",
    profile: str = "quick",
    *,
    steps: int | None = None,
    hyperparameters: dict[str, Any] | None = None,
    checkpoint: PathLike | None = None,
    seed: int = 0,
    progress: bool = True,
) -> tuple[Policy, pd.DataFrame]:
    """Train a policy, and follow how it does on other people's beats.

    Parameters
    ----------
    epochs_uv, held_out_uv : array_like, shape (n, 500)
        Beats to train on, and beats of other people, which are only measured.
    prototype : {"general", "general-0.1", "paper"}, path or Prototype
        The box that the policy will serve.
    profile : {"quick", "full", "paper"}
        ``paper`` is 3M steps, of 8 episodes at once, with PPO's defaults. The others
        step many episodes at once, with a short horizon, a falling learning rate, and the
        error scaled by its RMS. ``quick`` is 150,000 steps of PPO. ``full`` first teaches
        the actor by the reward's exact gradient, then takes 1M gentle steps of PPO.
    steps : int, optional
        Another length. The head start of ``full`` scales with it.
    hyperparameters : dict, optional
        Arguments of ``stable_baselines3.PPO``, as `search_hyperparameters` returns them.
    checkpoint : str or path, optional
        A file to save to after each evaluation, and to resume from, with new episodes.
    seed : int
        Seeds the network, its actions and the choice of beats.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    policy : Policy
        The last policy. The held-out beats play no part in choosing it.
    curve : DataFrame
        ``steps``, ``seconds`` of CPU time, and the median ``held_out_snr_db``.
    """
    check_option("profile", profile, _PROFILES)
    default_steps, episodes, tuned, settings, log_std, updates = _PROFILES[profile]
    steps, settings = steps or default_steps, settings | (hyperparameters or {})
    prototype, resume = (
        load_prototype(prototype),
        checkpoint is not None and Path(checkpoint).exists(),
    )
    if checkpoint and resume:
        begun = json.loads(str(load_checkpoint(Path(checkpoint), None, None, {})["run"]))
        if former := former_prototype(prototype, begun.get("prototype")):
            prototype = former
            warnings.warn(FORMER_NOTE.format("checkpoint"), ECGWarning, stacklevel=2)
    env = BeatEnv(epochs_uv, prototype)
    batch = BatchedBeatEnv(env, episodes, seed + resume)
    scaled = VecNormalize(
        _RelativeError(batch) if tuned else batch, norm_reward=False, clip_obs=CLIP
    )
    spread = {"log_std_init": log_std, "optimizer_kwargs": {"eps": 1e-5, "fused": True}}
    agent = PPO("MlpPolicy", scaled, policy_kwargs=spread, seed=seed, device="cpu", **settings)
    network, statistics = agent.policy, scaled.obs_rms
    assert not isinstance(statistics, dict)

    run = {"prototype": fingerprint(env.prototype), "profile": profile, "seed": seed}
    run |= {"hyperparameters": settings, "set of beats": hashlib.sha256(env._beats).hexdigest()}
    curve: list[list[float]] = []
    if checkpoint and resume:
        saved = load_checkpoint(Path(checkpoint), network, network.optimizer, run)
        statistics.mean, statistics.var, statistics.count = (
            saved["mean"],
            saved["var"],
            float(saved["count"]),
        )
        curve = saved["curve"].tolist()
        agent.num_timesteps = int(curve[-1][0])

    command = f"train_policy(profile={profile!r}, steps={steps}, seed={seed})"
    rate = settings.get("learning_rate", 3e-4)
    if tuned:
        agent.lr_schedule = lambda _: rate * max(1 - agent.num_timesteps / steps, 0.01)
    if updates:
        statistics.mean, scale = statistics_for(env._rules)
        statistics.var, scaled.training = scale**2, False

    def evaluate(started: float) -> None:
        seconds = time.process_time() - started + (curve[-1][1] if curve else 0)
        policy = _export(agent, statistics, env.prototype, tuned, command)
        fits = fit_beats(held_out_uv, env.prototype, "ppo", policy=policy)
        curve.append([agent.num_timesteps, seconds, float(np.median(fits.snr_db))])
        if checkpoint:
            state = {name: getattr(statistics, name) for name in ("mean", "var", "count")}
            save_checkpoint(Path(checkpoint), network, network.optimizer, run, curve=curve, **state)

    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the network is too small to share out
    try:
        if updates and not resume:
            started, updates = time.process_time(), updates * steps // default_steps
            actor = torch.nn.Sequential(network.mlp_extractor.policy_net, network.action_net)
            warm_start(actor, env._beats, env._rules, updates, seed, progress)
            evaluate(started)
        with tqdm(
            total=steps, initial=agent.num_timesteps, unit="step", disable=not progress
        ) as bar:
            while agent.num_timesteps < steps:
                started, leg = time.process_time(), steps // _EVALUATIONS + 1
                agent.learn(leg - agent.num_timesteps % leg, reset_num_timesteps=False)
                evaluate(started)
                bar.set_postfix_str(f"{curve[-1][2]:.1f} dB held out", refresh=False)
                bar.update(min(agent.num_timesteps, steps) - bar.n)
    finally:
        torch.set_num_threads(threads)
    policy = _export(agent, statistics, env.prototype, tuned, command)
    return policy, pd.DataFrame(curve, columns=_CURVE).astype({"steps": int})


def search_hyperparameters(
    epochs_uv: ArrayLike,
    validation_uv: ArrayLike,
    prototype: Prototype | PathLike = "paper",
    *,
    trials: int,
    steps: int = 100_000,
    seed: int = 0,
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Search PPO's hyperparameters with Optuna, as the paper did.

    Parameters
    ----------
    epochs_uv, validation_uv : array_like, shape (n, 500)
        Beats to train on, and other people's, to choose by. Keep a third set for the test.
    prototype : {"general", "general-0.1", "paper"}, path or Prototype
        The box.
    trials, steps : int
        The budget. The paper's first search was 500 trials of 100,000 steps.
    seed : int
        Seeds the search and each training.

    Returns
    -------
    best : dict
        For the `hyperparameters` of `train_policy`.
    trials : DataFrame
        Each trial's hyperparameters and median ``snr_db``.
    """
    optuna = require("optuna", "train")
    optuna.logging.set_verbosity(optuna.logging.WARNING)

    def objective(trial: Any) -> float:
        trial.suggest_float("learning_rate", 1e-4, 3e-3, log=True)
        trial.suggest_float("gamma", 0.1, 0.99)
        trial.suggest_float("gae_lambda", 0.8, 1.0)
        trial.suggest_float("clip_range", 0.1, 0.4)
        trial.suggest_int("n_epochs", 2, 10)
        options: dict[str, Any] = {"steps": steps, "seed": seed, "hyperparameters": trial.params}
        _, curve = train_policy(epochs_uv, validation_uv, prototype, progress=False, **options)
        return float(curve["held_out_snr_db"].iloc[-1])

    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(objective, n_trials=trials)
    return study.best_params, pd.DataFrame([t.params | {"snr_db": t.value} for t in study.trials])
