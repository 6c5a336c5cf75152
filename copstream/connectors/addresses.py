"""From the addresses that users give to the sources and sinks behind them."""

import os
import re
import threading
from collections.abc import Sequence

from copstream.connectors.endpoint import Endpoint
from copstream.connectors.files.sink import FileSink, StdoutSink
from copstream.connectors.files.source import FileSource
from copstream.connectors.registry import is_address
from copstream.engine.settings import EVENT_TYPES
from copstream.errors import SettingsError
from copstream.formats.options import ReadOptions
from copstream.ports import Sink, Source
from copstream.runtime.options import RunOptions

Address = str | os.PathLike[str]

# The flags that only one kind of source takes.
_ONLY = {
    "speed": "files",
    "follow": "files",
    "group": "Kafka",
    "stop_at_end": "Kafka",
    "from_latest": "Kafka",
    "subscribe": "WebSocket",
}


def open_source(
    addresses: Sequence[Address], reading: ReadOptions, options: RunOptions, timed: bool
) -> Source:
    """`timed` says that the run cannot do without times."""
    paths = [os.fspath(address) for address in addresses]
    if not paths or (len(paths) > 1 and any(map(is_address, paths))):
        raise SettingsError("give files, or one address, as the source")
    if not is_address(paths[0]):
        refuse_foreign_flags(options, "files")
        return FileSource(paths, reading, options.follow, options.speed, bool(options.state))
    endpoint = Endpoint.parse(paths[0])
    if endpoint.family == "KAFKA":
        from copstream.connectors.kafka.client import Cluster
        from copstream.connectors.kafka.source import KafkaSource
        from copstream.connectors.kafka.worker import Worker

        refuse_foreign_flags(options, "Kafka")
        arguments = (Cluster(endpoint), reading, timed, options.stop_at_end, options.from_latest)
        return Worker(*arguments, options.group) if options.group else KafkaSource(*arguments)
    if endpoint.family == "MQTT":
        from copstream.connectors.mqtt.source import MqttSource

        refuse_foreign_flags(options, "MQTT")
        return MqttSource(endpoint, reading, timed, bool(options.state))
    if endpoint.family == "WS":
        from copstream.connectors.websocket.source import WebSocketSource

        refuse_foreign_flags(options, "WebSocket")
        return WebSocketSource(endpoint, reading, timed, options.subscribe)
    raise SettingsError(f"{endpoint} cannot be a source")


def refuse_foreign_flags(options: RunOptions, kind: str) -> None:
    for name, only in _ONLY.items():
        if getattr(options, name) and only != kind:
            raise SettingsError(f"--{name.replace('_', '-')} is for {only} only")


def split_types(address: Address) -> tuple[frozenset[str] | None, str]:
    """`alert,forecast=WHERE` is a sink for those types of event only."""
    text = os.fspath(address)
    match = re.fullmatch(r"([a-z,]+)=(.+)", text)
    if not match or not isinstance(address, str):
        return None, text
    types = frozenset(match[1].split(","))
    if not types <= set(EVENT_TYPES):
        raise SettingsError(
            f"a sink's types must be among {', '.join(EVENT_TYPES)}, not {match[1]}; "
            "start a file's name with ./ if it holds ="
        )
    return types, match[2]


def open_sink(address: Address, source: Source, options: RunOptions, stop: threading.Event) -> Sink:
    types, where = split_types(address)
    sink = _sink_at(where, source, options, stop)
    sink.types = types or sink.types
    return sink


def _sink_at(where: str, source: Source, options: RunOptions, stop: threading.Event) -> Sink:
    if not is_address(where):
        return StdoutSink() if where == "-" else FileSink(where, append=bool(options.group))
    endpoint = Endpoint.parse(where.removeprefix("slack+"))
    if endpoint.family == "KAFKA":
        return _kafka_sink(endpoint, source)
    if endpoint.family == "MQTT":
        return _mqtt_sink(endpoint, source, stop)
    if endpoint.family == "HTTP":
        from copstream.connectors.webhook.sink import WebhookSink

        return WebhookSink(endpoint, stop, slack=where.startswith("slack+"))
    raise SettingsError(f"{endpoint} cannot be a sink")


def _mqtt_sink(endpoint: Endpoint, source: Source, stop: threading.Event) -> Sink:
    from copstream.connectors.mqtt.client import paho
    from copstream.connectors.mqtt.sink import MqttSink
    from copstream.connectors.mqtt.source import MqttSource

    if (
        isinstance(source, MqttSource)
        and source.endpoint.is_on_server_of(endpoint)
        and paho.topic_matches_sub(re.sub(r"^\$share/[^/]+/", "", source.topic), endpoint.topic)
    ):
        raise SettingsError(
            f"{endpoint} matches the source's topic, so its events would be read back"
        )
    return MqttSink(endpoint, stop)


def _kafka_sink(endpoint: Endpoint, source: Source) -> Sink:
    from copstream.connectors.kafka.client import Cluster
    from copstream.connectors.kafka.sink import KafkaSink
    from copstream.connectors.kafka.source import KafkaSource
    from copstream.connectors.kafka.worker import TransactionalSink, Worker

    cluster = Cluster(endpoint)
    if isinstance(source, KafkaSource) and cluster.identity() == source.cluster.identity():
        if cluster.topic == source.topic:
            raise SettingsError(f"{endpoint} is the source, and cannot be a sink too")
        if isinstance(source, Worker):
            return TransactionalSink(source, cluster.topic)
    return KafkaSink(cluster)
