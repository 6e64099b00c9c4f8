"""Checks on the objects, numbers and arrays that a user passes in."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats
from .errors import ECGError, check_option

_NOT_SETTINGS = ("recording", "edits", "jobs", "progress")


def check_type(caller: str, value: object, kinds: type | tuple[type, ...], remedy: str) -> None:
    """Refuse a value of the wrong type, and say what to give in its place."""
    if not isinstance(value, kinds):
        raise ECGError(f"{caller} was given {type(value).__name__}; give it {remedy}.")


def as_floats(
    name: str, values: ArrayLike, remedy: str = "numbers, in rows of equal length"
) -> Floats:
    """Convert an argument to an array, and refuse text, objects or rows of unequal length."""
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        kind = type(values).__name__
        raise ECGError(f"{name} ({kind}) is not an array of numbers; give {remedy}.") from None


def as_number(name: str, value: ArrayLike) -> float:
    """Convert an argument to one number."""
    values = as_floats(name, value)
    if values.size != 1:
        raise ECGError(f"{name} has shape {values.shape}; give one number.")
    return values.item()


def as_broadcastable(name: str, values: ArrayLike, shape: tuple[int, ...], advice: str) -> Floats:
    """Convert an argument to an array that NumPy can combine with one of `shape`."""
    array = as_floats(name, values)
    try:
        np.broadcast_shapes(array.shape, shape)
    except ValueError:
        raise ECGError(f"{name} has shape {array.shape}; {advice}.") from None
    return array


def check_count(name: str, value: object, least: int) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if not isinstance(value, int | np.integer) or value < least:
        raise ECGError(f"{name} is {value!r}; give a whole number from {least}.")


def with_defaults(function: Callable[..., Any], settings: dict[str, Any]) -> dict[str, Any]:
    """Complete settings from a function's own defaults, so they can be checked before a run."""
    parameters = inspect.signature(function).parameters
    defaults = {name: p.default for name, p in parameters.items() if name not in _NOT_SETTINGS}
    for name in settings:
        check_option("a setting", name, defaults)
    return defaults | settings
