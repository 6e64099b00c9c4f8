"""Trained PPO policies, stored as plain arrays, and fitting with them without torch."""

import hashlib
import zipfile
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Floats, Singles
from ...base.checks import as_floats
from ...base.errors import ECGError
from ...base.files import PathLike, atomic
from ..model import AREA, WINDOW_TIME, waves
from ..prototype import BUILT_IN, Prototype, is_isoelectric, load_prototype
from .episode import CLIP, OBSERVATIONS, episode_gain, play, rules_of

FORMAT_VERSION = 1
# An episode ends as in training. The paper's limits are twice these, and gain under 0.05 dB.
MAX_STEPS = 1000
PATIENCE = 100  # steps without a better fit
FORMER_GENERALS = ("general-0.2", "general-0.1")
FORMER_NOTE = (
    "the {what} was trained for an earlier release's general prototype, so {name} was used; "
    "ask for that by name, or train anew for today's general."
)
_ARRAYS = ("mean", "scale", "first", "second", "last")


def fingerprint(prototype: Prototype) -> str:
    """Hash every setting of a prototype that a policy depends on. Its name is not one."""
    rules = rules_of(prototype)
    parts: list[Any] = [rules.start, rules.max_move, rules.lower, rules.upper, rules.peak_bounds]
    parts += [rules.baseline, prototype.amplitude_uv or 0]
    # Later settings count only where they are used, so that stored policies keep their digests.
    if prototype.either_t_first or is_isoelectric(prototype):
        parts += [prototype.either_t_first, is_isoelectric(prototype)]
    numbers = [np.ravel(part) for part in parts]
    text = " ".join(f"{number:.5e}" for number in np.concatenate(numbers) + 0.0)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def relative_error(observations: Floats) -> Floats:
    """Divide each observation's error by its RMS, so that a small one is still seen."""
    error, params = observations[..., :-24], observations[..., -24:]
    rms = np.sqrt(np.square(error).mean(axis=-1, keepdims=True) + 1e-15)
    return np.concatenate([error / rms, params], axis=-1)


@dataclass(frozen=True, eq=False)
class Policy:
    """A trained network that looks at a beat's fitting error and adjusts its 24 parameters.

    It is the actor of a proximal policy optimisation (PPO) agent, and has two tanh layers and a
    linear layer.

    Attributes
    ----------
    prototype, fingerprint : str
        The name and a digest of the prototype that it was trained for.
    command : str
        The command that trained it.
    relative : bool
        Whether the error is divided by its root mean square before it is standardised.
    mean, scale : ndarray, shape (274,)
        The statistics that standardise an observation.
    first, second, last : ndarray
        Each layer's weights, with its bias as the last column.
    """

    prototype: str
    fingerprint: str
    command: str
    relative: bool
    mean: Singles = field(repr=False)
    scale: Singles = field(repr=False)
    first: Singles = field(repr=False)
    second: Singles = field(repr=False)
    last: Singles = field(repr=False)

    def __post_init__(self) -> None:
        given = [as_floats(name, getattr(self, name)) for name in _ARRAYS]
        arrays = [np.array(values, np.float32, order="C", ndmin=1) for values in given]
        first, second = len(arrays[2]), len(arrays[3])  # the units in each hidden layer
        shapes: list[tuple[int, ...]] = [(OBSERVATIONS,), (OBSERVATIONS,)]
        shapes += [(first, OBSERVATIONS + 1), (second, first + 1), (24, second + 1)]
        for name, array, shape in zip(_ARRAYS, arrays, shapes, strict=True):
            uneven_layer = array.ndim == 2 and len(array) % 4  # `play` takes four units at a time
            if array.shape != shape or uneven_layer or not np.isfinite(array).all():
                raise ECGError(f"{name} must be finite, of shape {shape}, in layers of 4n units.")
            object.__setattr__(self, name, array)
        if not self.scale.all():
            raise ECGError("scale holds 0, and observations are divided by it; give positive SDs.")

    def act(self, observation: ArrayLike) -> Floats:
        """Return the mean action.

        Parameters
        ----------
        observation : array_like, shape (..., 274)
            The fitting error and the parameters, as the environment gives them.

        Returns
        -------
        ndarray, shape (..., 24)
            Actions in [-1, 1].
        """
        x = as_floats("observation", observation)
        if x.shape[-1:] != (OBSERVATIONS,) or not np.isfinite(x).all():
            raise ECGError(
                f"observation must be finite, of shape (..., {OBSERVATIONS}), and has shape "
                f"{x.shape}; give what the environment returned."
            )
        x = relative_error(x) if self.relative else x
        x = np.clip((x - self.mean) / self.scale, -CLIP, CLIP)
        for layer in (self.first, self.second):
            x = np.tanh(x @ layer[:, :-1].T + layer[:, -1])
        return np.clip(x @ self.last[:, :-1].T + self.last[:, -1], -1, 1)

    def save(self, path: PathLike) -> None:
        """Write the policy as ``.npz``, for `load_policy` or ``--policy``.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        with atomic(Path(path)) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, format_version=FORMAT_VERSION, **vars(self))


def network_digest(policy: Policy) -> str:
    """Hash everything that decides a policy's actions. Its name and its command do not."""
    arrays = [getattr(policy, name) for name in _ARRAYS]
    layout = [bool(policy.relative), *(array.shape for array in arrays)]
    digest = hashlib.sha256(repr(layout).encode())
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()


