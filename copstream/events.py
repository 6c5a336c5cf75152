"""What a miner reports. `docs/events.md` describes each field."""

from collections.abc import Iterable
from types import NoneType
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
    "LikeAlert",
    "MatchAlert",
    "NoDataAlert",
    "ResolvedEvent",
    "SeasonalAlert",
    "StaleAlert",
    "SurpriseAlert",
    "TogetherAlert",
    "Wait",
    "to_dataframe",
]


class _OfBars(msgspec.Struct, frozen=True, gc=False, kw_only=True):
    """This field comes last, so that those of each event keep their places."""

    known_at: str | None = None


class Event(_OfBars, frozen=True, gc=False, tag_field="type", omit_defaults=True):
    """What all events share. Events are frozen.

    Attributes:
        type: `keypoint`, `cops`, `forecast`, `alert` or `resolved`.
        key: The series' name, or None.
        seq: Counts the events of a series from 0. With `key`, it tells a repeat. It skips only
            after a series was forgotten, or a crash has lost input.
            It is negative in an alert or a resolution that only brings one sink up to date.
        index: Of the value that caused the event.
        time: That value's time, as ISO 8601 in UTC, or None. With bars it is the bar's.
        known_at: With bars, the time of the record that caused the event. Otherwise None.

    Examples:
        >>> [event] = copstream.Miner(emit="keypoint", key="pump").update(5)
        >>> event.type, event.key, event.seq, event.index
        ('keypoint', 'pump', 0, 0)
    """

    type: ClassVar[str]
    key: str | None
    seq: int
    index: int
    time: str | None

    def to_dict(self) -> dict[str, Any]:
        """The event as its JSON reads.

        Returns:
            A dictionary of plain numbers, texts and lists.

        Examples:
            >>> copstream.Miner(emit="keypoint").update(5)[0].to_dict()["value"]
            5.0
        """
        fields: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self))
        return fields


class KeypointEvent(Event, frozen=True, gc=False, tag="keypoint"):
    """A turning point was confirmed, by the value at `index`.

    Attributes:
        value: The keypoint's value.
        at: Its own index.
        at_time: Its own time, or None.

    Examples:
        >>> event = copstream.Miner(emit="keypoint").extend([1, 5, 2])[-1]
        >>> event.value, event.at, event.index
        (5.0, 1, 2)
    """

    type: ClassVar[str] = "keypoint"
    value: float
    at: int
    at_time: str | None


class CopSupport(msgspec.Struct, frozen=True, gc=False):
    """One pattern in a `cops` event or a `match` alert.

    Attributes:
        pattern: The ranks of its keypoints.
        support: How many times it occurs in the window.
        confidence: Its support over the prefix's, or None without a prefix.

    Examples:
        >>> miner = copstream.Miner([1, 3, 2], minsup=2, emit="cops")
        >>> event = miner.extend([1, 5, 2, 6, 3, 7, 4, 8])[-1]
        >>> event.cops[0].pattern, event.cops[0].support
        ((1, 4, 2, 5, 3), 2)
    """

    pattern: Pattern
    support: int
    confidence: float | None


class CopsEvent(Event, frozen=True, gc=False, tag="cops"):
    """The support of some COPs has changed.

    Attributes:
        prefix: The prefix's pattern, or None.
        prefix_support: How many times it or the shape occurs in the window, or None.
        cops: The COPs that are new or changed.
        removed: The patterns that are no longer COPs.
        full: Whether `cops` lists all COPs, changed or not.
        truncated: Whether a COP has reached `max_length`.
        shape: The name of the chart shape that stands in place of `prefix`, if one does.

    Examples:
        >>> miner = copstream.Miner([1, 3, 2], minsup=2, emit="cops")
        >>> event = miner.extend([1, 5, 2, 6, 3, 7, 4, 8])[-1]
        >>> event.prefix_support, len(event.cops), event.removed
        (3, 1, [])
    """

    type: ClassVar[str] = "cops"
    prefix: Pattern | None
    prefix_support: int | None
    cops: list[CopSupport]
    removed: list[Pattern]
    full: bool
    truncated: bool
    shape: str | None = None


