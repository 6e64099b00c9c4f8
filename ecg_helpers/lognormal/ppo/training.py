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

from ...base.checkpoints import load_checkpoint, save_checkpoint
from ...base.errors import ECGError, ECGWarning, check_option, require
from ...base.files import PathLike
from ..epoch_marks import ASSUMED_RR_S
from ..fitting import fit_beats
from ..model import check_epochs
from ..prototype import Prototype, load_prototype
from .environment import BatchedBeatEnv, BeatEnv
from .episode import CLIP
from .learner import ShapedBeatEnv, actor_of, load_weights, one_thread, policy_of
from .policy import FORMER_NOTE, Policy, fingerprint, former_prototype, policy_for

from stable_baselines3 import PPO  # isort: skip
from stable_baselines3.common.vec_env import VecNormalize  # isort: skip


class _Profile(NamedTuple):
    steps: int
    episodes: int  # stepped at once
    ppo: dict[str, Any]


_QUICK = {"n_steps": 32, "batch_size": 512, "n_epochs": 4, "gamma": 0.5, "gae_lambda": 0.3}
_QUICK |= {"learning_rate": 3e-3, "log_std_init": -0.7}
# The best trial of data/derived/ppo_search_paper.csv.
_FULL = {"n_steps": 16, "batch_size": 1024, "n_epochs": 6, "gamma": 0.067, "gae_lambda": 0.087}
_FULL |= {"learning_rate": 2.4e-3, "log_std_init": -0.41, "clip_range": 0.11}
_PROFILES = {
    "quick": _Profile(150_000, 64, _QUICK),
    "full": _Profile(6_000_000, 512, _FULL),
    "paper": _Profile(3_000_000, 8, {}),
}
MAX_EPISODE_STEPS = 300  # in training, except with the paper's profile
_EVALUATIONS = 20  # points on the learning curve
_CURVE = ["steps", "seconds", "held_out_snr_db"]


def _stored_run(checkpoint: PathLike | None) -> dict[str, Any]:
    """Return the settings of the training that a checkpoint holds, or nothing if there is none."""
    if checkpoint is None or not Path(checkpoint).expanduser().exists():
        return {}
    return json.loads(str(load_checkpoint(Path(checkpoint).expanduser(), None, None, {})["run"]))


def train_policy(
    epochs_uv: ArrayLike,
    held_out_uv: ArrayLike,
    prototype: Prototype | PathLike = "paper",
    profile: str = "quick",
    *,
    steps: int | None = None,
    hyperparameters: dict[str, Any] | None = None,
    start: Policy | PathLike | None = None,
    checkpoint: PathLike | None = None,
    seed: int = 0,
    progress: bool = True,
) -> tuple[Policy, pd.DataFrame]:
    """Train a policy by proximal policy optimisation (PPO), and test it on other people's beats.

    Parameters
    ----------
    epochs_uv, held_out_uv : array_like, shape (n, 500)
        The beats to train on, and beats of other people, which are used only to measure progress.
    prototype : str, path or Prototype
        The prototype that the policy is for.
    profile : {"quick", "full", "paper"}
        ``paper`` trains for 3 million steps, on 8 episodes at once, with PPO's defaults. ``quick``
        trains for 150,000 steps. ``full`` trains for 6 million, with settings that Optuna found.
        Both run many episodes at once, look only a few steps ahead, lower the learning rate as they
        go, divide the error by its root mean square, and damp large rewards.
    steps : int, optional
        The number of steps, in place of the profile's.
    hyperparameters : dict, optional
        Arguments of ``stable_baselines3.PPO``, and ``log_std_init``, as
        `search_hyperparameters` returns them.
    start : Policy or path, optional
        A policy to continue training, such as a shipped one or the result of `head_start`. Use a
        lower ``learning_rate`` and ``log_std_init`` with it. By default, PPO starts from random
        weights.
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

    References
    ----------
    .. [1] O'Reilly C, Oruganti SDR, Tilwani D, Bradshaw J (2023). Model-Driven Analysis of ECG
       Using Reinforcement Learning. Bioengineering 10, 696. doi:10.3390/bioengineering10060696
    .. [2] Schulman J, Wolski F, Dhariwal P, Radford A, Klimov O (2017). Proximal Policy
       Optimization Algorithms. arXiv:1707.06347.
    """
    check_option("profile", profile, _PROFILES)
    held_out_uv = check_epochs(held_out_uv, least=1, name="held_out_uv")
    default_steps, episodes, settings = _PROFILES[profile]
    steps = steps or default_steps
    settings = settings | (hyperparameters or {})
    prototype = load_prototype(prototype)
    begun = _stored_run(checkpoint)
    tuned = profile != "paper"
    if former := former_prototype(prototype, begun.get("prototype", "")):
        prototype = former
        note = FORMER_NOTE.format(what="checkpoint", name=former.name)
        warnings.warn(note, ECGWarning, stacklevel=2)
    if start is not None:
        start, prototype, _ = policy_for(prototype, start)
        if not (tuned and start.relative):
            raise ECGError("the paper profile neither makes nor takes a start; use quick or full.")

    env = BeatEnv(epochs_uv, prototype, max_steps=MAX_EPISODE_STEPS if tuned else 1000)
    run = {"prototype": fingerprint(prototype), "profile": profile, "seed": seed}
    run |= {"set of beats": hashlib.sha256(env._beats.tobytes()).hexdigest()}
    if begun and "start" not in begun:  # release 0.1.0's, whose profiles had other settings
        settings = begun["hyperparameters"] | (hyperparameters or {})
    else:
        run["start"] = start and hashlib.sha256(start.first.tobytes()).hexdigest()
    run["hyperparameters"] = settings

    batch = BatchedBeatEnv(env, episodes, seed + bool(begun))
    wrapped = ShapedBeatEnv(batch, start) if tuned else VecNormalize(batch, True, True, False, CLIP)
    statistics = wrapped.obs_rms
    options = dict(settings)
    options["policy_kwargs"] = {
        "log_std_init": options.pop("log_std_init", 0.0),
        "optimizer_kwargs": {"eps": 1e-5, "fused": True},
    }
    agent = PPO("MlpPolicy", wrapped, seed=seed, device="cpu", **options)
    network = agent.policy
    curve = []
    if start:
        load_weights(actor_of(agent), start)
    if checkpoint and begun:
        saved = load_checkpoint(Path(checkpoint).expanduser(), network, network.optimizer, run)
        vars(statistics).update(mean=saved["mean"], var=saved["var"], count=float(saved["count"]))
        curve = saved["curve"].tolist()
        agent.num_timesteps = int(curve[-1][0])
    if tuned:
        rate = settings["learning_rate"]
        agent.lr_schedule = lambda _: rate * max(1 - agent.num_timesteps / steps, 0.01)

    command = f"train_policy(profile={profile!r}, steps={steps}, seed={seed})"
    bar = tqdm(total=steps, initial=agent.num_timesteps, unit="step", disable=not progress)
    with one_thread(), bar:
        while agent.num_timesteps < steps:
            started = time.process_time()
            interval = steps // _EVALUATIONS + 1  # steps from one evaluation to the next
            agent.learn(interval - agent.num_timesteps % interval, reset_num_timesteps=False)
            seconds = time.process_time() - started + (curve[-1][1] if curve else 0)
            # A policy takes only the isoelectric level from the marks, so any usual rate will do.
            policy = policy_of(agent)
            fits = fit_beats(held_out_uv, prototype, "ppo", rr_s=ASSUMED_RR_S, policy=policy)
            snr_db = np.median(fits.snr_db)
            curve.append([agent.num_timesteps, seconds, float(snr_db)])
            if checkpoint:
                state = vars(statistics) | {"curve": curve}
                save_checkpoint(Path(checkpoint), network, network.optimizer, run, **state)
            bar.set_postfix_str(f"{snr_db:.1f} dB held out", refresh=False)
            bar.update(min(agent.num_timesteps, steps) - bar.n)
    return policy_of(agent, command), pd.DataFrame(curve, columns=_CURVE).astype({"steps": int})


