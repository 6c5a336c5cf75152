"""Polls the input topics' metadata on a thread, so that a slow broker never blocks the loop."""

import logging
import threading
from collections.abc import Mapping

from copstream.connectors.kafka.clients.port import END, Admin, ClientError, Place, Topic
from copstream.connectors.kafka.cluster import Cluster
from copstream.runtime.outage import Outage

log = logging.getLogger("copstream")

_EVERY = 1.0  # seconds


class MissingTopicError(ClientError):
    def __init__(self, name: str) -> None:
        hint = "`copstream feed` makes and fills one"
        super().__init__(
            "missing", f"there is no topic {name}, or this login may not see it; {hint}"
        )


def look(admin: Admin, names: list[str]) -> tuple[dict[str, Topic], dict[Place, int]]:
    """Return the topics, and the offset at which each partition's committed messages end."""
    topics = {}
    for name in names:
        if (topic := admin.topic(name)) is None:
            raise MissingTopicError(name)
        topics[name] = topic
    places = [Place(name, n) for name, each in topics.items() for n in range(len(each.in_sync))]
    return topics, admin.offsets(places, END, True)


class Lookout:
    """Tracks the topics and their end offsets. It also reports outages, which the clients hide."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        with cluster.starting() as admin:
            for name in cluster.topics:
                if admin.topic(name) is None:
                    raise MissingTopicError(name)
            self.topics, self.ends = cluster.patiently(lambda: look(admin, cluster.topics))
        self.outage = Outage(cluster.endpoint)
        self._to_show: tuple[str, Mapping[Place, int]] | None = None
        self._shown: tuple[str, Mapping[Place, int]] | None = None
        self._has_warned = False
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def show(self, group: str, offsets: Mapping[Place, int]) -> None:
        """Commit offsets in the background, only for tools that monitor lag."""
        self._to_show = group, offsets

    def _run(self) -> None:
        while not self._closed.wait(_EVERY) or self._to_show != self._shown:
            try:
                with self._cluster.admin() as admin:
                    while not self._closed.is_set():
                        self.topics, self.ends = look(admin, self._cluster.topics)
                        self.outage.over()
                        self._commit(admin)
                        self._closed.wait(_EVERY)
                    self._commit(admin)
                return
            except ClientError as error:
                if self._closed.is_set():
                    return
                self.outage.failed(self._cluster.reason(error))

    def _commit(self, admin: Admin) -> None:
        wanted = self._to_show
        if wanted and wanted != self._shown:
            try:
                admin.commit(*wanted)
                self._shown = wanted
            except ClientError as error:
                if error.is_permanent and not self._has_warned:
                    self._has_warned = True
                    log.info("lag tools will not see this run: the group %s: %s", wanted[0], error)

    def close(self) -> None:
        self._closed.set()
        self._thread.join(2.0)
        self.outage.failures = 0
