"""Kafka on three brokers.

`make trials` starts three brokers, a topic of 16 partitions with 3 replicas, two workers and a
steady feed. Each figure runs from the fault until the messages sent just after it are committed on
every partition. A broker stays dead or frozen until then, and a worker that was frozen or cut off
is let back afterwards. At the end the committed events are compared with a replay of the same
values from a file, and any difference fails the trial.
"""

import contextlib
import tempfile
from pathlib import Path

import broker
from harness import UnavailableError, table
from trial import Brokers, Trial

CLIENTS = "kafka-python", "confluent-kafka"
FAULTS = {
    "A killed broker, the worst of the three": lambda t: max(map(t.killed_broker, range(3))),
    "A frozen broker, the worst of the three": lambda t: max(map(t.frozen_broker, range(3))),
    "Moved leaders, and a worker that leaves": Trial.moved_leaders,
    "A worker cut off by a proxy": Trial.worker_cut_off,
    "A killed worker": Trial.killed_worker,
    "A frozen worker": Trial.frozen_worker,
    "Added partitions with new keys": Trial.added_partitions,
}


def column(client):
    with (
        tempfile.TemporaryDirectory() as name,
        contextlib.closing(Brokers(Path(name))) as brokers,
        Trial(brokers, Path(name), {"COPSTREAM_KAFKA_CLIENT": client}) as trial,
    ):
        for fault in FAULTS.values():
            seconds = fault(trial)
            yield f"{seconds:.0f} s" + ", **missed**" * (seconds > 60)
        yield f"{trial.finish():,}, all equal"


def report():
    if not broker.LIBS.exists():
        raise UnavailableError("Kafka has not been fetched; `make trials` does that")
    rows = zip([*FAULTS, "Events"], *(list(column(client)) for client in CLIENTS), strict=True)
    return table(["Fault (the target is 60 s)", *CLIENTS], rows)
