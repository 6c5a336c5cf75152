"""Packs of sensor readings in SenML (RFC 8428)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from copstream.base.times import LIMIT, NO_TIME, SECOND
from copstream.errors import DataError

_BASES = frozenset(["bn", "bt", "bu", "bv", "bs", "bver"])
_VALUES = frozenset(["v", "vs", "vb", "vd", "s"])
_LABELS = _BASES | _VALUES | {"n", "u", "t", "ut"}
_ABSOLUTE_FROM = 2**28  # seconds; a smaller time counts from now


class Reading(NamedTuple):
    fields: dict[str, Any]  # with the base fields worked in
    key: str
    time: int


def is_pack(document: Any) -> bool:
    if not isinstance(document, list) or set(map(type, document)) != {dict}:
        return False
    first = document[0]
    if isinstance(first.get("bn"), str):
        return True
    return isinstance(first.get("n"), str) and all(each.keys() <= _LABELS for each in document)


def readings(pack: list[dict[str, Any]], sender: str | None, now: int) -> Iterator[Reading]:
    """A name with no base is unique only to its sender. Raises `DataError`.

    >>> pack = [{"bn": "pump:", "bv": 10, "n": "bar", "v": 1.5}, {"n": "rpm", "v": 2}]
    >>> [(each.key, each.fields["v"]) for each in readings(pack, None, NO_TIME)]
    [('pump:bar', 11.5), ('pump:rpm', 12)]
    """
    base: dict[str, Any] = {}
    for record in pack:
        base |= {label: record[label] for label in _BASES & record.keys()}
        names = base.get("bn", ""), record.get("n", "")
        if not all(isinstance(name, str) for name in names):
            raise DataError("a name in this SenML pack is not text")
        fields = {label: cell for label, cell in record.items() if label not in _BASES}
        key = fields["n"] = "".join(names)
        for label in "v", "s":
            if record.get(label) is not None:
                fields[label] = _number(base, f"b{label}") + _number(record, label)
        fields.pop("t", None)
        time = _time(_number(base, "bt") + _number(record, "t"), now)
        yield Reading(fields, key if names[0] or sender is None else f"{sender}/{key}", time)


def _number(record: dict[str, Any], label: str) -> float:
    number: float = record.get(label, 0)
    if type(number) not in (int, float) or not abs(number) < 1e300:
        raise DataError(f"the field {label!r} of this SenML pack is not a number")
    return number


def _time(seconds: float, now: int) -> int:
    is_relative = seconds < _ABSOLUTE_FROM
    if is_relative and now == NO_TIME:
        return NO_TIME
    time = round(seconds * 1e6) * (SECOND // 10**6) + now * is_relative
    if not -LIMIT < time < LIMIT:
        raise DataError("a time in this SenML pack is out of range")
    return time
