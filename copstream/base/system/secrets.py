"""Passwords and tokens, which come from the environment."""

import os
from pathlib import Path

from copstream.errors import SettingsError


def secret(variable: str) -> str | None:
    """Read a secret from the file that `<variable>_FILE` names, or else from the variable."""
    if path := os.environ.get(f"{variable}_FILE"):
        try:
            return Path(path).read_text(encoding="utf-8-sig").strip("\r\n")
        except (OSError, UnicodeError):
            raise SettingsError(f"cannot read the file in {variable}_FILE") from None
    return os.environ.get(variable) or None
