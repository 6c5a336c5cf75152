"""A worker's one transactional writer.

Its id is named after the worker's first partition. Safety does not rest on that, for the broker
refuses the offsets of a past generation. But the id is then known to whoever takes that partition
over, who ends a dead worker's open transaction at once, and need not wait for it to time out.
"""

import contextlib
from collections.abc import Iterable, Iterator

from copstream.connectors.kafka.clients.port import TIMEOUT, Message, Term, Writer
from copstream.connectors.kafka.cluster import Cluster
from copstream.connectors.kafka.partition import Commit, Partition

_ENOUGH = 2.0  # seconds of work, after which further partitions get a transaction of their own


class Transactions:
    def __init__(self, cluster: Cluster, group: str) -> None:
        self._cluster, self._group = cluster, group
        self.name = ""  # of the partition that names the id
        self._writer: Writer | None = None
        self._in_doubt: set[str] = set()  # its own former ids, which may have a transaction open

    def open(self, name: str, former: Iterable[str]) -> None:
        """Open a writer under `name`, after fencing the ids that `former` owners used."""
        for other in {*former, *self._in_doubt} - {name}:
            self._fenced(other).close()
            self._in_doubt.discard(other)
        if self._writer is None or name != self.name:
            self.close()
            self._writer, self.name = self._fenced(name), name
        self._in_doubt.clear()

    def _fenced(self, name: str) -> Writer:
        writer = self._cluster.client.writer(f"copstream-{self._group}-{name}")
        with contextlib.ExitStack() as failing:
            failing.callback(writer.close)
            writer.fence()
            failing.pop_all()
        return writer

    def commit(self, plans: Iterable[tuple[Partition, Commit]], term: Term) -> None:
        """Commit each partition's events, state and offset. After an error, call `open` again."""
        assert self._writer is not None
        for lot in _in_batches(plans):
            messages = [message for _, plan in lot for message in (*plan.events, *plan.state)]
            offsets = {held.place: plan.committed for held, plan in lot}
            with contextlib.ExitStack() as failing:
                failing.callback(self.close)
                failing.callback(self._in_doubt.add, self.name)
                self._writer.transact(messages, offsets, term, TIMEOUT + 10 * _seconds(messages))
                failing.pop_all()
            for held, _ in lot:
                held.settle(at_once=True)

    def close(self) -> None:
        if self._writer:
            writer, self._writer = self._writer, None
            writer.close()


def _seconds(messages: list[Message]) -> float:
    """Estimate how long the messages take to send."""
    return len(messages) / 20_000 + sum(len(message.value or b"") for message in messages) / 2e7


def _in_batches(
    plans: Iterable[tuple[Partition, Commit]],
) -> Iterator[list[tuple[Partition, Commit]]]:
    lot, seconds = [], 0.0
    for held, plan in plans:
        lot.append((held, plan))
        seconds += _seconds(plan.events) + _seconds(plan.state)
        if seconds > _ENOUGH:
            yield lot
            lot, seconds = [], 0.0
    if lot:
        yield lot
