"""Fitting a beat as a reinforcement-learning task (the paper's section 3.5).

`BeatEnv` states the rules in plain NumPy. `BatchedBeatEnv` steps many beats in compiled
code, for training, and is tested step for step against it.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Floats
from ...base.checks import as_floats, check_count
from ...base.errors import ECGError, require
from ...base.files import PathLike
from ..epoch_marks import levelled_windows
from ..model import WINDOW_TIME, check_epochs, peak_times, waves
from ..prototype import Prototype, load_prototype
from .episode import OBSERVATIONS, episode_gain, peak_limits, rules_of, step_all

require("stable_baselines3", "train")
import gymnasium  # noqa: E402
from stable_baselines3.common.vec_env import VecEnv  # noqa: E402


def _check_step(started: bool, actions: Floats) -> None:
    if not started:
        raise ECGError("no episode has started; call reset before step.")
    if np.isnan(actions).any():
        raise ECGError("an action holds NaN; give numbers from -1 to 1.")


class BeatEnv(gymnasium.Env):
    """A reinforcement-learning environment in which each episode fits one randomly chosen beat.

    The observation is the fitting error at 250 times, followed by the 24 parameters. An action has
    a value in [-1, 1] for each parameter. With the ``paper`` prototype, a value of 1 moves the
    parameter by a hundredth of the midpoint of its bounds. A wave does not move if its peak would
    pass a neighbour's. The reward is the gain in signal-to-noise ratio (SNR), in dB.

    Parameters
    ----------
    epochs_uv : array_like, shape (n, 500)
        The beats to pick from. ``reset(options={"beat": i})`` picks one.
    prototype : str, path or Prototype
        The prototype, which sets the bounds of the parameters.
    max_steps, patience : int
        An episode ends after `max_steps`, or after `patience` steps without a better SNR.

    References
    ----------
    .. [1] O'Reilly C, Oruganti SDR, Tilwani D, Bradshaw J (2023). Model-Driven Analysis of ECG
       Using Reinforcement Learning. Bioengineering 10, 696. doi:10.3390/bioengineering10060696
    """

    def __init__(
        self,
        epochs_uv: ArrayLike,
        prototype: Prototype | PathLike = "paper",
        *,
        max_steps: int = 1000,
        patience: int = 100,
    ):
        self.prototype = load_prototype(prototype)
        self.max_steps = max_steps
        self.patience = patience
        beats = levelled_windows(check_epochs(epochs_uv, least=1), self.prototype)
        self._beats = beats * episode_gain(self.prototype, beats)
        self._rules = rules = rules_of(self.prototype)
        # The error cannot pass the beats' range plus the tallest curve in the box.
        tallest = np.abs([rules.lower[3::4], rules.upper[3::4]]).max(axis=0) @ (
            np.exp(rules.upper[1::4] ** 2 / 2 - rules.lower[::4]) / rules.lower[1::4]
        )
        reach = np.full(len(WINDOW_TIME), 1.5 * np.abs(self._beats).max() + tallest)
        low, high = np.r_[-reach, rules.lower], np.r_[reach, rules.upper]
        self.observation_space = gymnasium.spaces.Box(low, high, dtype=np.float64)
        self.action_space = gymnasium.spaces.Box(-1, 1, (24,), np.float32)
        self._started = False

    def _beats_at(self, name: str, index: ArrayLike, shape: tuple[int, ...]) -> Floats:
        """Return the beats that a user's index picks. The index must have the given shape."""
        rows, count = np.asarray(index), len(self._beats)
        well_formed = rows.shape == shape and rows.dtype.kind in "iu"
        if not (well_formed and -count <= rows.min() and rows.max() < count):
            raise ECGError(
                f"{name} is {index!r}; give each episode a whole number from 0 to {count - 1}."
            )
        return self._beats[rows]

    def _observe(self) -> tuple[Floats, float]:
        error = self._beat - waves(self._params).sum(axis=0)
        if self._rules.baseline:
            error -= np.polyval(np.polyfit(WINDOW_TIME, error, 1), WINDOW_TIME)
        snr_db = 10 * np.log10((self._beat @ self._beat + 1e-12) / (error @ error + 1e-12))
        return np.r_[error, self._params.ravel()], float(snr_db)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        """Start on a new beat; return the observation, and ``snr_db`` in the info."""
        super().reset(seed=seed)
        index = (options or {}).get("beat", self.np_random.integers(len(self._beats)))
        self._beat = self._beats_at("beat", index, ())
        self._params = self._rules.start.reshape(6, 4).copy()
        self._started = True
        observation, self._snr_db = self._observe()
        self._best_db, self._steps, self._steps_without_gain = self._snr_db, 0, 0
        return observation, {"snr_db": self._snr_db}

    def step(self, action: ArrayLike) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        """Act; return the observation, reward, whether it stalled or ran out, and ``snr_db``."""
        action = as_floats("action", action)
        if action.size != 1 and not action.size == action.shape[-1] == 24:
            raise ECGError(f"action has shape {action.shape}; give 24 numbers in a row.")
        _check_step(self._started, action)
        rules = self._rules
        moved = self._params.ravel() + np.clip(action, -1, 1) * rules.max_move
        for wave, row in enumerate(np.clip(moved, rules.lower, rules.upper).reshape(6, 4)):
            earliest, latest = peak_limits(peak_times(self._params), rules)
            if earliest[wave] < peak_times(row) < latest[wave]:
                self._params[wave] = row
        observation, snr_db = self._observe()
        reward, self._snr_db = snr_db - self._snr_db, snr_db
        self._steps += 1
        self._steps_without_gain = 0 if snr_db > self._best_db else self._steps_without_gain + 1
        self._best_db = max(self._best_db, snr_db)
        stalled, ran_out = self._steps_without_gain >= self.patience, self._steps >= self.max_steps
        return observation, reward, stalled, ran_out, {"snr_db": snr_db}


