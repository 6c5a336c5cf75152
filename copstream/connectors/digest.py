"""Groups events into one message for people."""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from copstream.connectors.redaction import one_line

SEVERITIES = ("critical", "error", "warning", "info")
_LONGEST_LINE = 3000  # characters
_FEW = 3  # events of a rule, which always keep their sentences

Fields = dict[str, Any]
Escape = Callable[[str], str]
Size = Callable[[str], int]


def urgency(event: Fields) -> tuple[int, bool]:
    """Return a sort key, most urgent first.

    Within a severity, `stale` alerts come last, because they come in floods.
    """
    severity = event.get("severity")
    rank = SEVERITIES.index(severity if severity in SEVERITIES else "error")
    return rank, event.get("rule") == "stale"


def digest(
    events: Sequence[Fields], room: int, escape: Escape, size: Size = len
) -> tuple[str, int]:
    """Return an escaped text whose `size` is at most `room`, and how many events it covers.

    Each event has a line if they all fit. Otherwise the rules with the most events get one line
    each, which names their series, so that a flood does not keep a rare alarm waiting.
    """
    while len(events) > 1:
        if text := _fit(events, room, escape, size):
            return text, len(events)
        events = events[: len(events) // 2]
    line = _line(events[0])
    while size(escape(line)) > room:
        line = line[: len(line) * 3 // 4]
    return escape(line), 1


def _line(event: Fields) -> str:
    text = event.get("message") or msgspec.json.encode(event).decode()
    start = "Resolved: " * (event.get("type") == "resolved")
    return one_line(start + text[:_LONGEST_LINE] + _shared_labels([event]))


def _shared_labels(events: Sequence[Fields]) -> str:
    """Return the labels that all the events have, as the end of a line."""
    first, *others = (event.get("labels") or {} for event in events)
    pairs = [pair for pair in first.items() if all(pair in each.items() for each in others)]
    return f" ({', '.join(map('='.join, pairs))})" if pairs else ""


def _rule(event: Fields) -> tuple[str, str]:
    return event.get("type", ""), event.get("name") or event.get("rule") or ""


def _fit(events: Sequence[Fields], room: int, escape: Escape, size: Size) -> str | None:
    lines = [(_rule(event), escape(_line(event))) for event in events]
    if size(text := "\n".join(line for _, line in lines)) <= room:
        return text
    # A series is listed as resolved only if that is the last word on it.
    last = {(event.get("key"), _rule(event)[1]): event for event in events}
    groups: dict[tuple[str, str], list[Fields]] = {}
    for event in events:
        if "rule" in event:
            groups.setdefault(_rule(event), []).append(event)
    floods = [rule for rule, group in groups.items() if len(group) > _FEW]
    floods.sort(key=lambda rule: (len(groups[rule]), urgency(groups[rule][0])), reverse=True)
    for count in range(1, len(floods) + 1):
        folded = sorted(floods[:count])
        kept = [line for rule, line in lines if rule not in folded]
        share = (room - sum(size(line + "\n") for line in kept)) // count - size("\n")
        for kind, name in folded:
            group = groups[kind, name]
            keys = [e["key"] for e in group if last[e["key"], name]["type"] == kind]
            over = len({e["key"] for e in group} - set(keys))
            title = f"{len(group):,} {'resolved' if kind == 'resolved' else 'alerts'} of {name}"
            title += _shared_labels(group)
            if over:
                title += f" ({over:,} series {'resolved' if kind == 'alert' else 'open again'})"
            kept.append(_listing(title, keys, share, escape, size))
        if size(text := "\n".join(kept)) <= room:
            return text
    return None


def _listing(title: str, keys: list[str | None], room: int, escape: Escape, size: Size) -> str:
    names = [escape(one_line(key)) for key in dict.fromkeys(keys) if key]
    text = escape(one_line(title))
    for place, name in enumerate(names):
        rest = f" and {len(names) - place:,} more series"
        if size(f"{text}, {name}{rest}") > room:
            return text + rest
        text += (", " if place else ": ") + name
    return text
