"""Training a fitting policy with PPO. It needs the ``train`` extra."""

from .ppo.training import search_hyperparameters, train_policy

__all__ = ["search_hyperparameters", "train_policy"]
