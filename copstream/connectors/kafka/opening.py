"""Picks the source and the sink that a Kafka address stands for."""

from copstream.connectors.endpoint import Endpoint
from copstream.connectors.kafka.cluster import Cluster
from copstream.connectors.kafka.sink import KafkaSink, KafkaTransport, topic_of
from copstream.connectors.kafka.source import KafkaSource
from copstream.connectors.kafka.topics import TopicSource
from copstream.connectors.kafka.worker import TransactionalSink, Worker
from copstream.errors import CopstreamError, SettingsError
from copstream.ports import Sink
from copstream.runtime.delivery.transport import Transport
from copstream.runtime.options import Options
from copstream.runtime.source import RecordSource


def open_source(endpoint: Endpoint, options: Options) -> TopicSource:
    cluster, group = Cluster(endpoint), options.running.group
    return Worker(cluster, options, group) if group else KafkaSource(cluster, options)


def open_sink(endpoint: Endpoint, source: RecordSource) -> Sink | Transport:
    topic = topic_of(endpoint)

    def input_on(cluster: Cluster) -> str | None:
        """Return a topic of the source, if the source is on the same cluster."""
        if not isinstance(source, TopicSource) or cluster.identity() != source.cluster.identity():
            return None
        if topic in source.cluster.topics:
            raise SettingsError(f"{endpoint} is the source, and cannot be a sink too")
        return source.cluster.topics[0]

    def reach() -> KafkaSink:
        cluster = Cluster(endpoint)
        return KafkaSink(cluster, like=input_on(cluster))

    if isinstance(source, TopicSource):
        try:
            is_beside = input_on(Cluster(endpoint))
            if is_beside and isinstance(source, Worker) and not source.running.check:
                return TransactionalSink(source, topic)
        except CopstreamError as error:
            # Another cluster that is down is waited for, like any other sink.
            ours = endpoint.is_on_server_of(source.cluster.endpoint)
            if ours or isinstance(error, SettingsError):
                raise
    return KafkaTransport(endpoint, reach)
