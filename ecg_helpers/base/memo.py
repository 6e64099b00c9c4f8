"""Remember the last result of a costly step, so that the segments of one file can share it."""

from collections.abc import Callable
from typing import Any, TypeVar

from .errors import ECGError

_Value = TypeVar("_Value")


class Memo:
    """The last value of each step, or its error. A copy that is sent to a worker starts empty."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[Any, Any]] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Memo, ()

    def get(self, step: str, arguments: Any, compute: Callable[[], _Value]) -> _Value:
        """Return `compute()`, which is called only if the step last had other arguments."""
        if step not in self._last or self._last[step][0] != arguments:
            self._last.pop(step, None)  # so that two values are never in memory together
            try:
                self._last[step] = arguments, compute()
            except ECGError as error:
                self._last[step] = arguments, type(error)(str(error))
        _, value = self._last[step]
        if isinstance(value, ECGError):
            raise type(value)(str(value))
        return value

    def clear(self) -> None:
        """Let go of every value."""
        self._last.clear()
