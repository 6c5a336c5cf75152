"""What a ccxt:// address names, and ccxt's settings for it."""

import difflib
import json
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

from copstream.base.system.extras import require
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.redaction import Redactor
from copstream.errors import SettingsError
from copstream.formats.options import ReadOptions

errors = require("ccxt.base.errors", "ccxt")

_LOGINS = ("apiKey", "secret", "password", "uid", "token", "privateKey", "login")


class Address:
    def __init__(self, endpoint: Endpoint, reading: ReadOptions) -> None:
        self.exchange = endpoint.hosts[0][0].lower()
        self.symbols = [s.strip() for s in unquote(endpoint.path[1:]).split(",") if s.strip()]
        if not self.symbols or endpoint.login:
            raise SettingsError("write ccxt://EXCHANGE/SYMBOL,SYMBOL, as in ccxt://kraken/BTC/USD")
        if reading.records or reading.format:
            raise SettingsError(
                "ccxt finds the trades itself, so it takes no --records or --format"
            )
        self.config = config = _config(endpoint)
        self._redact = Redactor("", [str(config[name]) for name in _LOGINS if name in config])

    def explain(self, error: Exception) -> str:
        """Describe an error of ccxt's without the login."""
        cause = f" ({error.__cause__})" if error.__cause__ else ""
        return self._redact(f"{type(error).__name__}: {error}{cause}")


def _config(endpoint: Endpoint) -> dict[str, Any]:
    try:
        config = json.loads(endpoint.secret("CONFIG") or "{}")
    except ValueError:
        config = None
    if not isinstance(config, dict):
        raise SettingsError(
            f"{endpoint.variable('CONFIG')} must be a JSON object of ccxt's settings"
        )
    return config


def hint(wrong: str, right: Sequence[str]) -> str:
    alike = difflib.get_close_matches(wrong, right, 3, 0.5)
    return f"; did you mean {' or '.join(alike)}?" if alike else ""


def known_symbols(exchange: Any, symbols: Sequence[str]) -> list[str]:
    """Return ccxt's name for each, once. The exchange's markets must be loaded."""
    names = dict[str, None]()
    for symbol in symbols:
        try:
            names[str(exchange.market(symbol)["symbol"])] = None
        except errors.BadSymbol:
            advice = hint(symbol.upper(), exchange.symbols)
            raise SettingsError(f"{exchange.id} has no symbol {symbol!r}{advice}") from None
    return list(names)
