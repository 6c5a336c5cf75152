"""A source's server that is down at the start is waited for only with a state folder."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from command import free_port, wait_for
from paho.mqtt import publish
from runs import ListSink
from servers import Mosquitto
from websockets.sync.server import serve

from copstream import CopstreamError, run

EVERY_VALUE = {"keypoints": "none", "emit": "keypoint"}


@contextlib.contextmanager
def waiting(address, state, caplog):
    """Start a run, and give its sink once it says that it waits."""
    sink, stop = ListSink(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(run, address, sink, state=state, stop=stop, **EVERY_VALUE)
        try:
            wait_for(lambda: "waiting for it" in caplog.text or result.done())
            assert not result.done(), result.exception()
            yield sink
        finally:
            stop.set()
        result.result()


@pytest.mark.parametrize("scheme", ["mqtt", "ws", "kafka"])
def test_without_state_it_is_an_error(scheme):
    with pytest.raises(CopstreamError, match=r"cannot (reach|connect)"):
        run(f"{scheme}://127.0.0.1:{free_port()}/t", ListSink())


def test_mqtt_is_read_once_it_is_up(tmp_path, caplog):
    caplog.set_level("INFO", "copstream")
    with contextlib.closing(Mosquitto(tmp_path)) as broker:
        broker.close()
        with waiting(f"{broker.url}/t", tmp_path / "state", caplog) as sink:
            broker.start()
            wait_for(lambda: "listening" in caplog.text)
            publish.single("t", "7", 1, hostname="127.0.0.1", port=broker.port)
            assert wait_for(lambda: sink.events)[0].value == 7


def test_a_websocket_is_read_once_it_is_up(tmp_path, caplog):
    def feed(connection):
        connection.send("7")
        list(connection)

    port = free_port()
    with (
        contextlib.ExitStack() as later,
        waiting(f"ws://127.0.0.1:{port}", tmp_path, caplog) as sink,
    ):
        server = later.enter_context(serve(feed, "127.0.0.1", port))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        assert wait_for(lambda: sink.events)[0].value == 7


def test_the_wait_for_kafka_can_be_stopped(tmp_path, caplog):
    with (
        pytest.raises(CopstreamError, match="cannot reach"),
        waiting(f"kafka://127.0.0.1:{free_port()}/t", tmp_path, caplog),
    ):
        pass
