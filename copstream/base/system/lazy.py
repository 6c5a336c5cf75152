"""Imports by name, so that a table can list code without importing it."""

from importlib import import_module
from typing import Any


def load(package: str, reference: str) -> Any:
    """Import `module:name` from a package.

    >>> load("copstream.base", "patterns:rank")([8, 11, 10])
    (1, 3, 2)
    """
    module, _, name = reference.partition(":")
    return getattr(import_module(f"{package}.{module}"), name)
