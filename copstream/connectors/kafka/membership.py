"""Maintains a worker's group membership on a thread, so that no rebalance waits for the loop."""

import contextlib
import logging
import threading
import time
from functools import partial

from copstream.connectors.kafka.clients.port import ClientError, Term
from copstream.connectors.kafka.cluster import Cluster
from copstream.errors import CopstreamError
from copstream.runtime.outage import Outage

log = logging.getLogger("copstream")

_SESSIONS_MS = (6000, 10_000, 30_000, 60_000, 180_000)  # the first that the broker allows is used
_LONGEST_JOIN = 10.0  # seconds more than two sessions; a frozen coordinator would take minutes
_LONGEST_ABSENCE = 300.0  # seconds that the loop may stand before others get its partitions


class Membership:
    def __init__(self, cluster: Cluster, group: str) -> None:
        self._cluster, self._group = cluster, group
        given = cluster.options.get("session.timeout.ms", "")
        self._sessions = [int(given)] if given.isdecimal() else list(_SESSIONS_MS)
        self._term: Term | None = None
        self._failure: Exception | None = None
        self._member = object()  # identifies the current member; earlier ones are ignored
        self._asked_at = self._unsettled_at = time.monotonic()
        self._outage = Outage(cluster.endpoint)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def term(self) -> Term | None:
        """Return the current assignment, or None during a rebalance."""
        if self._failure:
            raise self._failure
        self._asked_at = time.monotonic()
        return self._term

    def _tell(self, member: object, term: Term | None) -> None:
        if member is self._member:
            if self._term:
                self._unsettled_at = time.monotonic()
            self._term = term

    def _is_wanted(self) -> bool:
        return time.monotonic() - self._asked_at < _LONGEST_ABSENCE and not self._closed.is_set()

    def _run(self) -> None:
        pause = 0.0
        while not self._failure and not self._closed.wait(pause):
            pause = 0.1
            try:
                if self._is_wanted():
                    self._join_group()
            except ClientError as error:
                pause = self._failed(error)
            except Exception as error:
                self._failure = error

    def _join_group(self) -> None:
        cluster, session = self._cluster, self._sessions[0]
        tell, self._unsettled_at = partial(self._tell, self._member), time.monotonic()
        member = cluster.client.member(self._group, cluster.topics, session, tell)
        with contextlib.closing(member):
            try:
                while self._is_wanted():
                    member.poll()
                    if self._term:
                        self._outage.over()
                    elif time.monotonic() - self._unsettled_at > session / 500 + _LONGEST_JOIN:
                        raise ClientError("join", "the group's coordinator does not answer")
            finally:
                self._member, self._term = object(), None

    def _failed(self, error: ClientError) -> float:
        """Handle an error, and return the seconds to wait before joining again."""
        if error.is_of("invalidsessiontimeout"):
            refused = self._sessions.pop(0)
            if not self._sessions:
                self._failure = CopstreamError(
                    f"{self._cluster.endpoint}: the broker refuses a session time-out of {refused} "
                    "ms; give one that it allows with --kafka-option session.timeout.ms=N"
                )
            else:
                log.info("the broker refuses a session of %d s; trying longer", refused // 1000)
            return 0.0
        if error.is_permanent or error.is_of("inconsistentgroup|groupmaxsize"):
            self._failure = self._cluster.failure(error)
            return 0.0
        return min(self._outage.failed(self._cluster.reason(error)), 1.0)

    def close(self) -> None:
        self._closed.set()
        self._thread.join(3.0)
        self._outage.failures = 0
