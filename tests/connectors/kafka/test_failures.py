"""On a broker of their own, which they restart, log in to and reach over a slow link."""

import base64
import contextlib
import json
import shutil
import signal
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import broker
import pytest
import trustme
from cases import walk
from command import copstream, free_port, running, wait_for
from cryptography.hazmat.primitives import serialization
from kafka.errors import KafkaError
from link import SlowLink
from real import absent
from topics import Topics

LOGIN = "org.apache.kafka.common.security.plain.PlainLoginModule required"
OAUTH = (  # it takes any token that is well formed
    "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
    'unsecuredLoginStringClaim_sub="broker";'
)


class OwnBroker:
    def __init__(self, folder):
        self.port, self.tls_port, self.ca_file = free_port(), free_port(), folder / "ca.pem"
        authority = trustme.CA(key_type=trustme.KeyType.RSA)
        authority.cert_pem.write_to_path(self.ca_file)
        issued = authority.issue_cert("127.0.0.1", key_type=trustme.KeyType.RSA)
        key = serialization.load_pem_private_key(
            issued.private_key_pem.bytes(), None
        ).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        (folder / "server.pem").write_bytes(key + issued.cert_chain_pems[0].bytes())
        self.link = SlowLink(free_port())
        settings = {
            "advertised.listeners": f"PLAINTEXT://127.0.0.1:{self.port},"
            f"SECURE://127.0.0.1:{self.tls_port},FAR://127.0.0.1:{self.link.port}",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": folder / "server.pem",
            "group.min.session.timeout.ms": 7000,  # above the first that a worker tries
            "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
            "listener.name.secure.oauthbearer.sasl.jaas.config": OAUTH,
            "listener.name.secure.plain.sasl.jaas.config": f'{LOGIN} user_miner="s3cret";',
        }
        listeners = {"SECURE": (self.tls_port, "SASL_SSL"), "FAR": (self.link.target, "PLAINTEXT")}
        self.broker = broker.Broker(folder, self.port, free_port(), listeners, settings)
        self.start()

    def start(self):
        self.process = self.broker.start()

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    if not broker.LIBS.exists() or not shutil.which("java"):
        absent("Kafka has not been fetched; `make broker` does that")
    own = OwnBroker(tmp_path_factory.mktemp("broker"))
    yield own
    own.kill()
    own.link.close()


def test_tls_and_a_login(own, tmp_path):
    with contextlib.closing(Topics(own.port)) as topics:
        topics.send(("k", value) for value in walk(1, 50))
    (tmp_path / "password").write_text("s3cret\n")
    command = (
        "run",
        f"kafkas://127.0.0.1:{own.tls_port}/{topics.input}",
        "--stop-at-end",
        "--group",
        topics.group,
    )
    trust, user = (
        {"COPSTREAM_KAFKA_CA_FILE": str(own.ca_file)},
        {"COPSTREAM_KAFKA_USERNAME": "miner"},
    )
    assert "certificate is not trusted" in copstream(*command, env=user, status=1).err
    refused = copstream(
        *command, env=trust | user | {"COPSTREAM_KAFKA_PASSWORD": "wr0ng"}, status=1
    ).err
    assert "refused the login" in refused
    assert "wr0ng" not in refused
    result = copstream(
        *command, env=trust | user | {"COPSTREAM_KAFKA_PASSWORD_FILE": str(tmp_path / "password")}
    )
    assert result.events == topics.expected()["k"]


