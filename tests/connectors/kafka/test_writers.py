"""Both clients against a topic's size limit, a failing token issuer and a stalled thread."""

import contextlib
import json
import os
import platform
import random
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

from copstream import run
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.kafka.clients.port import ClientError, Message
from copstream.connectors.kafka.cluster import Cluster
from copstream.connectors.kafka.sink import KafkaSink
from copstream.connectors.kafka.web import Service, ServiceDownError


@pytest.fixture(params=["kafka-python", "confluent-kafka"])
def client(request, monkeypatch):
    monkeypatch.setenv("COPSTREAM_KAFKA_CLIENT", request.param)


@pytest.fixture
def small(one):
    """A topic that takes 2,000 bytes at once."""
    one.make(one.rejects, 1, **{"max.message.bytes": "2000"})
    return one.rejects


def noise(count, size=100):
    rng = random.Random(0)
    return [rng.randbytes(size) for _ in range(count)]


def answers_to(writer, topic, values):
    with contextlib.closing(writer):
        for value in values:
            writer.send(Message(topic, value, b"k"))
        return [error and error.is_too_large for error in writer.answers(30)]


def test_only_the_message_that_is_too_large_is_refused(one, small, client):
    values = noise(200)
    sink = KafkaSink(Cluster(Endpoint.parse(one.url(small))))
    large = noise(1, 3000)
    answers = answers_to(sink.writer, small, [*large, *values[:100], *large, *values[100:]])
    assert answers == [True, *[None] * 100] * 2
    assert [message.value for message in one.messages(small)] == values


def test_a_refused_batch_is_sent_again_where_the_limit_is_not_known(one, small, client):
    values, writer = noise(50), Cluster(Endpoint.parse(one.url(small))).client.writer()
    assert answers_to(writer, small, values) == [None] * 50
    assert sorted(message.value for message in one.messages(small)) == sorted(values)


@pytest.mark.long
def test_a_group_fits_its_batches_to_its_sink(one, small, client):
    one.send(("k", number % 2) for number in range(200))
    run(one.url(one.input), one.url(small), group=one.group, emit="keypoint", stop_at_end=True)
    events = [json.loads(message.value) for message in one.messages(small)]
    assert events == one.expected(emit="keypoint")["k"]


def test_a_token_serves_until_it_expires_and_then_its_issuer_is_waited_for(client, monkeypatch):
    now, grants = [time.time()], [b'{"access_token": "first", "expires_in": 600}']

    def post(*_):
        if not grants:
            raise ServiceDownError("the issuer answers with the status 503")
        return 200, grants.pop()

    monkeypatch.setattr(Service, "post", post)
    monkeypatch.setattr(
        "copstream.connectors.kafka.login.time", SimpleNamespace(time=lambda: now[0])
    )
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        named = {"MECHANISM": "OAUTHBEARER", "TOKEN_URL": f"http://{address}", "USERNAME": "a"}
        for name, text in (named | {"PASSWORD": "b"}).items():
            monkeypatch.setenv(f"COPSTREAM_KAFKA_{name}", text)
        cluster = Cluster(Endpoint.parse(f"kafka://{address}/t"))
        now[0] += 400
        assert cluster.login.token()[0] == "first"
        if os.environ["COPSTREAM_KAFKA_CLIENT"] == "confluent-kafka":  # it needs a token to be made
            cluster.client.writer().close()
        now[0] += 400
        with pytest.raises(ClientError, match=r"expired.*503") as caught:
            cluster.client.writer()
        assert not caught.value.is_permanent
        assert cluster.login.token_at_any_rate()[1] > now[0]
        grants.append(b'{"access_token": "second"}')
        assert cluster.login.token()[0] == "second"


CLOSE_WHILE_STALLED = """
import os, sys
from confluent_kafka import Producer
from copstream.connectors.kafka.clients.confluent import _Writer

writer = _Writer(Producer({"bootstrap.servers": sys.argv[1]}), None)
pipe = open(os.environ["RESOLV_HOST_CONF"], "w")  # returns once the lookup has begun
writer.close()
os._exit(0)
"""


@pytest.mark.long
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it stalls glibc's resolver")
def test_closing_ends_though_a_name_lookup_never_does(tmp_path):
    """The resolver reads its settings from a pipe that stays empty.

    This also fails if confluent-kafka stops inverting the `blocking` of `purge`.
    """
    os.mkfifo(pipe := tmp_path / "host.conf")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        command = [
            sys.executable,
            "-c",
            CLOSE_WHILE_STALLED,
            f"localhost:{silent.getsockname()[1]}",
        ]
        env = os.environ | {"RESOLV_HOST_CONF": str(pipe)}
        assert subprocess.run(command, env=env, timeout=20, check=False).returncode == 0
