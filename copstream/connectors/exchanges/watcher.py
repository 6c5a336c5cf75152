"""Keeps ccxt watching an exchange's trades, and hands on each one that it parses."""

import asyncio
import time
from collections.abc import Sequence
from itertools import takewhile
from typing import Any, NamedTuple

from copstream.base.system.extras import require
from copstream.connectors.exchanges.address import errors, hint, known_symbols
from copstream.connectors.listener import Listener
from copstream.errors import SettingsError

ccxt = require("ccxt.pro", "ccxt")

_FIELDS = ("symbol", "id", "timestamp", "price", "amount", "side")
_TRADE_BYTES = 500
_HASHED_IDS = ("hyperliquid",)  # whose ids are numbers, but say nothing of the order


class Trades(NamedTuple):
    """The trades of one message, oldest first."""

    trades: list[dict[str, Any]]
    arrived: int


class Break(NamedTuple):
    """A lost connection.

    The watcher waits until the run sets `pause`, then sleeps that many seconds.
    """

    error: Exception
    pause: list[float]


def exchange_class(name: str) -> Any:
    if name not in ccxt.exchanges:
        raise SettingsError(f"ccxt streams no exchange {name!r}{hint(name, ccxt.exchanges)}")
    return getattr(ccxt, name)


def _in_order(trades: list[dict[str, Any]], ids_rise: bool) -> list[dict[str, Any]]:
    """Sort trades oldest first.

    Some exchanges send them newest first, and several in one millisecond.
    """
    if ids_rise and all(str(trade["id"]).isdecimal() for trade in trades):
        return sorted(trades, key=lambda trade: (trade["timestamp"] or 0, int(trade["id"])))
    times = [trade["timestamp"] or 0 for trade in trades]
    return trades[::-1] if times[0] > times[-1] else trades


class Watcher(Listener[Trades | Break | None]):
    """Queues trades and disconnections. It queues None once the markets are loaded.

    `watch_trades` hands over only what is in a short cache while its caller waits. So it is called
    for the subscription and the errors, and the trades are taken from the cache after each message.
    """

    def __init__(self, name: str, symbols: Sequence[str], config: dict[str, Any]) -> None:
        super().__init__("ccxt")
        self._kind, self._symbols, self._config = exchange_class(name), symbols, config
        self._ids_rise = name not in _HASHED_IDS
        self._newest: dict[str, Any] = {}  # the last trade taken from each cache
        self._broken = asyncio.Event()
        self.connected_at = 0  # when the newest connection opened, or 0 while there is none

    def _exchange(self) -> Any:
        exchange = self._kind(self._config)
        if not exchange.has.get("watchTrades"):
            raise SettingsError(f"ccxt cannot stream the trades of {exchange.id}")
        # Later releases of ccxt put `route_message` before `handle_message`.
        entry = "route_message" if hasattr(exchange, "route_message") else "handle_message"
        handle, on_close, on_error = getattr(exchange, entry), exchange.on_close, exchange.on_error

        def on_message(client: Any, message: Any) -> None:
            try:
                handle(client, message)
            except Exception as error:  # otherwise ccxt would stop reading silently
                client.on_error(error)
            self._collect(exchange.trades)

        def ended(original: Any) -> Any:
            def call(client: Any, cause: Any) -> None:
                original(client, cause)
                lost = errors.NetworkError("the connection is lost")
                self._fail(cause if isinstance(cause, Exception) else lost)

            return call

        def on_connected(*arguments: Any, original: Any = exchange.on_connected) -> None:
            original(*arguments)
            self.connected_at = time.time_ns()

        setattr(exchange, entry, on_message)
        exchange.on_connected = on_connected
        exchange.on_close, exchange.on_error = ended(on_close), ended(on_error)
        return exchange

    def _fail(self, error: Exception) -> None:
        if not self._broken.is_set():
            self._error, self.connected_at = error, 0
            self._broken.set()

    def _collect(self, caches: dict[str, Any]) -> None:
        for name, cache in caches.items():
            newest = self._newest.get(name)
            if cache and cache[-1] is not newest:
                self._newest[name] = cache[-1]
                fresh = list(takewhile(lambda trade: trade is not newest, reversed(cache)))  # noqa: B023
                trades = [{field: each.get(field) for field in _FIELDS} for each in fresh[::-1]]
                trades = _in_order(trades, self._ids_rise)
                self.put(Trades(trades, time.time_ns()), _TRADE_BYTES * len(trades))
        while self.is_full:  # blocking the loop is the only backpressure
            time.sleep(0.01)

    async def listen(self) -> None:
        asyncio.get_running_loop().set_exception_handler(self._on_stray_error)
        exchange = self._exchange()
        try:
            await exchange.load_markets()
            symbols = known_symbols(exchange, self._symbols)
            self.put(None)
            while True:
                self._broken.clear()
                tasks = [asyncio.create_task(self._watch(exchange, each)) for each in symbols]
                try:
                    await self._broken.wait()
                finally:
                    for task in tasks:
                        task.cancel()
                    await asyncio.gather(*tasks, return_exceptions=True)
                await asyncio.gather(*(each.close() for each in exchange.clients.values()))
                exchange.clients.clear()
                self.put(pause := Break(self._error, []))
                while not pause.pause:
                    await asyncio.sleep(0.02)
                await asyncio.sleep(pause.pause[0])
        finally:
            await exchange.close()

    def _on_stray_error(self, _loop: Any, context: dict[str, Any]) -> None:
        """Reconnect after an error in a callback, which ends the reading.

        An error in an unawaited task does not end it.
        """
        if "handle" in context and isinstance(error := context.get("exception"), Exception):
            self._fail(error)

    async def _watch(self, exchange: Any, symbol: str) -> None:
        try:
            while True:
                await exchange.watch_trades(symbol)
        except Exception as error:
            self._fail(error)
