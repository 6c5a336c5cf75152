"""An exchange's trades, with a series for each symbol."""

import json
import logging
import secrets
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

import msgspec

from copstream.base.records import Records
from copstream.base.times import NO_TIME
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.exchanges.watcher import Break, Trades, Watcher, errors
from copstream.connectors.files.chunks import IDLE
from copstream.connectors.redaction import Redactor
from copstream.errors import CopstreamError, SettingsError, StateError
from copstream.formats.messages import MessageReader
from copstream.runtime.options import Options
from copstream.runtime.outage import Outage
from copstream.runtime.source import RecordSource

log = logging.getLogger("copstream")

_LOGINS = ("apiKey", "secret", "password", "uid", "token", "privateKey", "login")


class ExchangeSource(RecordSource):
    """Reads an exchange's trades.

    Trades can be lost while disconnected, so each reconnection is a gap.
    """

    is_live = True
    ends_series = False
    reader: MessageReader

    def __init__(self, endpoint: Endpoint, options: Options) -> None:
        symbols = [each.strip() for each in unquote(endpoint.path[1:]).split(",") if each.strip()]
        if not symbols or endpoint.login:
            raise SettingsError("write ccxt://EXCHANGE/SYMBOL,SYMBOL, as in ccxt://kraken/BTC/USD")
        given = options.reading
        if given.records or given.format:
            raise SettingsError(
                "ccxt finds the trades itself, so it takes no --records or --format"
            )
        reading = msgspec.structs.replace(
            given,
            value=given.value or ("price",),
            key=given.key or "symbol",
            id=given.id or "id",
            time=given.time or "timestamp",
        )
        self.endpoint, self.timed = endpoint, options.needs_times
        self.reader = MessageReader(f"{endpoint}, trade", reading)
        self._name = f"ccxt://{endpoint.hosts[0][0].lower()}"
        config = _config(endpoint)
        self._redact = Redactor("", [str(config[name]) for name in _LOGINS if name in config])
        self._watcher = Watcher(endpoint.hosts[0][0].lower(), symbols, config)
        self._outage = Outage(endpoint)
        self._count = 0
        self._run = secrets.token_hex(4)

    def read(self, position: Any) -> Iterator[Records]:
        if position not in (None, self._name):
            raise StateError(f"the state was saved from another source than {self._name}")
        self._watcher.start()
        while True:
            try:
                items = self._watcher.take(IDLE)
            except CopstreamError:
                raise
            except Exception as error:
                raise self._failure(error) from None
            for item in items:
                if isinstance(item, Trades):
                    self._add(item)
                    continue
                yield self._taken()
                if item is None:
                    log.info("listening to %s", self.endpoint)
                else:
                    self._wait_out(item)
                yield Records(gap=(item or position) is not None, position=self._name)
            yield self._taken()

    def _add(self, message: Trades) -> None:
        self._outage.over()
        for trade in message.trades:
            self._count += 1
            trade["id"] = trade["id"] or f"{self._run}-{self._count}"  # never a duplicate
            trade["timestamp"] = trade["timestamp"] or message.arrived // 10**6
            arrived = message.arrived if self.timed else NO_TIME
            self.reader.add(self._count, trade, msgspec.json.encode(trade), None, arrived)

    def _taken(self) -> Records:
        records = self.reader.builder.take()
        records.live = True
        return records

    def _wait_out(self, broken: Break) -> None:
        """Back off after an error.

        An error before the first trade is fatal, unless it is a network error.
        """
        if not self._count and not isinstance(broken.error, errors.NetworkError | OSError):
            raise self._failure(broken.error)
        broken.pause.append(self._outage.failed(self._explain(broken.error)))

    def _failure(self, error: Exception) -> CopstreamError:
        return CopstreamError(f"cannot read {self.endpoint}: {self._explain(error)}")

    def _explain(self, error: Exception) -> str:
        cause = f" ({error.__cause__})" if error.__cause__ else ""
        return self._redact(f"{type(error).__name__}: {error}{cause}")

    def close(self) -> None:
        self._watcher.close()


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


def open_source(endpoint: Endpoint, options: Options) -> ExchangeSource:
    return ExchangeSource(endpoint, options)
