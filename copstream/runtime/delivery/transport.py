"""What a sender asks of the connector of a network sink."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Protocol


class UnavailableError(Exception):
    """The service may be back at any moment. `wait` is the pause that it asks for, in seconds."""

    def __init__(self, reason: str, wait: float = 0.0) -> None:
        super().__init__(reason)
        self.wait = wait


class RefusedError(Exception):
    """The service will take nothing until a person has put something right."""


class ClosedError(BrokenPipeError):
    """Whoever read a sink's pipe has gone."""


class Receipt(NamedTuple):
    """The places in a batch that are dealt with, and a reason for each that can never be sent."""

    places: Sequence[int]
    dropped: Sequence[str] = ()


class Notes(Protocol):
    """What a transport must remember. It lasts as long as the outbox does."""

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
    batch = 500  # events that it is offered at once
    pause = 0.0  # seconds between two sends
    refresh_every: float | None = None  # seconds

    def connect(self, notes: Notes) -> None:  # noqa: B027
        """Called until it has succeeded once."""

    @abstractmethod
    def send(self, events: Sequence[bytes]) -> Receipt:
        """Deliver one or more of the oldest events, given as JSON. The rest are offered again."""

    def refresh(self) -> None:  # noqa: B027
        """Tell the service again what it would otherwise forget."""

    def close(self) -> None:  # noqa: B027
        """Called from the run's thread, perhaps while a `send` hangs."""
