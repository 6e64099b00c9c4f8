"""The package's one exception and one warning, and the checks that raise them."""

import importlib
from collections.abc import Collection
from types import ModuleType


class ECGError(ValueError):
    """Input that cannot be used. The message gives the cause and the remedy."""


class ECGWarning(UserWarning):
    """An assumption that was made about the input. The message says how to override it."""


def check_option(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ECGError(f"{name} is {value!r}; choose one of: {', '.join(choices)}.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ECGError(
            f"this needs {module}, which did not import ({error}). "
            f'In the ecg-helpers folder, run: pip install ".[{extra}]"'
        ) from error
