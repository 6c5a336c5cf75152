"""What a miner reports. `docs/events.md` describes each field."""

from typing import Any, ClassVar

import msgspec

from copstream.base.patterns import Pattern

__all__ = [
    "AlertEvent",
    "Band",
    "CopSupport",
    "CopsEvent",
    "Event",
    "ForecastEvent",
    "Interval",
    "KeypointEvent",
    "LevelAlert",
    "MatchAlert",
    "StaleAlert",
    "SurpriseAlert",
]


class Event(msgspec.Struct, frozen=True, gc=False, tag_field="type"):
    """What all events share. `index` and `time` are those of the value that caused the event."""

    type: ClassVar[str]
    key: str | None
    seq: int
    index: int
    time: str | None

    def to_dict(self) -> dict[str, Any]:
        """The event as its JSON reads."""
        fields: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self))
        return fields


class KeypointEvent(Event, frozen=True, gc=False, tag="keypoint"):
    """A turning point was confirmed. It lies at index `at`."""

    type: ClassVar[str] = "keypoint"
    value: float
    at: int
    at_time: str | None


class CopSupport(msgspec.Struct, frozen=True, gc=False):
    """One COP in a `cops` event."""

    pattern: Pattern
    support: int
    confidence: float | None


class CopsEvent(Event, frozen=True, gc=False, tag="cops"):
    """The COPs whose support changed or, if `full`, all of them."""

    type: ClassVar[str] = "cops"
    prefix: Pattern | None
    prefix_support: int | None
    cops: list[CopSupport]
    removed: list[Pattern]
    full: bool
    truncated: bool


class Band(msgspec.Struct, frozen=True, gc=False):
    """A range for the next keypoint, from `low` (included) to `high`. None is an open end."""

    low: float | None
    high: float | None
    probability: float
    pattern: Pattern | None
    support: int


class Interval(msgspec.Struct, frozen=True, gc=False):
    """A range, both ends included, that holds the next keypoint `level` of the time."""

    low: float
    high: float
    level: float


class ForecastEvent(Event, frozen=True, gc=False, tag="forecast"):
    """Where the next keypoint will likely fall."""

    type: ClassVar[str] = "forecast"
    pattern: Pattern | None
    keypoints: list[float]
    last: float
    direction: str
    bands: list[Band]
    interval: Interval | None

    def _repr_html_(self) -> str:
        from copstream.views.notebook import forecast_html

        return forecast_html(self)


class AlertEvent(Event, frozen=True, gc=False, tag="alert"):
    """A rule fired. Each rule has a subclass, which adds its evidence."""

    type: ClassVar[str] = "alert"
    rule: str
    message: str


class MatchAlert(AlertEvent, frozen=True, gc=False, tag="alert"):
    """The prefix has occurred. `follows` are its commonest continuations by one keypoint."""

    pattern: Pattern
    keypoints: list[float]
    occurrence: tuple[int, int]
    support: int
    follows: list[CopSupport]


class LevelAlert(AlertEvent, frozen=True, gc=False, tag="alert"):
    """The next keypoint will likely be above, or below, `level`."""

    level: float
    probability: float
    threshold: float
    last: float


class SurpriseAlert(AlertEvent, frozen=True, gc=False, tag="alert"):
    """By the measure `signal`, the series shows `observed` where it kept within `limit`."""

    signal: str
    observed: float
    limit: float
    last: float


class StaleAlert(AlertEvent, frozen=True, gc=False, tag="alert"):
    """The series has gone silent. `index` and `time` are those of its last value."""

    silent_seconds: float
