"""Holds each series to the field that its first value was found in."""

import logging
from collections.abc import Iterable

from copstream.base.records import Records

log = logging.getLogger("copstream")

_TOLD = 5  # fields

SavedChoices = list[tuple[str | None, str]]


class Choices:
    """Messages are read one by one, so that they read the same in a replay. The memory is here."""

    def __init__(self, saved: Iterable[tuple[str | None, str]] = ()) -> None:
        self._fields = dict(saved)
        self._told: set[str] = set()

    def strays(self, records: Records) -> dict[int, str]:
        """The rows whose value was found in another field, each with the reason to reject it."""
        if records.found_in is None or not len(records):
            return {}
        names = records.found_in.tolist()
        if {self._fields.get(key) for key in records.keys} == set(names) == {names[0]}:
            return {}
        return {
            row: f"its series is read from {chosen!r}, but its value is in {name!r}; "
            "say which to read with --value"
            for row, name in enumerate(names)
            if name and name != (chosen := self._choose(records.key(row), name))
        }

    def _choose(self, key: str | None, name: str) -> str:
        if key not in self._fields and name not in self._told and len(self._told) < _TOLD:
            self._told.add(name)
            series = "" if key is None else f" of {key!r}"
            log.info("the values%s are read from the field %r; see --value", series, name)
        return self._fields.setdefault(key, name)

    def save(self) -> SavedChoices:
        return list(self._fields.items())