def search_hyperparameters(
    epochs_uv: ArrayLike,
    validation_uv: ArrayLike,
    prototype: Prototype | PathLike = "paper",
    *,
    trials: int,
    steps: int = 100_000,
    profile: str = "quick",
    start: Policy | PathLike | None = None,
    seed: int = 0,
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Search PPO's hyperparameters with Optuna, as the paper did.

    Parameters
    ----------
    epochs_uv, validation_uv : array_like, shape (n, 500)
        The beats to train on, and beats of other people, by which each trial is scored. Keep a
        third set for the final test.
    prototype : str, path or Prototype
        The prototype that the policy is for.
    trials, steps : int
        The number of trials, and the training steps in each. The paper's first search was 500
        trials of 100,000 steps.
    profile, start
        As for `train_policy`.
    seed : int
        Seeds the search and each training.

    Returns
    -------
    best : dict
        For the `hyperparameters` of `train_policy`.
    trials : DataFrame
        Each trial's hyperparameters and median ``snr_db``.
    """
    validation_uv = check_epochs(validation_uv, least=1, name="validation_uv")
    optuna = require("optuna", "train")
    optuna.logging.set_verbosity(optuna.logging.WARNING)

    def objective(trial: Any) -> float:
        rates, spreads = ((1e-5, 1e-3), (-3, -1)) if start else ((5e-4, 8e-3), (-1.8, -0.3))
        trial.suggest_float("learning_rate", *rates, log=True)
        trial.suggest_float("log_std_init", *spreads)
        trial.suggest_float("gamma", 0, 0.95)
        trial.suggest_float("gae_lambda", 0, 1)
        trial.suggest_float("clip_range", 0.1, 0.4)
        trial.suggest_int("n_epochs", 2, 6)
        options: dict[str, Any] = {"steps": steps, "seed": seed, "hyperparameters": trial.params}
        options |= {"profile": profile, "start": start}
        _, curve = train_policy(epochs_uv, validation_uv, prototype, progress=False, **options)
        return float(curve["held_out_snr_db"].iloc[-1])

    sampler = optuna.samplers.TPESampler(n_startup_trials=min(trials // 3 + 1, 10), seed=seed)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    study.optimize(objective, n_trials=trials)
    return study.best_params, pd.DataFrame([t.params | {"snr_db": t.value} for t in study.trials])
