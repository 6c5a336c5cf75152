"""The MQTT sink against what MQTT 5 lets a broker ask for."""

import contextlib
import json
import queue
import select
import socketserver
import threading

from paging import alert, resolved, sending
from paho.mqtt import client as paho
from servers import Mosquitto

QUOTA_EXCEEDED = 151


class StrictBroker(socketserver.ThreadingTCPServer):
    """Takes 10 unanswered messages at most, and refuses the tries whose numbers it is given."""

    daemon_threads = True

    def __init__(self, refused=()):
        super().__init__(("127.0.0.1", 0), _Session)
        self.refused, self.tries, self.taken, self.most_unanswered = refused, 0, [], 0
        self.url = f"mqtt://127.0.0.1:{self.server_address[1]}/t"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Session(socketserver.StreamRequestHandler):
    def packet(self):
        kind, size = self.read(1)[0], 0
        for shift in range(0, 28, 7):
            byte = self.read(1)[0]
            size |= (byte & 127) << shift
            if byte < 128:
                break
        return kind >> 4, self.read(size)

    def read(self, size):
        data = b""
        while len(data) < size:
            if not (more := self.request.recv(size - len(data))):
                raise EOFError
            data += more
        return data

    def handle(self):
        server, answers = self.server, []
        with contextlib.suppress(EOFError, ConnectionError):
            self.packet()
            self.request.sendall(b"\x20\6\0\0\3\x21\0\x0a")  # with a Receive Maximum of 10
            while True:
                if answers and not select.select([self.request], [], [], 0.02)[0]:
                    self.request.sendall(b"".join(answers))
                    answers.clear()
                kind, body = self.packet()
                if kind != 3:
                    continue
                server.tries += 1
                code = QUOTA_EXCEEDED * (server.tries in server.refused)
                if not code:
                    event = json.loads(body[6:])
                    server.taken.append((event["key"], event["type"]))
                answers.append(b"\x40\4" + body[3:5] + bytes([code, 0]))
                server.most_unanswered = max(server.most_unanswered, len(answers))


ALERTS = [alert(f"k{number:02}") for number in range(40)]
TAKEN = [(event.key, "alert") for event in ALERTS]


def test_the_brokers_receive_maximum_is_honoured():
    with StrictBroker() as broker, sending(broker.url, *ALERTS):
        assert broker.taken == TAKEN
        assert broker.most_unanswered <= 10


def test_only_a_refused_message_is_sent_again():
    with StrictBroker([7]) as broker, sending(broker.url, *ALERTS) as sender:
        assert (sender.delivered, broker.tries) == (40, 41)
        assert sorted(broker.taken) == TAKEN


def test_a_full_quota_is_an_outage_and_an_end_does_not_pass_its_alert():
    with StrictBroker([1, 2]) as broker, sending(broker.url, alert("k"), resolved("k")):
        assert broker.taken == [("k", "alert"), ("k", "resolved")]


def test_labels_are_user_properties(tmp_path):
    arrivals, labels = queue.Queue(), {"room": "Küche", "team": "boilers"}
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
    client.on_subscribe = lambda *_: arrivals.put(None)
    client.on_message = lambda _client, _data, message: arrivals.put(message)
    with contextlib.closing(Mosquitto(tmp_path)) as broker:
        client.connect("127.0.0.1", broker.port)
        client.subscribe("t", 1)
        client.loop_start()
        arrivals.get(timeout=30)
        with sending(f"{broker.url}/t", alert("k", labels=labels)):
            message = arrivals.get(timeout=30)
        client.disconnect()
        client.loop_stop()
    assert dict(message.properties.UserProperty) == labels
