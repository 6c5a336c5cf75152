"""Picks the source and the sink that a Kafka address stands for."""

from copstream.connectors.endpoint import Endpoint
from copstream.connectors.kafka.client import Cluster
from copstream.connectors.kafka.sink import KafkaTransport
from copstream.connectors.kafka.source import KafkaSource
from copstream.connectors.kafka.worker import TransactionalSink, Worker
from copstream.errors import CopstreamError, SettingsError
from copstream.ports import Sink
from copstream.runtime.options import Options
from copstream.runtime.source import RecordSource
from copstream.runtime.transport import Transport


def open_source(endpoint: Endpoint, options: Options) -> KafkaSource:
    cluster, group = Cluster(endpoint), options.running.group
    return Worker(cluster, options, group) if group else KafkaSource(cluster, options)


def open_sink(endpoint: Endpoint, source: RecordSource) -> Sink | Transport:
    def shares_cluster(cluster: Cluster) -> bool:
        if not isinstance(source, KafkaSource) or cluster.identity() != source.cluster.identity():
            return False
        if cluster.topic == source.topic:
            raise SettingsError(f"{endpoint} is the source, and cannot be a sink too")
        return True

    def reach() -> Cluster:
        shares_cluster(cluster := Cluster(endpoint))
        return cluster

    if isinstance(source, KafkaSource):
        try:
            if shares_cluster(Cluster(endpoint)) and isinstance(source, Worker):
                return TransactionalSink(source, endpoint.topic)
        except CopstreamError as error:
            # Another cluster that is down is waited for, like any other sink.
            ours = endpoint.is_on_server_of(source.cluster.endpoint)
            if ours or isinstance(error, SettingsError):
                raise
    return KafkaTransport(endpoint, reach)
