import contextlib
import socket
from pathlib import Path

import pytest
from topics import Topics, shared_port

from copstream.connectors.kafka.clients import python_internals


class KafkaPythonSocket(socket.socket):
    """A socket that kafka-python opened. Its class name shows in a ResourceWarning."""

    __slots__ = ()


def pytest_collection_modifyitems(items):
    """kafka-python leaves a socket to the garbage collector if it is closed within a handshake."""
    leak = f"ignore:unclosed <{__name__}.{KafkaPythonSocket.__name__}:ResourceWarning"
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.filterwarnings(leak))


@pytest.fixture(autouse=True)
def _mark_the_sockets_of_kafka_python(monkeypatch):
    connect = python_internals.KafkaNetSocket.sock_connect

    def marking_connect(factory, net, sock, *more, **named):
        if type(sock) is socket.socket:
            sock.__class__ = KafkaPythonSocket
        return connect(factory, net, sock, *more, **named)

    monkeypatch.setattr(python_internals.KafkaNetSocket, "sock_connect", marking_connect)


@pytest.fixture
def topics():
    with contextlib.closing(Topics(shared_port())) as topics:
        yield topics


@pytest.fixture
def one():
    """Topics of one partition."""
    with contextlib.closing(Topics(shared_port(), partitions=1)) as topics:
        yield topics
