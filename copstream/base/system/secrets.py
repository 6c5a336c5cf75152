"""Passwords and tokens, which come from the environment."""

import os
from pathlib import Path

from copstream.errors import SettingsError


def secret(variable: str) -> str | None:
    """From the variable, or from the file that its twin ending in _FILE names."""
    if path := os.environ.get(f"{variable}_FILE"):
        try:
            return Path(path).read_text(encoding="utf-8-sig").strip("\r\n")
        except (OSError, UnicodeError):
            raise SettingsError(f"cannot read the file in {variable}_FILE") from None
    return os.environ.get(variable) or None
