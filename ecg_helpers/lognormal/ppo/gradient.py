"""A head start for PPO: teach the actor by the reward's exact gradient.

PPO estimates that gradient from noisy actions in 24 dimensions. The model is differentiable, so
the same network can be given it exactly.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import trange

from ...base.arrays import Floats, Ints
from ...base.compiled import allocating
from ...base.files import PathLike
from ..model import peak_times
from ..prototype import Prototype
from ..solver.kernels import SAMPLES, UNKNOWNS, evaluate, new_rows
from .environment import BatchedBeatEnv, BeatEnv
from .episode import Rules, step_all
from .learner import actor_of, export, one_thread, standardise, statistics_for
from .policy import Policy

import torch  # isort: skip
from stable_baselines3 import PPO  # isort: skip

EPISODES = 512
_LONGEST = 200  # steps of an episode
_NOISE = 0.1
# How near, and how hard, neighbouring peaks push each other off. Waves that touch both stick.
_GAP, _BARRIER = np.array([0.001] * 4 + [0.003] * 2), 0.3


@allocating
def _error_slopes(x: Floats, errors: Floats, rows: Floats, support: Ints) -> Floats:
    """Return the gradient of each beat's log sum of squares."""
    slopes, unknowns = np.zeros(x.shape), np.zeros(UNKNOWNS)
    for k in range(len(x)):
        unknowns[:24] = x[k]
        evaluate(unknowns, errors[k], rows, support)
        total = np.square(errors[k]).sum() + 1e-12
        for j in range(24):
            for i in range(support[j // 4, 0], min(support[j // 4, 1], SAMPLES)):
                slopes[k, j] -= 2 * rows[j, i] * errors[k, i] / total
    return slopes


def _barrier_slopes(x: Floats, rules: Rules) -> Floats:
    """Return the gradient of a cost on peaks that near a limit, where a wave would stick."""
    params = x.reshape(-1, 6, 4)
    peaks, (earliest, latest) = peak_times(params), rules.peak_bounds.T
    fenced = np.pad(peaks, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    before, after = np.maximum(fenced[:, :-2], earliest), np.minimum(fenced[:, 2:], latest)
    push = _BARRIER / _GAP * (np.exp((peaks - after) / _GAP) - np.exp((before - peaks) / _GAP))
    lag = peaks - params[..., 2]
    by_parameter = np.stack([lag, -2 * params[..., 1] * lag, np.ones_like(lag), 0 * lag], axis=-1)
    return (push[..., None] * by_parameter).reshape(x.shape)


def _teach(
    actor: Any, beats: Floats, rules: Rules, updates: int, seed: int, progress: bool
) -> None:
    """Train `actor` in place, on one step of many episodes for each update."""
    rng, (mean, scale) = np.random.default_rng(seed), statistics_for(rules)
    optimiser = torch.optim.Adam(actor.parameters(), 2e-3)
    decay = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.01, updates)
    x, errors = np.tile(rules.start, (EPISODES, 1)), np.zeros((EPISODES, SAMPLES))
    current, left = np.zeros_like(errors), np.zeros(EPISODES, int)
    for _ in trange(updates, desc="head start", disable=not progress):
        new = np.flatnonzero(left <= 0)
        current[new], x[new] = beats[rng.integers(len(beats), size=len(new))], rules.start
        left[new] = rng.integers(20, _LONGEST, len(new))
        fresh = errors[new]
        step_all(x[new], np.zeros((len(new), 24), np.float32), current[new], rules, fresh)
        errors[new] = fresh

        wanted = actor(torch.from_numpy(standardise(np.hstack([errors, x]), mean, scale)))
        actions = wanted.detach().numpy() + _NOISE * rng.standard_normal(x.shape, np.float32)
        step_all(x, actions, current, rules, errors)
        left -= 1

        slopes = _error_slopes(x, errors, *new_rows()) + _barrier_slopes(x, rules)
        slopes[((x <= rules.lower) & (slopes > 0)) | ((x >= rules.upper) & (slopes < 0))] = 0
        slopes *= rules.stride
        slopes[(np.abs(actions) > 1) & (slopes * actions < 0)] = 0  # already at full stride
        slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True) / 0.3, 1)
        loss = (wanted * torch.from_numpy(slopes.astype(np.float32)) + 1e-4 * wanted**2).sum(1)
        optimiser.zero_grad()
        loss.mean().backward()
        optimiser.step()
        decay.step()


def head_start(
    epochs_uv: ArrayLike,
    prototype: Prototype | PathLike = "paper",
    *,
    updates: int = 30_000,
    seed: int = 0,
    progress: bool = True,
) -> Policy:
    """Teach PPO's network by the reward's exact gradient. This is not reinforcement learning.

    Parameters
    ----------
    epochs_uv, prototype, seed, progress
        As for `train_policy`.
    updates : int
        How many. Each takes one step of 512 episodes.

    Returns
    -------
    Policy
        To fit with, or for the `start` of `train_policy`.
    """
    env = BeatEnv(epochs_uv, prototype)
    actor = actor_of(PPO("MlpPolicy", BatchedBeatEnv(env, 1), seed=seed, device="cpu"))
    with one_thread():
        _teach(actor, env._beats, env._rules, updates, seed, progress)
    mean, scale = statistics_for(env._rules)
    command = f"head_start(updates={updates}, seed={seed})"
    return export(actor, SimpleNamespace(mean=mean, var=scale**2), env.prototype, True, command)
