"""The interface to a Kafka client. Every call ends in bounded time, or raises `ClientError`."""

import contextlib
import queue
import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from copstream.connectors.kafka.login import Login
from copstream.connectors.kafka.web import ServiceDownError

T = TypeVar("T")

TIMEOUT = 8.0  # seconds
POLL = 1000  # messages: more fall out of the cache, and burden the garbage collector
LARGE = 900_000  # bytes
_PERMANENT = "authoriz|authenticationfailed|toolarge|unsupported|incompatible|invalidtopic|codec"


class Place(NamedTuple):
    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic}, partition {self.number}"


class Fetched(NamedTuple):
    """Messages of one partition, as columns."""

    offsets: list[int]
    keys: list[bytes | None]
    values: list[bytes | None]
    stamps: list[int]  # in milliseconds

    def part(self, start: int, end: int | None = None) -> "Fetched":
        return Fetched._make(column[start:end] for column in self)


def with_schema_headers(
    fetched: Fetched, headers: Sequence[Sequence[tuple[str, bytes | None]] | None]
) -> Fetched:
    """Put the schema ids that messages carry in headers before their keys and values.

    Such a header holds the very bytes that Confluent's framing otherwise puts there.
    """
    for row, each in enumerate(headers):
        if each:
            named = dict(each)
            for name, column in ("key", fetched.keys), ("value", fetched.values):
                if (frame := named.get(f"__{name}_schema_id")) and column[row] is not None:
                    column[row] = frame + (column[row] or b"")
    return fetched


class Message(NamedTuple):
    topic: str
    value: bytes | None
    key: bytes
    partition: int | None = None  # None: by the key, as Kafka's own producer does
    headers: list[tuple[str, bytes]] | None = None


class Topic(NamedTuple):
    id: str  # empty if the broker is too old to tell
    replicas: int
    in_sync: list[int]  # the number of in-sync replicas of each partition


class Committed(NamedTuple):
    offset: int
    note: str = ""


class Term(NamedTuple):
    """A worker's partitions in one generation of its group.

    `proof` is the consumer group metadata.
    """

    places: list[Place]
    proof: Any


class ClientError(Exception):
    """An error from a Kafka client. `code` is the client's name for it, in lower case."""

    def __init__(self, code: str, reason: str = "") -> None:
        super().__init__(reason or code)
        self.code = re.sub("[^a-z]", "", code.lower())

    def is_of(self, codes: str) -> bool:
        return re.search(codes, self.code) is not None

    @property
    def is_permanent(self) -> bool:
        """Whether a retry cannot help."""
        return self.is_of(_PERMANENT)

    @property
    def is_too_large(self) -> bool:
        return self.is_of("toolarge")

    @property
    def is_unreachable(self) -> bool:
        return self.is_of("timeout|timedout|connection|transport|brokersdown|nodenotready")


class Admin(ABC):
    @abstractmethod
    def cluster_id(self) -> str: ...

    @abstractmethod
    def topic(self, name: str) -> Topic | None:
        """Describe a topic. Return None if it does not exist or the login may not see it."""

    @abstractmethod
    def settings(self, topic: str) -> dict[str, str]: ...

    @abstractmethod
    def create(self, topic: str, partitions: int, replicas: int, settings: dict[str, str]) -> None:
        """Create a topic. A count of -1 means the broker's default."""

    @abstractmethod
    def offsets(self, places: Collection[Place], at: int, stable: bool) -> dict[Place, int]:
        """Return each partition's offset at `FIRST`, `END` or a time in milliseconds.

        The offset is -1 if no message is as late as that time.

        With `stable`, the end is where the first open transaction starts.
        """

    @abstractmethod
    def committed(
        self, group: str, places: Collection[Place], stable: bool
    ) -> dict[Place, Committed]:
        """Return the group's offsets. With `stable`, wait for open transactions that hold them."""

    @abstractmethod
    def commit(self, group: str, offsets: Mapping[Place, int]) -> None:
        """Commit offsets for a group that has no members."""

    @abstractmethod
    def close(self) -> None: ...


