"""What a learner sees of the environment, and its actor to and from a `Policy`."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...base.arrays import Floats, Singles
from ...base.errors import ECGError
from ..model import peak_times
from ..prototype import Prototype
from .environment import BatchedBeatEnv
from .episode import CLIP, OBSERVATIONS, SAMPLES, Rules
from .policy import Policy, fingerprint, relative_error

import torch  # isort: skip
from gymnasium.spaces import Box  # isort: skip
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize  # isort: skip

_KNEE_DB = 0.002  # a larger reward counts by its logarithm
_TOUCH_DB, _NEAR = 1.0, 0.002  # the charge for peaks that touch, and the gap over which it fades
_OVERREACH = 0.3  # the charge for each unit by which an action passes 1 in size


def statistics_for(rules: Rules) -> tuple[Floats, Floats]:
    """Return the mean and scale that standardise an observation with a relative error."""
    scale = np.r_[np.full(SAMPLES, 1.5), 15 * np.abs(rules.stride) + 1e-9]
    return np.r_[np.zeros(SAMPLES), rules.start], scale


def standardise(observations: Floats, mean: Floats, scale: Floats) -> Singles:
    """Return what the network is given."""
    seen = relative_error(observations.astype(np.float32))
    return np.clip((seen - mean.astype(np.float32)) / scale.astype(np.float32), -CLIP, CLIP)


def _crowding_db(observations: Floats) -> Floats:
    gaps = np.diff(peak_times(observations[:, SAMPLES:].reshape(-1, 6, 4)))
    return _TOUCH_DB * np.exp(-gaps / _NEAR).sum(axis=1)


class ShapedBeatEnv(VecEnvWrapper):
    """Standardise observations, and give rewards that PPO can learn from.

    An episode's first steps gain a hundred times what its last do, so large rewards are damped,
    or their noise would be all that PPO hears. Two things are charged for. Waves whose peaks touch
    can no longer move, which a short horizon does not foresee. And once an action is far beyond
    1, all its trials are clipped alike, so that nothing would ever bring it back.

    Parameters
    ----------
    batch : BatchedBeatEnv
        The episodes.
    start : Policy, optional
        One to go on from, whose way of standardising is then kept.
    """

    venv: BatchedBeatEnv

    def __init__(self, batch: BatchedBeatEnv, start: Policy | None = None):
        seen, unclipped = (Box(-CLIP, CLIP, (n,), np.float32) for n in (OBSERVATIONS, 24))
        super().__init__(batch, seen, unclipped)
        mean, scale = (start.mean, start.scale) if start else statistics_for(batch._env._rules)
        self.obs_rms = SimpleNamespace(mean=mean, var=np.square(scale), count=0)

    def _seen(self, observations: Floats) -> Singles:
        return standardise(observations, self.obs_rms.mean, np.sqrt(self.obs_rms.var))

    def reset(self) -> Singles:
        """Start every episode, with lengths that differ, so that they do not end together."""
        observations, batch = self.venv.reset(), self.venv
        batch._steps[:] = batch._rng.integers(batch._env.max_steps, size=self.num_envs)
        self._crowding_db = _crowding_db(observations)
        return self._seen(observations)

    def step_wait(self) -> Any:
        """Step. With so short a horizon, running out of time can count as an end."""
        observations, rewards, done, _ = self.venv.step_wait()
        before_db, self._crowding_db = self._crowding_db, _crowding_db(observations)
        rewards += np.where(done, 0, before_db - self._crowding_db)
        beyond = np.maximum(np.abs(self.venv._actions) - 1, 0).sum(axis=1)
        rewards = np.arcsinh(rewards / _KNEE_DB) - _OVERREACH * beyond
        return self._seen(observations), rewards, done, [{}] * len(done)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep torch to one thread, since the network is too small to share out."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def actor_of(agent: Any) -> torch.nn.Sequential:
    """Return the layers that give an agent's mean action."""
    return torch.nn.Sequential(*agent.policy.mlp_extractor.policy_net, agent.policy.action_net)


def export(actor: Any, statistics: Any, prototype: Prototype, tuned: bool, command: str) -> Policy:
    """Copy an actor into plain arrays."""
    layers = (torch.column_stack([x.weight, x.bias]).detach().numpy() for x in actor[::2])
    scale = np.sqrt(statistics.var + (0 if tuned else 1e-8))
    names = prototype.name, fingerprint(prototype), command
    return Policy(*names, tuned, statistics.mean, scale, *layers)


def policy_of(agent: Any, command: str = "policy_of(agent)") -> Policy:
    """Copy what a Stable-Baselines3 agent has learned, so that it can fit beats without torch.

    Parameters
    ----------
    agent : stable_baselines3.PPO
        With two tanh layers, as by default. Its environment is a `ShapedBeatEnv`, or a
        `BatchedBeatEnv` in ``VecNormalize``.
    command : str
        How it was made, for the record.

    Returns
    -------
    Policy
        For `ecg_helpers.lognormal.fit_beats`.
    """
    env, actor = agent.get_env(), actor_of(agent)
    if [type(layer) for layer in list(actor)[1::2]] != [torch.nn.Tanh] * 2:
        raise ECGError("a policy has two tanh layers; leave net_arch and activation_fn to PPO.")
    tuned = isinstance(env, ShapedBeatEnv)
    if not (tuned or (isinstance(env, VecNormalize) and env.norm_obs and env.clip_obs == CLIP)):
        raise ECGError("the agent's environment is not known; train it on a ShapedBeatEnv.")
    return export(actor, env.obs_rms, env.get_attr("prototype")[0], tuned, command)


def adopt(actor: Any, policy: Policy) -> None:
    """Give an actor a policy's weights."""
    for layer, weights in zip(actor[::2], (policy.first, policy.second, policy.last), strict=True):
        if len(weights) != layer.out_features:
            raise ECGError("the start's layers must have 64 units; give another policy.")
        held = torch.tensor(weights)
        layer.load_state_dict({"weight": held[:, :-1], "bias": held[:, -1]})