def test_a_token_from_a_variable_or_from_its_issuer(own):
    claims = {"alg": "none"}, {"sub": "miner", "exp": int(time.time()) + 600}
    parts = (base64.urlsafe_b64encode(json.dumps(each).encode()).rstrip(b"=") for each in claims)
    token, asked = b".".join(parts).decode() + ".", []

    class Issuer(BaseHTTPRequestHandler):
        def do_POST(self):
            form = self.rfile.read(int(self.headers["Content-Length"]))
            asked.append((form, self.headers["Authorization"]))
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps({"access_token": token, "expires_in": 600}).encode())

    with (
        contextlib.closing(Topics(own.port)) as topics,
        HTTPServer(("127.0.0.1", 0), Issuer) as issuer,
    ):
        topics.send([("k", 1)])
        threading.Thread(target=issuer.handle_request, daemon=True).start()
        url = f"http://127.0.0.1:{issuer.server_port}/token"
        for way in {"TOKEN": token}, {"TOKEN_URL": url, "USERNAME": "a", "PASSWORD": "b"}:
            named = way | {"MECHANISM": "OAUTHBEARER", "CA_FILE": str(own.ca_file)}
            env = {f"COPSTREAM_KAFKA_{name}": value for name, value in named.items()}
            source = f"kafkas://127.0.0.1:{own.tls_port}/{topics.input}"
            assert "used 1" in copstream("run", source, "--stop-at-end", env=env).err
    assert asked == [(b"grant_type=client_credentials", "Basic YTpi")]


def test_a_worker_far_from_its_broker_finishes_and_resumes(own):
    """A rebalance takes two round trips, and at 35 ms each a poll times out in the second."""
    own.link.delay, values = 0.035, walk(1, 100)
    with contextlib.closing(Topics(own.port, partitions=1)) as topics:
        far = [
            part.replace(topics.server, f"127.0.0.1:{own.link.port}")
            for part in topics.worker("--prefix", "1,3,2", "--stop-at-end")
        ]
        for part in values[:50], values[50:]:
            topics.send(("k", value) for value in part)
            copstream(*far)
        assert topics.events() == topics.expected(prefix="1,3,2")


def test_no_event_is_lost_or_doubled_whatever_happens(own, tmp_path):
    topics, enough, log = Topics(own.port), threading.Event(), tmp_path / "workers.log"
    walks = {f"key{number}": walk(number, 5000) for number in range(24)}

    def produce():
        for step in range(5000):
            topics.send(((key, values[step]) for key, values in walks.items()), flush=False)
            if enough.wait(0.03):
                return

    def progress():
        """Wait until every partition has committed more than had been sent by now."""
        with topics.consumer(topics.input) as consumer:
            ends = consumer.end_offsets(list(consumer.assignment()))

        def caught_up():
            try:
                done = topics.admin.list_group_offsets({topics.group: None})[topics.group]
            except (KafkaError, KeyError):  # the broker has just come back
                return False
            return all(p in done and done[p].offset >= end for p, end in ends.items())

        wait_for(caught_up, 120)

    with contextlib.ExitStack() as stack:
        stack.callback(topics.close)
        errors = stack.enter_context(log.open("ab"))

        def start_worker():
            command = topics.worker("--prefix", "1,3,2", "--minsup", 3, "--window", 100)
            return stack.enter_context(running(*command, stderr=errors))

        def rebalanced(action):
            before = log.read_text().count("has the partitions")
            result = action()
            wait_for(lambda: log.read_text().count("has the partitions") > before, 120)
            progress()
            return result

        feeder = threading.Thread(target=produce)
        feeder.start()
        stack.callback(enough.set)
        first, second = rebalanced(start_worker), rebalanced(start_worker)
        rebalanced(first.kill)
        third = rebalanced(start_worker)
        rebalanced(lambda: second.send_signal(signal.SIGSTOP))
        rebalanced(lambda: second.send_signal(signal.SIGCONT))
        own.kill()
        wait_for(lambda: "waiting for it" in log.read_text())
        own.start()
        time.sleep(1)
        progress()
        rebalanced(third.terminate)
        assert third.wait(60) == 0
        enough.set()
        feeder.join()
        topics.producer.flush()
        progress()
        second.terminate()
        assert second.wait(60) == 0
        assert topics.events() == topics.expected(prefix="1,3,2", minsup=3, window=100)
    assert "Traceback" not in log.read_text()
