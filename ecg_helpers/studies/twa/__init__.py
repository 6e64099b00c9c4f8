"""Transfer learning from artificial T-wave alternans (Sadiq et al., 2021)."""

from .comparison import ablation, summarise
from .network import ResNet
from .stages import Networks, pretrain, score_artificial
from .target import Target, afpdb_target, load_target, simulated_target

__all__ = [
    "Networks",
    "ResNet",
    "Target",
    "ablation",
    "afpdb_target",
    "load_target",
    "pretrain",
    "score_artificial",
    "simulated_target",
    "summarise",
]
