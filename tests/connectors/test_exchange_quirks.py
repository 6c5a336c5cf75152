"""What single exchanges do differently, with the real ccxt against mocks on loopback."""

import contextlib
import itertools
import json
import threading

import pytest
from exchanges import START, hyperliquid_message, market
from servers import websocket_server
from websockets.exceptions import ConnectionClosed

import copstream
from copstream.connectors.exchanges import source
from copstream.errors import CopstreamError
from copstream.runtime.outage import Outage

pytestmark = pytest.mark.long


@pytest.fixture
def run(monkeypatch):
    """Reads from a mock that answers each connection with its messages, up to `count` values."""
    monkeypatch.setattr(Outage, "failed", lambda *_: 0.0)

    def run(name, markets, connections, count):
        waiting, values, stop = iter(connections), [], threading.Event()

        def handle(connection):
            with contextlib.suppress(ConnectionClosed):
                connection.recv()
                for message in next(waiting):
                    connection.send(message)
                for _ in connection:
                    pass

        class Collector(copstream.Sink):
            def write(self, events):
                values.extend(event.value for event in events)
                if len(values) >= count:
                    stop.set()

        with websocket_server(handle) as url:
            urls = {"api": {"ws": url if name == "okx" else {"public": url}}}
            config = {"markets": markets, "urls": urls, "enableRateLimit": False}
            monkeypatch.setenv("COPSTREAM_CCXT_CONFIG", json.dumps(config))
            address = f"ccxt://{name}/{next(iter(markets))}"
            summary = copstream.run(
                address, Collector(), keypoints="none", emit="keypoint", stop=stop
            )
        return values, summary

    return run


def okx_trade(number, price, size=1):
    trade = {"instId": "AAA-USD", "tradeId": str(number), "ts": str(START + number), "side": "buy"}
    data = [trade | {"px": str(price), "sz": str(size)}]
    return json.dumps({"arg": {"channel": "trades", "instId": "AAA-USD"}, "data": data})


def okx_error(code):
    return json.dumps({"event": "error", "code": str(code), "msg": "refused"})


def test_a_marker_with_no_price_and_no_amount_is_filtered(run):
    trades = [okx_trade(1, 7), okx_trade(2, 0, 0), okx_trade(3, 8, 0), okx_trade(4, 9)]
    values, summary = run("okx", market("AAA-USD"), [trades], 3)
    assert (values, summary.filtered, summary.missing) == ([7, 8, 9], 1, 0)


def test_trades_whose_ids_are_hashes_stay_in_their_order(run):
    names = {"id": "0", "symbol": "AAA/USDC:USDC", "base": "AAA", "quote": "USDC", "baseId": "0"}
    swap = names | {"baseName": "AAA", "type": "swap", "swap": True, "spot": False}
    hashes = 981894269203506, 12894269203, 456615105517601
    message = hyperliquid_message([(n, START, 5 + at, 1) for at, n in enumerate(hashes)])
    assert run("hyperliquid", {swap["symbol"]: swap}, [[message]], 3)[0] == [5, 6, 7]


@pytest.fixture
def error_codes(monkeypatch):
    """Gives the mock's codes 91 to 93 a kind of error each."""
    from ccxt.pro import okx

    kinds = source.errors.OperationFailed, source.errors.BadRequest, source.errors.PermissionDenied
    describe = okx.describe
    codes = {"exceptions": {"exact": {str(n): kind for n, kind in enumerate(kinds, 91)}}}
    monkeypatch.setattr(okx, "describe", lambda self: self.deep_extend(describe(self), codes))
    monkeypatch.setattr(source, "MOST_REFUSALS", 3)


def test_an_overload_at_the_start_and_a_passing_refusal_are_waited_out(run, error_codes):
    connections = [[okx_error(91)]] * 3 + [[okx_trade(1, 7), okx_error(92)], [okx_trade(2, 8)]]
    assert run("okx", market("AAA-USD"), connections, 2)[0] == [7, 8]


@pytest.mark.parametrize(("code", "kind"), [(92, "BadRequest"), (93, "PermissionDenied")])
def test_a_lasting_refusal_ends_the_run(run, error_codes, code, kind):
    connections = ([okx_trade(n, n), okx_error(code)] for n in itertools.count(1))
    with pytest.raises(CopstreamError, match=f"cannot read ccxt://okx.*{kind}"):
        run("okx", market("AAA-USD"), connections, 6)
