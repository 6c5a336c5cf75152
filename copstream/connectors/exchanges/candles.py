"""An exchange's finished candles, as a database with a series for each symbol.

A candle's time is its opening. Bars are those that the trades would give: the close by default, the
high for `:max`, the low for `:min` and all three for `:range`. --value may also name open, high,
low, close or volume.
"""

import logging
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import msgspec

from copstream.base.records import Records
from copstream.base.times import SECOND, iso
from copstream.connectors.databases.port import Database
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.exchanges.address import Address
from copstream.connectors.exchanges.client import MILLISECOND, Client
from copstream.connectors.exchanges.sizes import price_of, rules_of, sizes_for
from copstream.errors import DataError, SettingsError
from copstream.formats.messages import MessageReader
from copstream.runtime.options import Options

log = logging.getLogger("copstream")

SETTLES_IN = 2 * SECOND  # after its end, in which an exchange may still add a trade to a candle
_FIELDS = ("timestamp", "open", "high", "low", "close", "volume")
_STRIDE = 100  # candles. Some exchanges answer for a window of time, and none has a shorter one.


@dataclass
class _Symbol:
    """How far one symbol has been read, within one range."""

    name: str
    asked: int  # where its next page starts
    expected: int  # the time of the candle after the last one that was given
    waiting: deque[list[Any]] = field(default_factory=deque)
    given: int = 0
    first_hole: tuple[int, int] | None = None


class Candles(Database):
    needs_since = has_one_row_a_time = True
    hint = "many exchanges serve only their latest candles, so try a later --since or larger --bars"

    def __init__(self, endpoint: Endpoint, options: Options) -> None:
        given, rules = options.reading, rules_of(options.settings)
        address, self.name = Address(endpoint, given), str(endpoint)
        if given.query or given.table or given.id or given.time not in (None, "timestamp"):
            raise SettingsError("candles take no --query, --table, --id or --time")
        self._price = price_of(rules)
        self.client = Client(address, self.name)
        self.sizes = sizes_for(options.settings, given.step, self.client.timeframes)
        self._size = max(self.sizes)
        self.identity = f"ccxt://{address.exchange} candles of {self.sizes[self._size]}"
        is_price = set(given.values) <= {"price", self._price}
        if not (is_price or given.step) and any(rule.period != self._size for rule in rules):
            raise SettingsError(
                f"these bars are made of several candles of {self.sizes[self._size]}, so --value "
                f"would be a field of one of them; give --step {self.sizes[self._size]} to allow it"
            )
        has_ranges = is_price and any(rule.aggregate == "range" for rule in rules)
        reading = msgspec.structs.replace(
            given,
            value=given.value or ("price",),
            key=given.key or "symbol",
            time="timestamp",
            time_format=None,
            high=given.high or ("high" if has_ranges else None),
            low=given.low or ("low" if has_ranges else None),
        )
        self._reader = MessageReader(f"{endpoint}, candle", reading)
        self._count = 0
        self._given_until: dict[str, int] = {}
        self._warned: set[str] = set()

    def rows(self, since: int | None, until: int) -> Iterator[Records]:
        """A finished candle never changes, so one that has been given is not fetched again."""
        assert since is not None
        return self.of_size(self._size, since, until)

    def of_size(self, size: int, since: int, until: int) -> Iterator[Records]:
        """Yield the candles that lie wholly within the range, and have ended."""
        since += -since % size
        symbols = []
        for name in self.client.symbols():
            start = max(since, self._given_until.get(name, since))
            symbols.append(_Symbol(name, start + -start % size, start))
        starts = [each.expected for each in symbols]
        # A page is asked for even if the exchange's clock was behind, which tells its time anew.
        until = min(until, max(time.time_ns(), self.client.now()) - SETTLES_IN) // size * size
        while symbols and (behind := min(symbols, key=lambda each: each.asked)).asked < until:
            until = self._fetch(behind, size, until)
            yield self._take(symbols, size, min(until, *(each.asked for each in symbols)))
        for symbol, start in zip(symbols, starts, strict=True):
            self._warn_of_holes(symbol, size, (until - start) // size, until)

    def _finished(self, size: int, until: int) -> int:
        return min(until, self.client.now() - SETTLES_IN) // size * size

    def _fetch(self, symbol: _Symbol, size: int, until: int) -> int:
        """Get a page, and return `until`, which is earlier if the exchange's clock says so."""
        start = symbol.asked
        page = self.client.page(symbol.name, self.sizes[size], start)
        for candle in sorted(page, key=lambda candle: candle[0]):
            if (opened := candle[0] * MILLISECOND) % size:
                raise DataError(
                    f"{self.name}: a candle of {self.sizes[size]} opens at {iso(opened)}, so it "
                    "would span two bars; ask for smaller ones with --step, as in --step 1h"
                )
            if opened >= symbol.asked:
                symbol.waiting.append(candle)
                symbol.asked = opened + size
        if symbol.asked == start:
            symbol.asked += min(_STRIDE, self.client.page_size) * size
        return self._finished(size, until)

    def _take(self, symbols: list[_Symbol], size: int, before: int) -> Records:
        """Return the candles before a time that all symbols have reached."""
        found = []
        for symbol in symbols:
            while symbol.waiting and (opened := symbol.waiting[0][0] * MILLISECOND) < before:
                if opened > symbol.expected:
                    symbol.first_hole = symbol.first_hole or (symbol.expected, opened)
                symbol.expected = self._given_until[symbol.name] = opened + size
                symbol.given += 1
                candle = dict(zip(_FIELDS, symbol.waiting.popleft(), strict=False))
                found.append(candle | {"symbol": symbol.name, "price": candle[self._price]})
        for candle in sorted(found, key=lambda candle: candle["timestamp"]):
            self._count += 1
            opened = candle["timestamp"] * MILLISECOND
            candle["timestamp"] = iso(opened)
            self._reader.add(self._count, candle, msgspec.json.encode(candle), None, opened)
        return self._reader.builder.take()

    def _warn_of_holes(self, symbol: _Symbol, size: int, wanted: int, until: int) -> None:
        if symbol.given < wanted and symbol.name not in self._warned:
            self._warned.add(symbol.name)
            start, end = symbol.first_hole or (symbol.expected, until)
            log.warning(
                "%s: the exchange served %s of the %s candles of %s that were asked for; the first "
                "hole is from %s to %s. Some serve only their latest, or none without a trade",
                *(symbol.name, f"{symbol.given:,}", f"{wanted:,}", self.sizes[size]),
                *(iso(start), iso(end)),
            )

    def close(self) -> None:
        self.client.close()


def open_database(endpoint: Endpoint, options: Options) -> Candles:
    return Candles(endpoint, options)
