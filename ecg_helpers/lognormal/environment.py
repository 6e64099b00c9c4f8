"""Fitting a beat as a reinforcement-learning task. It needs the ``train`` extra."""

from .ppo.environment import BatchedBeatEnv, BeatEnv
from .ppo.learner import ShapedBeatEnv

__all__ = ["BatchedBeatEnv", "BeatEnv", "ShapedBeatEnv"]
