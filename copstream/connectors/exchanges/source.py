"""An exchange's trades, with a series for each symbol.

The trades of one message are put in order. A trade that comes again after a break is filtered, and
so is a marker with no price and no amount. A break is a gap under --missing.
"""

import logging
import secrets
import time
from collections.abc import Iterator
from typing import Any

import msgspec

from copstream.base.records import Records
from copstream.base.system.lazy import load
from copstream.base.times import NO_TIME
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.exchanges.address import Address, errors
from copstream.connectors.exchanges.watcher import Break, Trades, Watcher
from copstream.connectors.files.chunks import IDLE
from copstream.errors import CopstreamError, StateError
from copstream.formats.messages import MessageReader
from copstream.formats.time_range import TimeRange
from copstream.runtime.history_options import parse_history
from copstream.runtime.options import Options
from copstream.runtime.outage import Outage
from copstream.runtime.source import RecordSource

log = logging.getLogger("copstream")

MOST_REFUSALS = 8
_REFUSALS_COUNT_FOR = 300.0  # seconds


class ExchangeSource(RecordSource):
    """Reads an exchange's trades.

    Trades can be lost while disconnected, so each reconnection is a gap.
    """

    is_live = True
    ends_series = False
    reader: MessageReader

    def __init__(self, endpoint: Endpoint, options: Options) -> None:
        given = options.reading
        self._address = address = Address(endpoint, given)
        reading = msgspec.structs.replace(
            given,
            value=given.value or ("price",),
            key=given.key or "symbol",
            id=given.id or "id",
            time=given.time or "timestamp",
        )
        self.endpoint, self.timed = endpoint, options.needs_times
        self.reader = MessageReader(f"{endpoint}, trade", reading)
        self.position = self._name = f"ccxt://{address.exchange}"
        self._start = NO_TIME  # the trades before it have been counted in candles
        self._watcher = Watcher(address.exchange, address.symbols, address.config)
        self._outage = Outage(endpoint)
        self._count = 0
        self._refused_at: list[float] = []
        self._run = secrets.token_hex(4)

    def read(self, position: Any) -> Iterator[Records]:
        name, _, start = str(position or self._name).partition(" from ")
        if name != self._name:
            raise StateError(f"the state was saved from another source than {self._name}")
        if start:
            self.start_at(int(start))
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
                yield Records(gap=(item or position) is not None, position=self.position)
            yield self._taken()

    def _add(self, message: Trades) -> None:
        self._outage.over()
        for trade in message.trades:
            self._count += 1
            if trade["price"] == 0 and not trade["amount"]:  # a marker, as Binance's futures send
                self.reader.builder.filtered += 1
                continue
            trade["id"] = trade["id"] or f"{self._run}-{self._count}"  # never a duplicate
            trade["timestamp"] = trade["timestamp"] or message.arrived // 10**6
            arrived = message.arrived if self.timed else NO_TIME
            self.reader.add(self._count, trade, msgspec.json.encode(trade), None, arrived)

    def _taken(self) -> Records:
        records = self.reader.builder.take()
        records.live = True
        return self.after_start(records)

    def start_at(self, time: int) -> None:
        self._start, self.position = time, f"{self._name} from {time}"

    def after_start(self, records: Records) -> Records:
        return records if self._start == NO_TIME else TimeRange(self._start).filter(records)

    def _wait_out(self, broken: Break) -> None:
        """Back off after an error.

        An error before the first trade is fatal, unless it is one that passes. Later, a request
        or login that is refused again and again is fatal, even while other symbols still trade.
        """
        if not self._count and not isinstance(broken.error, errors.OperationFailed | OSError):
            raise self._failure(broken.error)
        if isinstance(broken.error, errors.BadRequest | errors.AuthenticationError):
            now = time.monotonic()
            recent = [at for at in self._refused_at if now - at < _REFUSALS_COUNT_FOR]
            self._refused_at = [*recent, now]
            if len(self._refused_at) >= MOST_REFUSALS:
                raise self._failure(broken.error)
        broken.pause.append(self._outage.failed(self._address.explain(broken.error)))

    def _failure(self, error: Exception) -> CopstreamError:
        return CopstreamError(f"cannot read {self.endpoint}: {self._address.explain(error)}")

    def close(self) -> None:
        self._watcher.close()


def open_source(endpoint: Endpoint, options: Options) -> ExchangeSource:
    if (history := parse_history(options.running.history)) and history.duration:
        source: ExchangeSource = load(__package__, "past:TradesAfterCandles")(
            endpoint, options, history.duration
        )
        return source
    return ExchangeSource(endpoint, options)