class BatchedBeatEnv(VecEnv):
    """Many episodes of a `BeatEnv` at once, as Stable-Baselines3's vector environment.

    Parameters
    ----------
    env : BeatEnv
        The beats and the rules.
    size : int
        How many episodes run together. Each starts anew when it ends.
    seed : int
        Seeds the choice of beats. ``beat_index`` shows the current ones.
    """

    def __init__(self, env: BeatEnv, size: int = 64, seed: int = 0):
        check_count("size", size, least=1)
        self._started = False
        self._env, self._rng = env, np.random.default_rng(seed)
        super().__init__(size, env.observation_space, env.action_space)
        self.beat_index = np.zeros(size, np.int64)
        self._x, self._errors = np.zeros((size, 24)), np.zeros((size, OBSERVATIONS - 24))
        self._sums, self._least_sums = np.ones(size), np.ones(size)
        self._steps, self._steps_without_gain = np.zeros((2, size), np.int64)

    def _restart(self, which: np.ndarray) -> None:
        env = self._env
        self.beat_index[which] = self._rng.integers(len(env._beats), size=len(which))
        x, errors = np.tile(env._rules.start, (len(which), 1)), self._errors[which]
        beats = env._beats[self.beat_index[which]]
        no_action = np.zeros(x.shape, np.float32)
        sums = step_all(x, no_action, beats, env._rules, errors)
        self._sums[which] = self._least_sums[which] = sums
        self._x[which], self._errors[which] = x, errors
        self._steps[which] = self._steps_without_gain[which] = 0

    def reset(self) -> Floats:
        """Start every episode."""
        self._restart(np.arange(self.num_envs))
        self._started = True
        return np.hstack([self._errors, self._x])

    def step_async(self, actions: np.ndarray) -> None:
        """Take one action for each episode, in shape (size, 24)."""
        actions = as_floats("actions", actions)
        if actions.shape != self._x.shape:
            raise ECGError(
                f"actions has shape {actions.shape}; give a row of 24 numbers for each episode, "
                f"in shape {self._x.shape}."
            )
        _check_step(self._started, actions)
        self._actions = np.ascontiguousarray(actions, np.float32)

    def step_wait(self) -> tuple[Floats, Floats, np.ndarray, list[dict[str, Any]]]:
        """Return observations, rewards, which episodes ended, and how they did."""
        env = self._env
        beats = env._beats_at("beat_index", self.beat_index, (len(self._x),))
        sums = step_all(self._x, self._actions, beats, env._rules, self._errors)
        rewards, self._sums = 10 * np.log10(self._sums / sums), sums
        self._steps += 1
        self._steps_without_gain = np.where(
            sums < self._least_sums, 0, self._steps_without_gain + 1
        )
        self._least_sums = np.minimum(self._least_sums, sums)
        stalled = self._steps_without_gain >= env.patience
        done = stalled | (self._steps >= env.max_steps)
        infos: list[dict[str, Any]] = [{} for _ in done]
        for i in np.flatnonzero(done):
            last = np.r_[self._errors[i], self._x[i]]
            infos[i] = {"terminal_observation": last, "TimeLimit.truncated": not stalled[i]}
        if done.any():
            self._restart(np.flatnonzero(done))
        return np.hstack([self._errors, self._x]), rewards, done, infos

    def close(self) -> None:
        """Do nothing, as it holds no resources."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Return an attribute of the one `BeatEnv` that all episodes share."""
        return [getattr(self._env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set an attribute of that `BeatEnv`."""
        setattr(self._env, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        """Call a method of that `BeatEnv`."""
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """Say that no episode is wrapped."""
        return [False for _ in self._get_indices(indices)]
