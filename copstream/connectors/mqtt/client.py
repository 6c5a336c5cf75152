"""A paho-mqtt connection that fails clearly at the start, and afterwards reconnects by itself."""

import secrets
import socket
import threading
from typing import Any

from copstream.base.system.extras import require
from copstream.connectors.endpoint import DownError, Endpoint
from copstream.errors import CopstreamError
from copstream.runtime.outage import Outage

paho = require("paho.mqtt.client", "mqtt")

_IN_FLIGHT = 20_000  # messages that the broker may send before it has acknowledgements
_LARGEST_PACKET = 1 << 28  # bytes, by the protocol
_MOST_UNANSWERED = 65_535  # messages, by the protocol
_OLD_BROKER = 132  # "unsupported protocol version"
_BAD_ID = 133
_BUSY = (136, 137)  # "server unavailable" and "server busy"


def new_client_id() -> str:
    return f"copstream{secrets.token_hex(7)}"


class _Client(paho.Client):  # type: ignore[misc,name-defined]
    failure: str | None = None  # what has ended its thread

    def loop_forever(self, *arguments: Any, **options: Any) -> Any:
        try:
            code = super().loop_forever(*arguments, **options)
        except Exception as error:
            self.failure = f"its client raised {type(error).__name__}"
            return None
        self.failure = f"its client gave up ({paho.error_string(code)})"
        return code


class Connection:
    """Speaks MQTT 5, or 3.1.1 to a broker that knows no other. Its hooks run on paho's thread.

    The broker keeps the session, and queues for it, for `expiry` seconds after a disconnection.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.outage = Outage(endpoint)
        self.client: Any = None
        self.expiry = 0
        self.largest_packet = _LARGEST_PACKET
        self.highest_qos = 2
        self.receive_maximum = _MOST_UNANSWERED
        self._started = False
        self._closing = False
        self._answer: Any = None
        self._answered = threading.Event()

    def prepare(self, client: Any) -> None:
        """Set up the client before it connects. Subclasses override this."""

    def connected(self, session_present: bool) -> None:
        """Handle a successful connection. Subclasses override this."""

    def connect(self, client_id: str, expiry: int) -> None:
        self.expiry = expiry
        self._try(client_id, paho.MQTTv5)
        if self._answer == _OLD_BROKER or (self._answer is None and self._answered.is_set()):
            self._stop_client()
            self._try(client_id, paho.MQTTv311)
        if self._answer is None or self._answer.is_failure:
            self._stop_client()
            hint = f"see {self.endpoint.variable('USERNAME')} and _PASSWORD"
            if self._answer is None:
                reason = "does not answer in MQTT; it may need mqtts://"
                raise DownError(f"{self.endpoint} {reason}", f"it {reason}")
            reason = f"refused the connection: {self._answer}"
            if not self.was_refused:
                raise DownError(f"{self.endpoint} {reason}", f"it {reason}")
            if self._answer == _BAD_ID:
                hint = "see --client-id"
            raise CopstreamError(f"{self.endpoint} {reason}; {hint}")
        self._started = True

    @property
    def was_refused(self) -> bool:
        """Whether the broker refused the connection for a reason other than being busy."""
        return bool(self._answer is not None and self._answer.value not in (0, *_BUSY))

    def _try(self, client_id: str, version: Any) -> None:
        options, session = {}, {"clean_session": not self.expiry}
        if version == paho.MQTTv5:
            properties = paho.Properties(paho.PacketTypes.CONNECT)
            properties.SessionExpiryInterval, properties.ReceiveMaximum = self.expiry, _IN_FLIGHT
            options, session = {"clean_start": not self.expiry, "properties": properties}, {}
        client = self.client = _Client(
            paho.CallbackAPIVersion.VERSION2,
            client_id,
            protocol=version,
            manual_ack=True,
            **session,
        )
        if credentials := self.endpoint.credentials():
            client.username_pw_set(*credentials)
        if tls := self.endpoint.tls():
            client.tls_set_context(tls)
        client.reconnect_delay_set(0.2, 15)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_socket_open = self._on_socket_open
        self.prepare(client)
        self._answer, self._started = None, False
        self._answered.clear()
        self.endpoint.probe()  # paho would wait a minute for a handshake
        try:
            client.connect(*self.endpoint.hosts[0], **options)
        except OSError as error:
            raise self.endpoint.cannot_reach(error) from None
        client.loop_start()
        self._answered.wait(8)

    def _on_socket_open(self, _client: Any, _data: Any, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _on_connect(
        self, _client: Any, _data: Any, flags: Any, reason: Any, properties: Any
    ) -> None:
        self._answer = reason
        if not reason.is_failure:
            self.largest_packet = getattr(properties, "MaximumPacketSize", _LARGEST_PACKET)
            self.highest_qos = getattr(properties, "MaximumQoS", 2)
            self.receive_maximum = getattr(properties, "ReceiveMaximum", _MOST_UNANSWERED)
            self.outage.over()
            self.connected(flags.session_present)
        elif self._started:
            self.outage.failed(f"it refused the connection ({reason})")
        self._answered.set()

    def _on_disconnect(
        self, _client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any
    ) -> None:
        self._answered.set()  # some old brokers just close on a version that they do not know
        if self._started and not self._closing:
            self.outage.failed(f"the connection is lost ({reason})")

    def _stop_client(self, **options: Any) -> None:
        if self.client is not None:
            self.client.disconnect(**options)
            self.client.loop_stop()
            self.client = None

    def disconnect(self, keep_session: bool) -> None:
        self._closing = True
        properties = paho.Properties(paho.PacketTypes.DISCONNECT)
        properties.SessionExpiryInterval = self.expiry if keep_session else 0
        self._stop_client(properties=properties)
