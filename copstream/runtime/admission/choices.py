"""Holds each series to the fields that its first value and its first time were found in."""

import logging
from collections.abc import Iterable
from itertools import product, repeat
from operator import itemgetter

import msgspec

from copstream.base.records import Guess, Records, Reject

log = logging.getLogger("copstream")

_TOLD = 5  # fields
_ROLES = ("value", "time")

SavedChoices = list[tuple[str | None, str, str]]  # a key, a role and a field


class Choices:
    """Messages are read one by one, so that they read the same in a replay. The memory is here."""

    def __init__(self) -> None:
        self._fields: dict[tuple[str | None, str], str] = {}
        self._told: set[str] = set()

    def hold(self, records: Records) -> dict[int, Reject]:
        """Put the chosen fields in place of those guessed. Returns the rows that lack them."""
        if records.guesses is None or not len(records):
            return {}
        found = records.guesses.tolist()
        guesses = set(map(itemgetter(0), filter(None, found)))
        if len(guesses) == 1 and self._all_agree(guesses.pop(), records.keys):
            return {}
        strays = {}
        for row, each in enumerate(found):
            if each and (reason := self._hold_row(records, row, *each)):
                text = msgspec.json.encode(each[1]).decode()
                strays[row] = Reject(row, records.place(row), reason, text)
        return strays

    def _all_agree(self, guess: Guess, keys: list[str | None]) -> bool:
        return not guess.doubt and all(
            set(map(self._fields.get, zip(keys, repeat(role)))) == {name}
            for role, name in (("value", guess.value), ("time", guess.time))
            if name
        )

    def _hold_row(self, records: Records, row: int, guess: Guess, document: object) -> str:
        key = records.key(row)
        if guess.doubt and (key, "value") not in self._fields:
            return guess.doubt
        roles = [("value", guess.value)] * bool(guess.value or guess.doubt)
        roles += [("time", guess.time)] * bool(guess.time)
        for role, name in roles:
            chosen = self._fields.get((key, role), name)
            if chosen == name:
                continue
            cell = guess.read(document, role, chosen)
            if cell is None:
                instead = f"but its {role} is in {name!r}" if name else "which it lacks"
                return f"its series is read from {chosen!r}, {instead}; choose with --{role}"
            if role == "value":
                records.values[row] = cell
            elif records.times is not None:
                records.times[row] = cell
        for role, name in roles:
            if (key, role) not in self._fields:
                self._choose(key, role, name)
        return ""

    def _choose(self, key: str | None, role: str, name: str) -> None:
        self._fields[key, role] = name
        if name not in self._told and len(self._told) < _TOLD:
            self._told.add(name)
            series = "" if key is None else f" of {key!r}"
            log.info("the %ss%s are read from the field %r; see --%s", role, series, name, role)

    def forget(self, key: str | None) -> None:
        for role in _ROLES:
            self._fields.pop((key, role), None)

    def save(self, keys: Iterable[str | None] | None = None) -> SavedChoices:
        fields = self._fields
        places = fields if keys is None else product(keys, _ROLES)
        return [(*place, fields[place]) for place in places if place in fields]

    def restore(self, saved: SavedChoices) -> None:
        self._fields.update({(key, role): name for key, role, name in saved})
