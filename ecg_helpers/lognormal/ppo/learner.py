"""Shape observations and rewards for PPO, and convert between its actor and a `Policy`."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...base.arrays import Floats, Singles
from ...base.errors import ECGError
from ..model import peak_gaps, peak_times, waves
from ..prototype import Prototype
from .environment import BatchedBeatEnv
from .episode import CLIP, OBSERVATIONS, SAMPLES, Rules
from .policy import Policy, fingerprint, relative_error

import torch  # isort: skip
from gymnasium.spaces import Box  # isort: skip
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize  # isort: skip

REWARD_SCALE_DB = 0.002  # a larger reward counts only by its logarithm
PEAK_PENALTY_DB = 1.0  # for two peaks that touch
PEAK_PENALTY_GAP = 0.002  # the penalty falls by a factor of e over this gap, in normalised time
ACTION_PENALTY = 0.3  # for each unit by which an action lies outside [-1, 1]


def observation_statistics(rules: Rules) -> tuple[Floats, Floats]:
    """Return the mean and scale that standardise an observation with a relative error."""
    scale = np.r_[np.full(SAMPLES, 1.5), 15 * np.abs(rules.max_move) + 1e-9]
    return np.r_[np.zeros(SAMPLES), rules.start], scale


def standardise(observations: Floats, mean: Floats, scale: Floats) -> Singles:
    """Return what the network is given."""
    seen = relative_error(observations.astype(np.float32))
    return np.clip((seen - mean.astype(np.float32)) / scale.astype(np.float32), -CLIP, CLIP)


def _penalty_db(observations: Floats, rules: Rules) -> Floats:
    """Return the penalty on peaks that are close, and on waves that cancel."""
    errors, params = observations[:, :SAMPLES], observations[:, SAMPLES:].reshape(-1, 6, 4)
    gaps = peak_gaps(peak_times(params), rules.follows)
    penalty_db = PEAK_PENALTY_DB * np.exp(-gaps / PEAK_PENALTY_GAP).sum(axis=1)
    if rules.overlaps.any():
        curves = waves(params)
        overlap = -(curves[:, :-1] * curves[:, 1:]).sum(axis=2) @ rules.overlaps
        penalty_db += 10 * np.log10(1 + overlap / (np.square(errors).sum(axis=1) + 1e-12))
    return penalty_db


class ShapedBeatEnv(VecEnvWrapper):
    """Standardise observations, and give rewards that PPO can learn from.

    The first steps of an episode gain a hundred times as much as the last ones. We damp large
    rewards, because their noise would otherwise hide the small ones. We also subtract two
    penalties. One is for bringing two peaks close, because peaks may not cross and the fit would
    stall. The other is for actions far outside [-1, 1], where every trial is clipped to the same
    value and PPO would get no signal to bring them back. If the prototype has a guide, its
    penalty on waves that cancel is subtracted too.

    Parameters
    ----------
    batch : BatchedBeatEnv
        The episodes.
    start : Policy, optional
        A policy to continue training. Observations are then standardised as they were for it.
    """

    venv: BatchedBeatEnv

    def __init__(self, batch: BatchedBeatEnv, start: Policy | None = None):
        observation_space = Box(-CLIP, CLIP, (OBSERVATIONS,), np.float32)
        action_space = Box(-CLIP, CLIP, (24,), np.float32)  # so that PPO does not clip to [-1, 1]
        super().__init__(batch, observation_space, action_space)
        mean, scale = (
            (start.mean, start.scale) if start else observation_statistics(batch._env._rules)
        )
        self.obs_rms = SimpleNamespace(mean=mean, var=np.square(scale), count=0)

    def _standardised(self, observations: Floats) -> Singles:
        return standardise(observations, self.obs_rms.mean, np.sqrt(self.obs_rms.var))

    def reset(self) -> Singles:
        """Start every episode, with lengths that differ, so that they do not end together."""
        observations, batch = self.venv.reset(), self.venv
        batch._steps[:] = batch._rng.integers(batch._env.max_steps, size=self.num_envs)
        self._penalty_db = _penalty_db(observations, batch._env._rules)
        return self._standardised(observations)

    def step_wait(self) -> Any:
        """Take a step. The horizon is so short that running out of time can count as an end."""
        observations, rewards, done, _ = self.venv.step_wait()
        before_db = self._penalty_db
        self._penalty_db = _penalty_db(observations, self.venv._env._rules)
        rewards += np.where(done, 0, before_db - self._penalty_db)
        beyond = np.maximum(np.abs(self.venv._actions) - 1, 0).sum(axis=1)
        rewards = np.arcsinh(rewards / REWARD_SCALE_DB) - ACTION_PENALTY * beyond
        return self._standardised(observations), rewards, done, [{}] * len(done)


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


def to_policy(
    actor: Any, statistics: Any, prototype: Prototype, tuned: bool, command: str
) -> Policy:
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
        An agent with two tanh layers, which is the default. Its environment must be a
        `ShapedBeatEnv`, or a `BatchedBeatEnv` wrapped in ``VecNormalize``.
    command : str
        How the agent was trained. The text is stored with the policy.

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
    return to_policy(actor, env.obs_rms, env.get_attr("prototype")[0], tuned, command)


def load_weights(actor: Any, policy: Policy) -> None:
    """Give an actor a policy's weights."""
    for layer, weights in zip(actor[::2], (policy.first, policy.second, policy.last), strict=True):
        if len(weights) != layer.out_features:
            raise ECGError("the start's layers must have 64 units; give another policy.")
        held = torch.tensor(weights)
        layer.load_state_dict({"weight": held[:, :-1], "bias": held[:, -1]})
