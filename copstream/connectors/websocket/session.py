"""The messages sent on each connection, with secrets filled in from the environment."""

import json
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple
from urllib.parse import quote

from copstream.base.system.secrets import secret
from copstream.errors import SettingsError

_VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)\}")


class SessionOptions(NamedTuple):
    """The login, subscriptions and pings of a connection. Durations are in seconds."""

    subscribe: Sequence[str]
    ping: str | None
    ping_every: float
    silence_timeout: float  # of silence before a ping of the protocol, and again for its answer
    login: str | None = None
    login_ok: str | None = None  # a part of the answer that accepts the login

    @property
    def texts(self) -> list[str]:
        return [*self.subscribe, self.ping or "", self.login or ""]


def secrets_in(text: str) -> list[str]:
    return [_value(name) for name in _VARIABLE.findall(text)]


def filled(text: str) -> str:
    """Replace each ${NAME} with its secret.

    It is read each time, so that a token in a file can be renewed.
    """
    is_json = text.lstrip().startswith(("{", "["))
    return _filled(text, lambda value: json.dumps(value)[1:-1] if is_json else value)


def filled_path(path: str) -> str:
    return _filled(path, lambda value: quote(value, safe=""))


def _filled(text: str, escape: Callable[[str], str]) -> str:
    return _VARIABLE.sub(lambda match: escape(_value(match[1])), text)


def _value(name: str) -> str:
    value = secret(name)
    if value is None:
        raise SettingsError(f"${{{name}}} is to be sent, but neither {name} nor {name}_FILE is set")
    return value
