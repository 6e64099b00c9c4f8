"""Fitting a beat as a reinforcement-learning task. It needs the ``train`` extra."""

from .ppo.environment import BatchedBeatEnv, BeatEnv

__all__ = ["BatchedBeatEnv", "BeatEnv"]
