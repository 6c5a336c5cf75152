"""Optional dependencies."""

from importlib import import_module
from typing import Any

from copstream.errors import CopstreamError


class MissingExtraError(CopstreamError, ImportError):
    pass


def require(module: str, extra: str) -> Any:
    """Import an optional module, or raise an error that gives the command to install it."""
    try:
        return import_module(module)
    except ModuleNotFoundError:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}, which is not installed; "
            f'in a clone of copstream, run: pip install ".[{extra}]"'
        ) from None
