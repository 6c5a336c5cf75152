"""Turns the news of single fields into their devices' incidents, in a stream of events."""

from collections.abc import Callable, Collection, Iterable
from itertools import groupby

from copstream.engine.saved_alerts import FieldNews
from copstream.events import Event

Key = str | None


def device_of(series: Key, fields: Iterable[str], keys: Collection[Key]) -> tuple[Key, str]:
    """The key and the field that a series is named after. Either may itself hold a slash."""
    name = series or ""
    splits = [
        (name.removesuffix(f"/{field}") if name != field else None, field)
        for field in fields
        if name == field or name.endswith(f"/{field}")
    ]
    return max(splits, key=lambda split: split[0] in keys, default=(series, name))


def grouped(
    events: list[Event],
    locate: Callable[[Key], tuple[Key, str]],
    take: Callable[[Key, list[tuple[str, FieldNews]]], list[Event]],
) -> list[Event]:
    """Replace each `FieldNews`. A device's events stand where the last news of their moment did."""
    news = [(place, event) for place, event in enumerate(events) if isinstance(event, FieldNews)]
    if not news:
        return events
    replaced: dict[int, list[Event]] = {place: [] for place, _ in news}
    for _, moment in groupby(news, key=lambda pair: pair[1].moment):
        by_device: dict[Key, list[tuple[str, FieldNews]]] = {}
        for place, each in moment:
            key, field = locate(each.key)
            by_device.setdefault(key, []).append((field, each))
            last = place
        replaced[last] = [event for key, own in by_device.items() for event in take(key, own)]
    return [each for place, event in enumerate(events) for each in replaced.get(place, [event])]