class Band(msgspec.Struct, frozen=True, gc=False):
    """A range in which the next keypoint may fall.

    Attributes:
        low: Its lower edge, which is included, or None for an open end.
        high: Its upper edge, which is not, or None.
        probability: That the next keypoint falls here.
        pattern: What a keypoint here would make, or None if a tie leaves no pattern.
        support: How many times that pattern occurs in the window.

    Examples:
        >>> miner = copstream.Miner([1, 3, 2], minsup=2, emit="forecast")
        >>> event = miner.extend([1, 5, 2, 6, 3, 7, 4, 8])[-1]
        >>> band = event.bands[-1]
        >>> band.low, band.high, band.pattern
        (7.0, None, (1, 3, 2, 4))
    """

    low: float | None
    high: float | None
    probability: float
    pattern: Pattern | None
    support: int


class Interval(msgspec.Struct, frozen=True, gc=False):
    """A range that likely holds the next keypoint.

    Attributes:
        low: Its lower end, which is included.
        high: Its upper end, which is too.
        level: The share of the time that it holds the keypoint.

    Examples:
        >>> event = copstream.Miner(emit="forecast").extend([1, 3, 5, 2] * 50)[-1]
        >>> event.interval.level
        0.9
    """

    low: float
    high: float
    level: float


class Wait(msgspec.Struct, frozen=True, gc=False):
    """How many values after the newest value the next keypoint lies, at most.

    It is confirmed later than that. 0 means that the series may have turned already.

    Attributes:
        median: Holds at least half of the time.
        high: Holds nine times in ten.

    Examples:
        >>> copstream.Miner(emit="forecast").extend([1, 2, 3, 4, 3, 2] * 50)[-1].wait
        Wait(median=2, high=2)
    """

    median: int
    high: int


class ForecastEvent(Event, frozen=True, gc=False, tag="forecast"):
    """Where the next keypoint will likely fall.

    Attributes:
        pattern: Of the last keypoints, or None if a tie leaves none.
        keypoints: Their values.
        last: The newest value.
        direction: Where the next keypoint lies from the last one: `up`, `down` or `flat`.
        bands: The ranges that `keypoints` cut the number line into, upward.
        interval: None while history is short, and under the model `cop`.
        shape: The name of the chart shape that the keypoints make, if it is for one.
        wait: When the keypoint will come. None while history is short, and under the model `cop`.
        period: The cycle in use, in values, or None.

    Examples:
        >>> miner = copstream.Miner([1, 3, 2], minsup=2, emit="forecast")
        >>> event = miner.extend([1, 5, 2, 6, 3, 7, 4, 8])[-1]
        >>> event.keypoints, event.direction, len(event.bands)
        ([3.0, 7.0, 4.0], 'up', 4)
    """

    type: ClassVar[str] = "forecast"
    pattern: Pattern | None
    keypoints: list[float]
    last: float
    direction: str
    bands: list[Band]
    interval: Interval | None
    shape: str | None = None
    # A plain default would be left out of the JSON, where these two read null.
    wait: Wait | None = msgspec.field(default_factory=NoneType)
    period: int | None = msgspec.field(default_factory=NoneType)

    def _repr_html_(self) -> str:
        from copstream.views.notebook import forecast_html

        return forecast_html(self)


class _OfIncident(Event, frozen=True, gc=False, kw_only=True):
    """These fields come last, so that those of an alert's evidence keep their places."""

    incident: str | None = None
    name: str | None = None
    severity: str | None = None
    reminder: int = 0
    labels: dict[str, str] | None = None


