"""Internal. From the addresses that users give to the sources and sinks behind them."""

import os
from collections.abc import Sequence

from copstream.errors import SettingsError
from copstream.formats.options import ReadOptions
from copstream.net.endpoint import Endpoint, is_address
from copstream.ports import Sink, Source
from copstream.runtime.options import RunOptions
from copstream.sinks.jsonl import FileSink, StdoutSink
from copstream.sources.files import FileSource

Address = str | os.PathLike[str]

# The flags that only one kind of source takes.
_ONLY = {
    "speed": "files",
    "follow": "files",
    "group": "Kafka",
    "stop_at_end": "Kafka",
    "from_latest": "Kafka",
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
        from copstream.group.worker import Worker
        from copstream.net.kafka import Cluster
        from copstream.sources.kafka import KafkaSource

        refuse_foreign_flags(options, "Kafka")
        arguments = (Cluster(endpoint), reading, timed, options.stop_at_end, options.from_latest)
        return Worker(*arguments, options.group) if options.group else KafkaSource(*arguments)
    raise SettingsError(f"{endpoint} cannot be a source")


def refuse_foreign_flags(options: RunOptions, kind: str) -> None:
    for name, only in _ONLY.items():
        if getattr(options, name) and only != kind:
            raise SettingsError(f"--{name.replace('_', '-')} is for {only} only")


def open_sink(address: Address, source: Source, options: RunOptions) -> Sink:
    path = os.fspath(address)
    if not is_address(path):
        return StdoutSink() if path == "-" else FileSink(path, append=bool(options.group))
    endpoint = Endpoint.parse(path)
    if endpoint.family == "KAFKA":
        return _kafka_sink(endpoint, source)
    raise SettingsError(f"{endpoint} cannot be a sink")


def _kafka_sink(endpoint: Endpoint, source: Source) -> Sink:
    from copstream.group.worker import TransactionalSink, Worker
    from copstream.net.kafka import Cluster
    from copstream.sinks.kafka import KafkaSink
    from copstream.sources.kafka import KafkaSource

    cluster = Cluster(endpoint)
    if isinstance(source, KafkaSource) and cluster.identity() == source.cluster.identity():
        if cluster.topic == source.topic:
            raise SettingsError(f"{endpoint} is the source, and cannot be a sink too")
        if isinstance(source, Worker):
            return TransactionalSink(source, cluster.topic)
    return KafkaSink(cluster)
