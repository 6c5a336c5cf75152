"""Picks the source and the sink that a Kafka address stands for."""

import threading

from copstream.connectors.endpoint import Endpoint
from copstream.connectors.kafka.client import Cluster
from copstream.connectors.kafka.sink import KafkaSink
from copstream.connectors.kafka.source import KafkaSource
from copstream.connectors.kafka.worker import TransactionalSink, Worker
from copstream.errors import SettingsError
from copstream.ports import Sink
from copstream.runtime.options import Options
from copstream.runtime.source import RecordSource


def open_source(endpoint: Endpoint, options: Options) -> KafkaSource:
    cluster, group = Cluster(endpoint), options.running.group
    return Worker(cluster, options, group) if group else KafkaSource(cluster, options)


def open_sink(endpoint: Endpoint, source: RecordSource, stop: threading.Event) -> Sink:
    cluster = Cluster(endpoint)
    if isinstance(source, KafkaSource) and cluster.identity() == source.cluster.identity():
        if cluster.topic == source.topic:
            raise SettingsError(f"{endpoint} is the source, and cannot be a sink too")
        if isinstance(source, Worker):
            return TransactionalSink(source, cluster.topic)
    return KafkaSink(cluster)