class AlertEvent(_OfIncident, frozen=True, gc=False, tag="alert"):
    """A rule fired. Each rule has a subclass, which adds its evidence.

    Attributes:
        rule: The rule's name.
        message: What happened, in a sentence for a person.
        incident: The id of the trouble that this alert opens. A restart or a replay keeps it.
        name: The name that the rule was given, or else the rule as it was written.
        severity: `critical`, `error`, `warning` or `info`.
        reminder: 0 for the alert that opens an incident, and then 1, 2... while it stays open.
        labels: Those of the rule and of the series, or None.

    Examples:
        >>> [alert] = copstream.Miner(keypoints="none", alerts="above:80").extend([70, 85])
        >>> alert.rule, alert.message
        ('above', 'The series is at 85 and has reached the level 80.')
    """

    type: ClassVar[str] = "alert"
    rule: str
    message: str


class MatchAlert(AlertEvent, frozen=True, gc=False, tag="alert"):
    """A prefix or a shape has just occurred.

    Attributes:
        pattern: The ranks of the occurrence.
        keypoints: Its values.
        occurrence: Its first and last index.
        support: How many times it occurs in the window, this one included.
        follows: Its three commonest continuations by one keypoint.
        confirmed_at: The index at which it could first be known, which is this alert's.
        shape: The name of the chart shape, if it is one.
        fields: Under `per = "device"`, the fields that are in trouble. Otherwise None.
        breakout: With `breakout`, the way that the series has left the shape: `up` or `down`.

    Examples:
        >>> miner = copstream.Miner([1, 3, 2], minsup=2, alerts="match")
        >>> event = miner.extend([1, 5, 2, 6, 3, 7, 4, 8])[-1]
        >>> event.occurrence, event.follows[0].pattern
        ((4, 6), (1, 3, 2, 4))
    """

    pattern: Pattern
    keypoints: list[float]
    occurrence: tuple[int, int]
    support: int
    follows: list[CopSupport]
    confirmed_at: int | None = None
    shape: str | None = None
    fields: list[str] | None = None
    breakout: str | None = None


class LikeAlert(AlertEvent, frozen=True, gc=False, tag="alert"):
    """The newest values resemble an example.

    Attributes:
        distance: From the example. It is 0 for the same shape.
        occurrence: The first and the last index of the stretch.
        fields: Under `per = "device"`, the fields that are in trouble. Otherwise None.

    Examples:
        >>> hill = [0, 1, 3, 7, 9, 7, 3, 1, 0]
        >>> miner = copstream.Miner(alerts={"rule": "like:hill:0.1", "example": hill}, emit=())
        >>> [alert.occurrence for alert in miner.extend([5] * 9 + [5 + each for each in hill])]
        [(9, 17)]
    """

    distance: float
    occurrence: tuple[int, int]
    fields: list[str] | None = None


class LevelAlert(AlertEvent, frozen=True, gc=False, tag="alert"):
    """The next keypoint will likely be at or past a level.

    Attributes:
        level: The rule's level.
        probability: That the next keypoint is at or past it.
        threshold: The probability at which the rule fires.
        last: The newest value.
        fields: Under `per = "device"`, the fields that are in trouble. Otherwise None.

    Examples:
        >>> [alert] = copstream.Miner(keypoints="none", alerts="above:80").extend([70, 85])
        >>> alert.level, alert.last, alert.probability
        (80.0, 85.0, 1.0)
    """

    level: float
    probability: float
    threshold: float
    last: float
    fields: list[str] | None = None


class SurpriseAlert(AlertEvent, frozen=True, gc=False, tag="alert"):
    """The series does what its past gives no reason to expect.

    Attributes:
        signal: The measure that showed it: `level`, `shift`, `drift`, `swing`, `stall`, `rough`,
            `quiet` or `novelty`.
        observed: That measure now.
        limit: What it had kept within.
        last: The newest value.
        fields: Under `per = "device"`, the fields that are in trouble. Otherwise None.

    Examples:
        >>> [alert] = copstream.Miner(emit=(), alerts="surprise").extend([1] * 400 + [9])
        >>> alert.signal, alert.observed, alert.limit
        ('level', 9.0, 1.0)
    """

    signal: str
    observed: float
    limit: float
    last: float
    fields: list[str] | None = None


