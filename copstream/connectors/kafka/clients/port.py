"""All that is asked of a Kafka client. Every call ends in bounded time, or raises `ClientError`."""

import contextlib
import queue
import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeVar

from copstream.connectors.kafka.login import Login

T = TypeVar("T")

PATIENCE = 8.0  # seconds
POLL = 1000  # messages: more fall out of the cache, and burden the garbage collector
LARGE = 900_000  # bytes
_LASTING = "authoriz|authenticationfailed|toolarge|unsupported|incompatible|invalidtopic|codec"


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


class Message(NamedTuple):
    topic: str
    value: bytes | None
    key: bytes
    partition: int | None = None  # None: by the key, as Kafka's own producer does


class Topic(NamedTuple):
    id: str  # empty if the broker is too old to tell
    replicas: int
    in_sync: list[int]  # how many replicas of each partition are


class Committed(NamedTuple):
    offset: int
    note: str = ""


class Term(NamedTuple):
    """A worker's partitions in one generation of its group, and the client's proof of that."""

    places: list[Place]
    proof: Any


class ClientError(Exception):
    """`code` is the client's name for it."""

    def __init__(self, code: str, reason: str = "") -> None:
        super().__init__(reason or code)
        self.code = re.sub("[^a-z]", "", code.lower())

    def is_of(self, codes: str) -> bool:
        return re.search(codes, self.code) is not None

    @property
    def is_lasting(self) -> bool:
        """Whether trying again cannot help."""
        return self.is_of(_LASTING)

    @property
    def is_too_large(self) -> bool:
        return self.is_of("toolarge")

    @property
    def is_silence(self) -> bool:
        return self.is_of("timeout|timedout|connection|transport|brokersdown|nodenotready")


class Admin(ABC):
    @abstractmethod
    def cluster_id(self) -> str: ...

    @abstractmethod
    def topic(self, name: str) -> Topic | None:
        """None if there is none, or the login may not see it."""

    @abstractmethod
    def settings(self, topic: str) -> dict[str, str]: ...

    @abstractmethod
    def create(self, topic: str, partitions: int, replicas: int, settings: dict[str, str]) -> None:
        """-1 stands for the broker's default."""

    @abstractmethod
    def offsets(self, places: Collection[Place], at: int, stable: bool) -> dict[Place, int]:
        """`at` is `FIRST`, `END`, or a time in milliseconds, for which -1 means none so late.

        With `stable`, the end is where the first open transaction starts.
        """

    @abstractmethod
    def committed(
        self, group: str, places: Collection[Place], stable: bool
    ) -> dict[Place, Committed]:
        """With `stable`, it waits for any transaction that holds one of these offsets."""

    @abstractmethod
    def commit(self, group: str, offsets: Mapping[Place, int]) -> None:
        """For a group that has no members."""

    @abstractmethod
    def close(self) -> None: ...


FIRST, END = -2, -1


class Reader(ABC):
    """Reads from given offsets, outside any group. One that the broker lacks is an error."""

    @abstractmethod
    def poll(self, seconds: float) -> dict[Place, Fetched]: ...

    @abstractmethod
    def position(self, place: Place) -> int:
        """Past the last message that was given, and perhaps past marks of transactions."""

    @abstractmethod
    def close(self) -> None: ...


class Member(ABC):
    """Takes part in a group, and reads nothing."""

    @abstractmethod
    def poll(self) -> None:
        """Call it again and again."""

    @abstractmethod
    def close(self) -> None: ...


class Writer(ABC):
    """Tries until the broker has taken each message once, in order."""

    @abstractmethod
    def send(self, message: Message) -> None: ...

    @abstractmethod
    def answers(self, seconds: float) -> list[ClientError | None] | None:
        """The error, if any, of each message since the last answers. None if the broker is slow."""

    @abstractmethod
    def fence(self) -> None:
        """End whatever another writer with this transactional id has begun."""

    @abstractmethod
    def transact(
        self,
        messages: list[Message],
        offsets: Mapping[Place, Committed],
        term: Term,
        seconds: float,
    ) -> None:
        """After an error the outcome is open, until a new writer's `fence`."""

    @abstractmethod
    def close(self) -> None: ...


class Client(ABC):
    """`options` are the user's, by Kafka's dotted names. One that it lacks is a `SettingsError`."""

    def __init__(
        self, servers: Callable[[], list[str]], login: Login, options: Mapping[str, str]
    ) -> None:
        self.servers, self.login, self.options = servers, login, options

    @abstractmethod
    def admin(self) -> Admin: ...

    @abstractmethod
    def reader(self, offsets: Mapping[Place, int], stable: bool) -> Reader:
        """With `stable` it reads only what is committed."""

    @abstractmethod
    def member(
        self, group: str, topics: list[str], session_ms: int, tell: Callable[[Term | None], None]
    ) -> Member:
        """`tell` gets None when a term ends, and may be called on any thread."""

    @abstractmethod
    def writer(self, transactional_id: str | None = None) -> Writer: ...


def within(seconds: float, job: Callable[[], T]) -> T:
    """For calls that a client may never return from. The job is left behind if it is late."""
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
