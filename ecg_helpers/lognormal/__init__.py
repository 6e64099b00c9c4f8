"""Each beat as six lognormal waves (O'Reilly et al., 2023)."""

from .extremes import envelope
from .fitting import Fits, fit_beats
from .learning import learn_prototype
from .model import NAMES, PARAMETERS, WAVES, WINDOW_TIME, denormalise, peak_times, waves, windows
from .ppo.policy import Policy, load_policy
from .prior import Guide, Prior
from .prototype import Prototype, load_prototype

__all__ = [
    "NAMES",
    "PARAMETERS",
    "WAVES",
    "WINDOW_TIME",
    "Fits",
    "Guide",
    "Policy",
    "Prior",
    "Prototype",
    "denormalise",
    "envelope",
    "fit_beats",
    "learn_prototype",
    "load_policy",
    "load_prototype",
    "peak_times",
    "waves",
    "windows",
]
