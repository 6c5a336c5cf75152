"""The real ccxt, against mocks on loopback."""

import json

import pytest
from command import EVERY_VALUE, copstream, free_port, read_line, running
from exchanges import EXCHANGES, START, TRADES, environment, handler
from servers import websocket_server

PRICES = [price for _, _, price in TRADES]


def values_from(name, connections, count, folder, *flags):
    with websocket_server(handler(name, connections)) as url:
        env = environment(folder, name, url)
        with running("run", f"ccxt://{name}/AAA/USD", *EVERY_VALUE, *flags, env=env) as process:
            events = [json.loads(read_line(process.stdout, 90)) for _ in range(count)]
            process.terminate()
            rest, said = process.communicate()
    assert (process.returncode, rest) == (0, b""), said
    assert {event["key"] for event in events} == {"AAA/USD"}
    assert events[0]["time"].startswith("2027-01-15T08:00")
    return [event["value"] for event in events], said.decode()


@pytest.mark.parametrize("name", EXCHANGES)
def test_each_trade_counts_once_and_in_order_across_a_break(name, tmp_path):
    connections = [[TRADES[:2], TRADES[2:5]], [TRADES[3:6], TRADES[6:]]]
    values, said = values_from(name, connections, len(TRADES), tmp_path)
    assert values == PRICES
    assert "waiting for it" in said
    assert "used 8 + missing 0 + filtered 2 + rejected 0" in said
    assert "Traceback" not in said


def test_a_burst_longer_than_the_librarys_cache_loses_nothing(tmp_path):
    trades = [(n, START + n, 1.0 + n) for n in range(1, 4000)]
    values, _ = values_from("okx", [[trades]], len(trades), tmp_path)
    assert values == [price for _, _, price in trades]


def test_a_snapshot_after_a_restart_is_no_news(tmp_path):
    state = "--state", tmp_path / "state"
    assert values_from("bitfinex", [[TRADES[:5]]], 5, tmp_path, *state)[0] == PRICES[:5]
    assert values_from("bitfinex", [[TRADES]], 3, tmp_path, *state)[0] == PRICES[5:]


def test_what_is_wrong_at_the_start_is_said(tmp_path):
    def refusing(connection):
        connection.recv()
        connection.send('{"event": "error", "code": "60018", "msg": "no such channel for s3cret"}')
        for _ in connection:
            pass

    with websocket_server(refusing) as url:
        env = environment(tmp_path, "okx", url, apiKey="s3cret")
        for address, status, message in [
            ("ccxt://okx/AAA/USD", 1, "no such channel for ***"),
            ("ccxt://okx/aaausd", 2, "did you mean AAA/USD?"),
            ("ccxt://okex/AAA/USD", 2, "did you mean okx"),
            ("ccxt://okx", 2, "write ccxt://EXCHANGE/SYMBOL"),
        ]:
            assert message in copstream("run", address, env=env, status=status).err


def test_markets_that_cannot_be_loaded_are_an_error_and_the_guard_works(tmp_path):
    rest = {"api": {"rest": f"http://127.0.0.1:{free_port()}"}}
    env = environment(tmp_path, "okx", "", markets=None, urls=rest)
    assert "cannot read ccxt://okx" in copstream("run", "ccxt://okx/A/B", env=env, status=1).err
    assert "reached for localhost" in copstream("run", "ws://localhost:1", env=env, status=97).err