FIRST, END = -2, -1


class Reader(ABC):
    """A consumer that reads from given offsets, outside any group.

    An offset out of range is an error.
    """

    @abstractmethod
    def poll(self, seconds: float) -> dict[Place, Fetched]: ...

    @abstractmethod
    def position(self, place: Place) -> int:
        """Return the offset after the last message returned, or after later transaction markers."""

    @abstractmethod
    def close(self) -> None: ...


class Member(ABC):
    """A member of a consumer group, which receives assignments and reads no messages."""

    @abstractmethod
    def poll(self) -> None:
        """Keep the membership alive and handle rebalances. Call it in a loop."""

    @abstractmethod
    def close(self) -> None: ...


class Writer(ABC):
    """An idempotent producer, which retries until the broker has each message once, in order."""

    @abstractmethod
    def send(self, message: Message) -> None: ...

    @abstractmethod
    def answers(self, seconds: float) -> list[ClientError | None] | None:
        """Flush, and return the error or None for each message sent since the last call.

        Return None instead if the broker has not answered within `seconds`.
        """

    @abstractmethod
    def fence(self) -> None:
        """Fence earlier producers with this transactional id, and end their open transactions."""

    @abstractmethod
    def transact(
        self,
        messages: list[Message],
        offsets: Mapping[Place, Committed],
        term: Term,
        seconds: float,
    ) -> None:
        """Write the messages and commit the offsets in one transaction.

        After an error the outcome is unknown until a new writer calls `fence`.
        """

    @abstractmethod
    def close(self) -> None: ...


class Client(ABC):
    """Creates admin clients, consumers and producers.

    `options` are the user's, under Kafka's dotted names. An unknown one is a `SettingsError`.
    """

    def __init__(
        self, servers: Callable[[], list[str]], login: Login, options: Mapping[str, str]
    ) -> None:
        self.servers, self.login, self.options = servers, login, options
        self.batch_bytes = 1 << 18
        self.reads_schema_headers = False  # whether readers apply `with_schema_headers`

    def fit_batches(self, limit: int) -> None:
        """Keep later writers' batches within a topic's max.message.bytes."""
        self.batch_bytes = min(self.batch_bytes, max(limit * 9 // 10, 1))

    def _require_token(self) -> None:
        """Make an issuer that is down an outage, which a client would take for a wrong login."""
        if self.login.mechanism == "OAUTHBEARER":
            try:
                self.login.token()
            except ServiceDownError as error:
                raise ClientError("no token", f"the token has expired: {error}") from None

    @abstractmethod
    def admin(self) -> Admin: ...

    @abstractmethod
    def reader(self, offsets: Mapping[Place, int], stable: bool) -> Reader:
        """Create a consumer. With `stable` it reads only committed messages."""

    @abstractmethod
    def member(
        self, group: str, topics: list[str], session_ms: int, tell: Callable[[Term | None], None]
    ) -> Member:
        """Join a group.

        `tell` receives each assignment, or None when it is revoked, on any thread.
        """

    @abstractmethod
    def writer(self, transactional_id: str | None = None) -> Writer: ...


def within(seconds: float, job: Callable[[], T]) -> T:
    """Run a call that may hang on a thread, and abandon it with an error after `seconds`."""
    outcomes: queue.SimpleQueue[tuple[Any, Exception | None]] = queue.SimpleQueue()

    def work() -> None:
        try:
            outcomes.put((job(), None))
        except Exception as error:
            outcomes.put((None, error))

    threading.Thread(target=work, daemon=True).start()
    try:
        result, error = outcomes.get(timeout=seconds)
    except queue.Empty:
        raise ClientError("timeout") from None
    if error:
        raise error
    return result  # type: ignore[no-any-return]


def abandon(close: Callable[[], object]) -> None:
    """Close a client without waiting long for a broker that may be gone."""
    with contextlib.suppress(Exception):
        within(2.0, close)
