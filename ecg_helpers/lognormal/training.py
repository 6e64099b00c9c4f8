"""Training a fitting policy with PPO. It needs the ``train`` extra."""

from .ppo.gradient import head_start
from .ppo.learner import policy_of
from .ppo.training import search_hyperparameters, train_policy

__all__ = ["head_start", "policy_of", "search_hyperparameters", "train_policy"]
