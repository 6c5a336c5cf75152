"""The command `feed`, which replays files into a Kafka topic."""

from typing import TYPE_CHECKING

import click

from copstream.base.settings.table import KAFKA
from copstream.cli.help import Command
from copstream.cli.options import flag, flags_of, general_flags, with_options
from copstream.errors import SettingsError

if TYPE_CHECKING:
    from copstream.base.records import Records
    from copstream.connectors.kafka.sink import KafkaSink
    from copstream.runtime.options import Options


@click.command(cls=Command, short_help="Replay files into a Kafka topic.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.argument("topic", metavar="kafka://HOST:PORT/TOPIC")
@flags_of("feed")
@flag(
    "--partitions",
    "N",
    "The topic's partitions, if it must be made.",
    group=KAFKA,
    default=4,
    type=click.IntRange(1),
)
@general_flags
@with_options()
def feed(files: tuple[str, ...], topic: str, options: "Options", partitions: int) -> None:
    """Send each value of FILE to a topic as {"value": ..., "time": ...}, keyed by its series."""
    from contextlib import closing
    from dataclasses import replace

    from copstream.app.history import read_records
    from copstream.cli.progress import progress
    from copstream.connectors.endpoint import Endpoint
    from copstream.connectors.kafka.cluster import Cluster
    from copstream.connectors.kafka.sink import KafkaSink
    from copstream.connectors.registry import is_address

    if not is_address(topic) or (endpoint := Endpoint.parse(topic)).family != "KAFKA":
        raise SettingsError("the last argument must be kafka://HOST:PORT/TOPIC")
    with closing(
        KafkaSink(Cluster(replace(endpoint, options=options.running.kafka_option)), partitions)
    ) as sink:
        try:
            read_records(files, options, lambda records: _send(records, sink), progress)
        finally:
            sink.flush()


def _send(records: "Records", sink: "KafkaSink") -> None:
    import msgspec

    from copstream.base.times import iso

    records = records.one_value_each()
    names = ("value", "high", "low") if records.has_ranges else ("value",)
    for row, values in enumerate(records.values.tolist()):
        fields = dict(zip(names, values, strict=True))
        time = {} if records.times is None else {"time": iso(int(records.times[row]))}
        sink.send((records.key(row) or "").encode(), msgspec.json.encode({**fields, **time}))
