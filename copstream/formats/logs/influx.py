"""One line of InfluxDB's line protocol."""

import re
from collections.abc import Container
from typing import Any, NamedTuple

from copstream.errors import DataError

_NAME = r"(?:[^\\ ,=]|\\.)++"
_TAG = rf",({_NAME})=((?:[^\\ ,]|\\.)++)"
_FIELD = rf'({_NAME})=("(?:[^\\"]|\\.)*+"|[^ ,"]++)'
_LINE = re.compile(
    rf"(?P<measurement>(?:[^\\ ,]|\\.)++)(?P<tags>(?:{_TAG})*) +"
    rf"(?P<fields>{_FIELD}(?:,{_FIELD})*)(?: +(?P<time>-?[0-9]{{1,19}}))?"
)
_NUMBER = re.compile(r"[-+]?(?:\d++[iu]|(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?)")
_TRUTHS = {"t": True, "true": True, "f": False, "false": False}


class Point(NamedTuple):
    key: str  # the measurement and its tags, in the order of their names
    labels: dict[str, str]  # the tags, and "measurement"
    fields: dict[str, float | bool | str]
    time: int | None  # the line does not say in which unit

    def document(self, named: Container[str | None]) -> dict[str, Any]:
        """A tag that no flag names stays out, or one such as floor=2 would pass for a value."""
        labels = {name: label for name, label in self.labels.items() if name in named}
        return {**self.fields, **labels} | ({} if self.time is None else {"time": self.time})


def is_point(line: str) -> bool:
    return _LINE.fullmatch(line.strip()) is not None


def parse_line(line: str) -> Point:
    """Raises `DataError` if the line is not a point.

    >>> point = parse_line("air,site=b,floor=2 temp=18.5,people=3i 1700000000")
    >>> point.key, point.fields, point.time
    ('air,floor=2,site=b', {'temp': 18.5, 'people': 3.0}, 1700000000)
    """
    parts = _LINE.fullmatch(line.strip())
    if parts is None:
        raise DataError("this is not line protocol: measurement,tag=text field=value time")
    tags = sorted(re.findall(_TAG, parts["tags"]))
    labels = [("measurement", parts["measurement"]), *tags]
    return Point(
        ",".join([parts["measurement"], *map("=".join, tags)]),
        {_unescaped(name): _unescaped(text) for name, text in labels},
        {_unescaped(name): _value(text) for name, text in re.findall(_FIELD, parts["fields"])},
        int(parts["time"]) if parts["time"] else None,
    )


def _unescaped(text: str) -> str:
    return re.sub(r'\\([ ,="\\])', r"\1", text) if "\\" in text else text


def _value(text: str) -> float | bool | str:
    if _NUMBER.fullmatch(text):
        return float(text.rstrip("iu"))
    if text.startswith('"'):
        return _unescaped(text[1:-1])
    return _TRUTHS.get(text.lower(), text)
