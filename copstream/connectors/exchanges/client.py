"""Asks an exchange for pages of candles, with a few tries each, and keeps its clock."""

import contextlib
import json
import re
import time
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from typing import Any

from copstream.base.system.extras import require
from copstream.base.times import SECOND
from copstream.connectors.endpoint import DownError
from copstream.connectors.exchanges.address import Address, errors, hint, known_symbols
from copstream.errors import CopstreamError, SettingsError

ccxt = require("ccxt", "ccxt")

MILLISECOND = SECOND // 1000
PAUSES = (0.5, 1.0, 3.0)  # seconds before each further try
_LEAST_SKEW = 3 * SECOND  # an answer's date has whole seconds, and takes time to come
_REFUSAL = re.compile(r"(GET|POST) \S+ 4(?!08|18|29)\d\d ")  # ccxt calls some a network error


class Client:
    def __init__(self, address: Address, name: str) -> None:
        if address.exchange not in ccxt.exchanges:
            advice = hint(address.exchange, ccxt.exchanges)
            raise SettingsError(f"ccxt has no exchange {address.exchange!r}{advice}")
        self._address, self._name = address, name
        self._exchange = exchange = getattr(ccxt, address.exchange)(address.config)
        if not exchange.has.get("fetchOHLCV"):
            raise SettingsError(f"ccxt cannot fetch the candles of {exchange.id}")
        self.timeframes: list[str] = list(exchange.timeframes or ())
        features = ((exchange.features or {}).get("spot") or {}).get("fetchOHLCV") or {}
        self.page_size: int = min(features.get("limit") or 100, 1000)
        self.skew = 0  # by which the exchange's clock is ahead of this machine's

    def now(self) -> int:
        return time.time_ns() + self.skew

    def symbols(self) -> list[str]:
        self._ask(self._exchange.load_markets)
        return known_symbols(self._exchange, self._address.symbols)

    def page(self, symbol: str, timeframe: str, since: int) -> list[list[Any]]:
        """Each candle is its opening millisecond, its open, high, low, close and volume."""

        def fetch() -> Any:
            exchange = self._exchange
            candles = exchange.fetch_ohlcv(symbol, timeframe, since // MILLISECOND, self.page_size)
            if not candles and isinstance(body := exchange.last_http_response, str):
                try:
                    json.loads(body)
                except ValueError:  # ccxt takes a broken answer for an empty page
                    raise errors.NetworkError(f"the answer is no JSON: {body!r:.100}") from None
            return candles

        return list(self._ask(fetch))

    def _ask(self, request: Callable[[], Any]) -> Any:
        pauses = list(PAUSES)
        while True:
            self._exchange.last_response_headers = None
            try:
                answer = request()
            except Exception as error:
                reason = self._address.explain(error)[:1000]
                message = f"cannot read {self._name}: {reason}"
                if not isinstance(error, errors.OperationFailed | OSError) or _REFUSAL.search(
                    reason
                ):
                    raise CopstreamError(message) from None
                if not pauses:
                    raise DownError(message, reason) from None
                time.sleep(pauses.pop(0))
            else:
                self._read_clock(self._exchange.last_response_headers or {})
                return answer

    def _read_clock(self, headers: Any) -> None:
        with contextlib.suppress(KeyError, ValueError):
            skew = int(parsedate_to_datetime(headers["Date"]).timestamp()) * SECOND - time.time_ns()
            self.skew = skew if abs(skew) > _LEAST_SKEW else 0

    def close(self) -> None:
        if self._exchange.session:
            self._exchange.session.close()
