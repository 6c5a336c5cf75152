"""Removes secrets from a service's messages before they are logged."""

import re
from collections.abc import Iterable
from urllib.parse import unquote

_LONGEST = 200  # characters
_SHORTEST_TOKEN = 4


def one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


class Redactor:
    """Masks secrets and every part of an address, because an error page may quote the request."""

    def __init__(self, address: str, secrets: Iterable[str] = ()) -> None:
        spellings = f"{address}/{unquote(address)}"
        parts = re.split(r"[/?&=:@#]", spellings) + re.split(r"[^\w-]", spellings)
        hidden = {part for part in parts if len(part) >= _SHORTEST_TOKEN} | set(secrets)
        self._hidden = sorted(filter(None, hidden), key=len, reverse=True)

    def __call__(self, text: str) -> str:
        for secret in self._hidden:
            text = text.replace(secret, "***")
        return " ".join(one_line(text).split())[:_LONGEST]
