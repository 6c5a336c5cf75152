"""The interface that a network sink's connector implements."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol


class UnavailableError(Exception):
    """A temporary failure. `wait` is the pause that the service asks for, in seconds."""

    def __init__(self, reason: str, wait: float = 0.0) -> None:
        super().__init__(reason)
        self.wait = wait


class RefusedError(Exception):
    """A permanent failure, which lasts until a person corrects its cause."""


class ClosedError(BrokenPipeError):
    """The reader of a sink's pipe has closed it."""


class Receipt(NamedTuple):
    """The result of a send: the indexes of the events to remove, and why any were dropped."""

    places: Sequence[int]
    dropped: Sequence[str] = ()


class Notes(Protocol):
    """A transport's key-value store, which lasts as long as its outbox."""

    def notes(self) -> dict[str, bytes]: ...
    def note(self, changes: dict[str, bytes | None]) -> None: ...


class Transport(ABC):
    """Speaks to one service, on its sender's thread.

    A method that fails raises one of the two errors above, in words that hold no secret. Making a
    transport checks its settings and opens no connection, so that a run can start in an outage.
    """

    name: str  # for logs and metrics, so without secrets
    types: frozenset[str] | None = None  # the events that it takes unless the user names others
    tracks_incidents = False  # if so, it takes alerts with their resolutions, and nothing else
    keeps_rejects = True  # whether it can be the sink of --rejects
    identity: str | None = None  # across runs, if its address less the login may hold a secret
    batch = 500  # events that it is offered at once
    pause = 0.0  # seconds between two sends
    refresh_every: float | None = None  # seconds

    def label_problem(self, name: str, value: str) -> str | None:
        """Return why the service cannot take this label of an alert, if it cannot."""
        return None

    def check(self) -> str:
        """Try the service for --check, with no event sent, and return what was found."""
        return "its address is well formed; more cannot be checked without sending"

    def connect(self, notes: Notes) -> None:  # noqa: B027
        """Connect to the service. It is called until it succeeds once, and before any `send`."""

    @abstractmethod
    def send(self, events: Sequence[bytes]) -> Receipt:
        """Deliver one or more of the oldest events, given as JSON. The rest are offered again."""

    def refresh(self) -> None:  # noqa: B027
        """Send again what the service would otherwise expire.

        It is called every `refresh_every`.
        """

    def forget(self, incidents: Collection[str]) -> None:  # noqa: B027
        """Leave these incidents out of each later `refresh`, and tell the service nothing."""

    def close(self) -> None:  # noqa: B027
        """Release the connection.

        It is called from the run's thread, perhaps while a `send` hangs.
        """