@cache
def _built_in(name: str) -> Policy:
    return load_policy(Path(__file__).parent / "policies" / f"{name}.npz")


def load_policy(source: Policy | PathLike) -> Policy:
    """Load a shipped policy, or a file that `Policy.save` wrote.

    Parameters
    ----------
    source : {"general", "general-0.2", "general-0.1", "paper", "paper-ppo"}, path or Policy
        Each shipped policy is named after its prototype, and was pre-trained with the exact
        gradient of the reward (see `head_start`). ``paper-ppo`` is a second policy for the
        ``paper`` prototype, which was trained by reinforcement learning (PPO) alone.

    Returns
    -------
    Policy
        The policy, after a check that it is valid. Loading uses no pickle, so it runs no code.
    """
    if isinstance(source, Policy):
        return source
    if source in (*BUILT_IN, "paper-ppo"):
        return _built_in(str(source))
    try:
        with Path(source).expanduser().open("rb") as stream, np.lib.npyio.NpzFile(stream) as file:
            if file["format_version"] != FORMAT_VERSION:
                raise ValueError(f"its format is {file['format_version']}, of a later release")
            texts = (str(file[name]) for name in ("prototype", "fingerprint", "command"))
            return Policy(*texts, bool(file["relative"]), *(file[n] for n in _ARRAYS))  # type: ignore[call-arg, arg-type]
    except (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise ECGError(
            f"{source}: not a policy ({error}); give a file that Policy.save wrote."
        ) from None


def former_prototype(prototype: Prototype, trained_for: str) -> Prototype | None:
    """If `prototype` is ``general``, return the earlier one with the fingerprint `trained_for`."""
    if fingerprint(prototype) != fingerprint(load_prototype("general")):
        return None
    formers = map(load_prototype, FORMER_GENERALS)
    return next((former for former in formers if fingerprint(former) == trained_for), None)


def policy_for(
    prototype: Prototype, source: Policy | PathLike | None
) -> tuple[Policy, Prototype, tuple[str, ...]]:
    """Load the policy that is asked for, or else the shipped one for the prototype.

    Also return the prototype that the policy serves, and a note if that is an earlier release's.
    """
    offered = [load_policy(name) for name in (BUILT_IN if source is None else [source])]
    for policy in offered:
        if policy.fingerprint == fingerprint(prototype):
            return policy, prototype, ()
    if source is not None and (former := former_prototype(prototype, offered[0].fingerprint)):
        return offered[0], former, (FORMER_NOTE.format(what="policy", name=former.name),)
    raise ECGError(
        f"the policy was trained for the prototype {' or '.join(p.prototype for p in offered)}, "
        f"and {prototype.name} differs from that; use the solver, or train a policy for it."
    )


def roll_out(policy: Policy, prototype: Prototype, beats: Floats) -> Floats:
    """Fit windows with a policy, and return the solver's 26 unknowns for each."""
    gain = episode_gain(prototype, beats)
    network = policy.mean, policy.scale, policy.first, policy.second, policy.last
    best = play(gain * beats, rules_of(prototype), network, policy.relative, MAX_STEPS, PATIENCE)
    params = best.reshape(-1, 6, 4)
    params[..., AREA] /= gain
    params = np.clip(params, prototype.lower, prototype.upper)
    line = np.zeros((len(beats), 2))
    if prototype.baseline:
        rest = beats - waves(params).sum(axis=1)
        line = np.polynomial.polynomial.polyfit(WINDOW_TIME, rest.T, 1).T
    return np.c_[params.reshape(-1, 24), line]
