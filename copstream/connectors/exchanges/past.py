"""--history with a duration: an exchange's candles up to a moment, and its trades from then."""

import logging
from collections.abc import Generator, Iterator
from typing import Any

from copstream.base.records import Records
from copstream.base.times import SECOND, iso
from copstream.connectors.endpoint import DownError, Endpoint
from copstream.connectors.exchanges.candles import SETTLES_IN, Candles
from copstream.connectors.exchanges.source import ExchangeSource
from copstream.errors import DataError, SettingsError
from copstream.runtime.options import Options

log = logging.getLogger("copstream")

_TO_SUBSCRIBE = SECOND // 2  # for each symbol, once the connection is open


class TradesAfterCandles(ExchangeSource):
    """The seam is the first end of a candle at which the feed is already connected.

    Trades wait here until that candle is finished, so each trade counts either in a candle or by
    itself. History counts whole or not at all: nothing is saved until it ends.
    """

    reads_own_history = True

    def __init__(self, endpoint: Endpoint, options: Options, duration: int) -> None:
        super().__init__(endpoint, options)
        given = options.reading
        if given.values not in ((), ("price",)) or given.label_fields - {None, "", "symbol"}:
            raise SettingsError(
                "candles hold only each symbol's prices, so --history with a duration takes no "
                "other field in --value, --key or --where"
            )
        self._candles, self._duration = Candles(endpoint, options), duration
        self._since = options.time_range.since or 0
        self._in_history = self._has_candles = False

    def read(self, position: Any) -> Iterator[Records]:
        if position is not None:
            log.info("the run goes on from its state, so history is not read")
            yield from super().read(position)
            return
        self._in_history, client = True, self._candles.client
        start = max(client.now() - self._duration, self._since)
        reached = yield from self._learn(start, client.now() - SETTLES_IN)
        trades, waiting = super().read(None), list[Records]()
        seam = yield from self._listen(trades, waiting)
        yield from self._learn(max(start, reached), seam)
        if not self._has_candles:
            raise DataError(f"{self.endpoint} has no candles from {iso(start)}; see --history")
        self.start_at(seam)
        self._in_history = False
        yield Records(ends_history=True, position=self.position)
        for records in waiting:
            records.gap, records.position = False, None  # the candles cover those breaks
            yield self.after_start(records)
        yield from trades

    def _learn(self, since: int, until: int) -> Generator[Records, None, int]:
        """Read the largest candles that fit, then smaller ones. Return the time that they reach."""
        for size in self._candles.sizes:
            if (end := until // size * size) <= since:
                continue
            for records in self._fetched(size, since, end):
                self._has_candles |= bool(len(records))
                records.is_history = True
                yield records
            since = end
        return since

    def _fetched(self, size: int, since: int, until: int) -> Iterator[Records]:
        try:
            yield from self._candles.of_size(size, since, until)
        except DownError as error:
            raise DataError(f"history: {error}") from None

    def _listen(
        self, trades: Iterator[Records], waiting: list[Records]
    ) -> Generator[Records, None, int]:
        """Collect trades until the candle before the seam is finished, and return the seam."""
        size, client, seam = min(self._candles.sizes), self._candles.client, 0
        while True:
            if not (records := next(trades)).is_empty():
                waiting.append(records)
            if connected := self._watcher.connected_at:
                ready = connected + client.skew + _TO_SUBSCRIBE * (1 + len(self._address.symbols))
                if seam != (seam := ready + -ready % size):
                    log.info("history ends with the candle that closes at %s", iso(seam))
                if client.now() > seam + SETTLES_IN:
                    return seam
            yield Records()

    def keeps_up(self) -> bool:
        return not self._in_history

    def may_commit(self) -> bool:
        return not self._in_history

    def close(self) -> None:
        super().close()
        self._candles.close()