class StaleAlert(AlertEvent, frozen=True, gc=False, tag="alert"):
    """The series has gone silent. `index` and `time` are those of its last value.

    Attributes:
        silent_seconds: How long nothing has come.
        fields: Under `per = "device"`, the fields that are in trouble. Otherwise None.

    Examples:
        >>> StaleAlert("pump", 7, 41, None, "stale", "No value has come.", 60.0).silent_seconds
        60.0
    """

    silent_seconds: float
    fields: list[str] | None = None


class SeasonalAlert(AlertEvent, frozen=True, gc=False, tag="alert"):
    """A value is unusual for its time of day and of the week. For a counter, these are rates.

    Attributes:
        signal: `sudden` for a jump, or `outside` for a level that has lasted.
        last: The value.
        expected: What was expected: the level before the jump, or that of a week ago.
        low: The lowest value that would have been usual.
        high: The highest.
        fields: Under `per = "device"`, the fields that are in trouble. Otherwise None.

    Examples:
        >>> SeasonalAlert(None, 0, 9, None, "seasonal", "...", "outside", 3.0, 40.0, 31.0, 52.0).low
        31.0
    """

    signal: str
    last: float
    expected: float
    low: float
    high: float
    fields: list[str] | None = None


class TogetherAlert(AlertEvent, frozen=True, gc=False, tag="alert"):
    """A record's fields do not move together as usual. `key` and `index` are the record's.

    Attributes:
        fields: Those to blame, the worst first.
        observed: How far the record is from the usual, as a squared Mahalanobis distance.
        limit: What that keeps within while all is well.
        last: The value of the first of `fields`. For a counter it may be the rate a second.
        expected: What that was expected to be, given the other fields.

    Examples:
        >>> TogetherAlert(None, 0, 512, None, "together", "...", ["flow"], 61.0, 38.0).fields
        ['flow']
    """

    fields: list[str]
    observed: float
    limit: float
    last: float | None = None
    expected: float | None = None


class NoDataAlert(AlertEvent, frozen=True, gc=False, tag="alert"):
    """The whole source has given no usable value. It belongs to no series.

    Attributes:
        silent_seconds: How long nothing has come.

    Examples:
        >>> NoDataAlert("", 0, 0, None, "no-data", "No value has come.", 60.0).silent_seconds
        60.0
    """

    silent_seconds: float


class ResolvedEvent(Event, frozen=True, gc=False, tag="resolved"):
    """The trouble that an alert told of is over.

    Attributes:
        rule: The rule's kind, as in the alert.
        message: What happened, in a sentence for a person.
        incident: The alert's own id.
        name: The alert's name.
        severity: The alert's severity.
        labels: The alert's labels.

    Examples:
        >>> miner = copstream.Miner(alerts="above:80", emit="resolved")
        >>> alert, resolved = miner.extend([70, 85] + [70] * 10)
        >>> resolved.incident == alert.incident
        True
    """

    type: ClassVar[str] = "resolved"
    rule: str
    message: str
    incident: str
    name: str
    severity: str
    labels: dict[str, str] | None = None


def to_dataframe(events: Iterable[Event], library: str = "pandas") -> Any:
    """Lay events out as a table, with a row for each event and a column for each field.

    Args:
        events: Of any types. A field that an event lacks is missing in its row.
        library: `pandas` or `polars`, which must be installed.

    Returns:
        A DataFrame of that library, whose times are datetimes in UTC.

    Examples:
        >>> events = copstream.Miner(emit="keypoint").extend([1, 5, 2, 6])
        >>> to_dataframe(events).value.tolist()
        [1.0, 5.0, 2.0]
    """
    from copstream.base.convert import to_times
    from copstream.base.tables import make_frame

    rows = [event.to_dict() for event in events]
    names = dict.fromkeys(
        ["type", "key", "seq", "index", "time", *(n for row in rows for n in row)]
    )
    columns: dict[str, Any] = {name: [row.get(name) for row in rows] for name in names}
    for name in columns.keys() & {"time", "at_time", "known_at"}:
        columns[name] = to_times(columns[name], len(rows)).view("datetime64[ns]")
    return make_frame(columns, library)
