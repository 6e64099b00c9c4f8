"""A head start for PPO: pre-train the actor on the reward's exact gradient.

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
from ..model import MU, SIGMA, T0, peak_times
from ..prototype import Prototype
from ..solver.kernels import SAMPLES, UNKNOWNS, evaluate, new_rows, product
from .environment import BatchedBeatEnv, BeatEnv
from .episode import Rules, peak_limits, step_all
from .learner import actor_of, observation_statistics, one_thread, standardise, to_policy
from .policy import Policy

import torch  # isort: skip
from stable_baselines3 import PPO  # isort: skip

EPISODES = 512  # that are stepped together for one update
MAX_EPISODE_STEPS = 200
ACTION_NOISE_SD = 0.1  # so that the network also learns to recover from poor steps
# Peaks may not cross, so a fit stalls when two touch. We penalise coming close.
PEAK_PENALTY = 0.3
PEAK_PENALTY_GAPS = np.array([0.001] * 4 + [0.003] * 2)  # over which it falls, for each wave


@allocating
def _error_gradient(
    x: Floats, errors: Floats, overlaps: Floats, rows: Floats, support: Ints
) -> Floats:
    """Return the gradient of the log of each beat's sum of squares plus overlap penalty."""
    gradient, unknowns = np.zeros(x.shape), np.zeros(UNKNOWNS)
    for k in range(len(x)):
        unknowns[:24] = x[k]
        evaluate(unknowns, errors[k], rows, support)
        total = np.square(errors[k]).sum() + 1e-12
        for j in range(24):
            for i in range(support[j // 4, 0], min(support[j // 4, 1], SAMPLES)):
                gradient[k, j] -= 2 * rows[j, i] * errors[k, i]
        for wave in range(5):
            first = max(support[wave, 0], support[wave + 1, 0])
            last = min(support[wave, 1], support[wave + 1, 1])
            # A wave is its area times its derivative by the area, which is its last row.
            area, next_area = 4 * wave + 3, 4 * wave + 7
            weight, next_weight = overlaps[wave] * x[k, area], overlaps[wave] * x[k, next_area]
            total -= weight * x[k, next_area] * product(rows, area, next_area, first, last)
            for j in range(4 * wave, 4 * wave + 4):
                gradient[k, j] -= next_weight * product(rows, j, next_area, first, last)
                gradient[k, j + 4] -= weight * product(rows, j + 4, area, first, last)
        gradient[k] /= total
    return gradient


def _peak_penalty_gradient(x: Floats, rules: Rules) -> Floats:
    """Return the gradient of the penalty on peaks that come close to their limits."""
    params = x.reshape(-1, 6, 4)
    peaks = peak_times(params)
    before, after = peak_limits(peaks, rules)
    near_latest = np.exp((peaks - after) / PEAK_PENALTY_GAPS)
    near_earliest = np.exp((before - peaks) / PEAK_PENALTY_GAPS)
    by_peak = PEAK_PENALTY / PEAK_PENALTY_GAPS * (near_latest - near_earliest)
    by_parameter = np.zeros(params.shape)  # how far each one moves its wave's peak
    rise_time = peaks - params[..., T0]
    by_parameter[..., MU] = rise_time
    by_parameter[..., SIGMA] = -2 * params[..., SIGMA] * rise_time
    by_parameter[..., T0] = 1
    return (by_peak[..., None] * by_parameter).reshape(x.shape)


def _pretrain(
    actor: Any, beats: Floats, rules: Rules, updates: int, seed: int, progress: bool
) -> None:
    """Train `actor` in place, on one step of many episodes for each update."""
    rng = np.random.default_rng(seed)
    mean, scale = observation_statistics(rules)
    optimiser = torch.optim.Adam(actor.parameters(), 2e-3)
    decay = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.01, updates)
    x = np.tile(rules.start, (EPISODES, 1))
    errors = np.zeros((EPISODES, SAMPLES))
    current = np.zeros_like(errors)  # each episode's beat
    left = np.zeros(EPISODES, int)  # each episode's remaining steps
    for _ in trange(updates, desc="head start", disable=not progress):
        # Restart the episodes that have ended.
        new = np.flatnonzero(left <= 0)
        current[new], x[new] = beats[rng.integers(len(beats), size=len(new))], rules.start
        left[new] = rng.integers(20, MAX_EPISODE_STEPS, len(new))
        fresh = errors[new]
        step_all(x[new], np.zeros((len(new), 24), np.float32), current[new], rules, fresh)
        errors[new] = fresh

        # Take one noisy step in every episode.
        wanted = actor(torch.from_numpy(standardise(np.hstack([errors, x]), mean, scale)))
        actions = wanted.detach().numpy() + ACTION_NOISE_SD * rng.standard_normal(
            x.shape, np.float32
        )
        step_all(x, actions, current, rules, errors)
        left -= 1

        # Move the actor's output against the gradient at the point that was reached.
        gradient = _error_gradient(x, errors, rules.overlaps, *new_rows())
        gradient += _peak_penalty_gradient(x, rules)
        gradient[((x <= rules.lower) & (gradient > 0)) | ((x >= rules.upper) & (gradient < 0))] = 0
        gradient *= rules.max_move
        already_clipped = (np.abs(actions) > 1) & (gradient * actions < 0)
        gradient[already_clipped] = 0
        gradient /= np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True) / 0.3, 1)
        loss = (wanted * torch.from_numpy(gradient.astype(np.float32)) + 1e-4 * wanted**2).sum(1)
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
    """Pre-train a policy's network with the exact gradient of the reward.

    This is not reinforcement learning. The model is a formula, so the direction in which the reward
    rises can be computed, and need not be found by trial and error.

    Parameters
    ----------
    epochs_uv, prototype, seed, progress
        As for `train_policy`.
    updates : int
        The number of gradient updates. Each takes one step in each of 512 episodes.

    Returns
    -------
    Policy
        A policy to fit beats with, or to pass as the `start` of `train_policy`.
    """
    env = BeatEnv(epochs_uv, prototype)
    actor = actor_of(PPO("MlpPolicy", BatchedBeatEnv(env, 1), seed=seed, device="cpu"))
    with one_thread():
        _pretrain(actor, env._beats, env._rules, updates, seed, progress)
    mean, scale = observation_statistics(env._rules)
    command = f"head_start(updates={updates}, seed={seed})"
    return to_policy(actor, SimpleNamespace(mean=mean, var=scale**2), env.prototype, True, command)
