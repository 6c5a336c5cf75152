"""Builds a batch of records one at a time. Every format's slow, exact path ends here."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from copstream.base.records import Guess, Records, Reject
from copstream.base.times import NO_TIME
from copstream.errors import DataError
from copstream.formats.cells.numbers import AmbiguousError, NumberParser
from copstream.formats.cells.times import TimeParser
from copstream.formats.columns import Sample, text_of
from copstream.formats.fields import Fields, Origin, choose
from copstream.formats.means import mean_of
from copstream.formats.options import ReadOptions

log = logging.getLogger("copstream")

_LONGEST_ID = 200
_TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}


class RecordsBuilder:
    def __init__(self, origin: str, numbers: NumberParser, time_parser: TimeParser) -> None:
        self.origin = origin
        self.numbers = numbers
        self.time_parser = time_parser
        self.units: dict[tuple[str, str], str] = {}  # that earlier inputs have settled
        self.sample: Sample = {}  # these three are kept to tell the user what was read
        self.fields: Fields | None = None
        self.header_line: int | None = None  # if it is not the first
        self.has_given = False  # whether an earlier batch held a good record
        self.can_skip_lines = True  # false once a later header decides how the lines are read
        self._reset()

    def _reset(self) -> None:
        self.values: list[float] = []
        self.columns: list[tuple[str, ...]] = []  # of each record, if they have names
        self.times: list[int] = []
        self.codes: list[int] = []
        self.ids: list[str] = []
        self.guesses: list[tuple[Guess, Any] | None] = []
        self.keys: dict[str | None, int] = {}
        self.places: list[int] = []
        self.rejects: list[Reject] = []
        self.filtered = 0

    def learn(
        self,
        sample: Sample,
        options: ReadOptions,
        origin: Origin,
        above: Sequence[Sequence[str]] = (),
    ) -> Fields:
        """Settle the fields, the decimal mark and the form of the times from the first cells.

        `above` are the rows of text before a table's header, which may state its time zone.
        """
        self.sample = sample
        fields = self.fields = choose(sample, options, self.numbers, origin, above)
        self.numbers.learn(cell for name in fields.numeric for cell in sample.get(name, ()))
        parts = zip(*(sample.get(name, ()) for name in fields.time), strict=False)
        self.time_parser.learn(map(fields.times.join, parts), "+".join(fields.time), fields.zone)
        for doubt in self.time_parser.doubts:
            log.warning("%s", doubt)
        return fields

    def add(
        self,
        place: int,
        cells: Mapping[str, object],
        fields: Fields,
        record: str | bytes,
        key: str | None = None,
        time: int = NO_TIME,
        guess: tuple[Guess, Any] | None = None,
        partly: bool = True,
    ) -> None:
        """Take one record. `key` and `time` stand in where `fields` has none.

        With `partly`, a value that is no number does not cost the record its other values.
        """
        for name, wanted in fields.where.items():
            if text_of(cells.get(name)) not in wanted:
                self.filtered += 1
                return
        fault = ""
        try:
            if fields.means:
                cells = self._with_means(cells, fields)
            # A device need not send every field. With none of them, the first is named as lacking.
            names = tuple(name for name in fields.values if name in cells) or fields.values
            if fields.has_ranges:  # a high or a low may be missing, but all three make one value
                cells = {**dict.fromkeys(fields.values[1:3]), **cells}
                names, partly = fields.values, False
            if fields.label in names and (word := text_of(cells[names[-1]]).lower()) in _TRUTHS:
                cells = {**cells, names[-1]: _TRUTHS[word]}
            try:
                values = [self.numbers.parse(cells[name]) for name in names] or [math.nan]
            except DataError:
                names, values, fault = self._look_closer(names, cells, fields, partly)
            if fields.key_parts:
                key = "/".join([key_of(cells[name]) for name in fields.key_parts])
            elif fields.key is not None:
                key = key_of(cells[fields.key])
            ids = [] if fields.id is None else [_id_of(cells[fields.id])]
            if parts := fields.time:
                time = self.time_parser.parse(fields.times.join([cells[n] for n in parts]), key)
        except AmbiguousError as error:
            raise type(error)(f"{self.origin} {place}: {error}") from None
        except DataError as error:
            self.reject(place, str(error), record)
        except KeyError as error:
            self.reject(place, f"the record has no field {error}", record)
        else:
            if fault:
                self.reject(place, fault, record)
                self.rejects[-1] = self.rejects[-1]._replace(is_partial=True)
            if fields.columns:
                self.columns.append(fields.columns if fields.has_ranges else names)
            self.values += values
            self.ids += ids
            self.guesses.append(guess)
            self._keep(place, key, time)

    def _with_means(self, cells: Mapping[str, object], fields: Fields) -> Mapping[str, object]:
        """A mean is missing if the record lacks some of its fields, and absent if it lacks all."""
        means: dict[str, object] = {}
        for name, parts in fields.means.items():
            if name in cells or not any(part in cells for part in parts):
                continue
            numbers = []
            for part in parts:
                try:
                    numbers.append(self.numbers.parse(cells.get(part)))
                except AmbiguousError:
                    raise
                except DataError:
                    means[name] = cells[part]  # which then fails as any other value does
            if name not in means:
                means[name] = mean_of(numbers)
        return {**cells, **means}

    def _look_closer(
        self, names: tuple[str, ...], cells: Mapping[str, object], fields: Fields, partly: bool
    ) -> tuple[tuple[str, ...], list[float], str]:
        """As `_readable`, for a record with a cell that is no number. It may be a state."""
        switches = [name for name in fields.switches if name in cells]
        cells = {**cells, **{name: self.numbers.state_as_number(cells[name]) for name in switches}}
        try:
            return names, [self.numbers.parse(cells[name]) for name in names], ""
        except DataError:
            if not (partly and fields.columns):
                raise
            found = self._readable(names, cells)
            if not any(map(math.isfinite, found[1])):
                raise
            return found

    def _readable(
        self, names: tuple[str, ...], cells: Mapping[str, object]
    ) -> tuple[tuple[str, ...], list[float], str]:
        """The fields that hold numbers, those numbers, and what is wrong with the first other."""
        found, fault = {}, ""
        for name in names:
            try:
                found[name] = self.numbers.parse(cells[name])
            except AmbiguousError:
                raise
            except DataError as error:
                fault = fault or f"{error}, in the field {name!r}"
        return tuple(found), list(found.values()), fault

    def add_columns(
        self,
        columns: Mapping[str, list[Any]],
        fields: Fields,
        places: Sequence[int],
        keys: Sequence[str | None],
        times: Sequence[int],
        guesses: Iterable[tuple[Guess, Any] | None],
    ) -> bool:
        """Take all of the records, or raise `DataError` or return false and take none."""
        if fields.columns or fields.doubt or fields.id is not None or len(fields.time) > 1:
            return False
        if fields.means or fields.key_parts:
            return False
        values = columns[fields.values[0]]
        if self.numbers.missing_numbers or set(map(type, values)) != {float}:
            values = list(map(self.numbers.parse, values))
        if fields.key is not None:
            keys = list(map(key_of, columns[fields.key]))
        if fields.time:
            times = self.time_parser.parse_all(columns[fields.time[0]], keys)
        codes = self.keys
        self.codes += [codes.setdefault(key, len(codes)) for key in keys]
        self.values += values
        self.guesses += guesses
        self.times += times
        self.places += places
        return True

    def add_value(
        self, place: int, value: float, key: str | None = None, time: int = NO_TIME
    ) -> None:
        self.values.append(value)
        self._keep(place, key, time)

    def _keep(self, place: int, key: str | None, time: int) -> None:
        self.times.append(time)
        self.codes.append(self.keys.setdefault(key, len(self.keys)))
        self.places.append(place)

    def reject(self, place: int, reason: str, record: Any) -> None:
        text = record if isinstance(record, str) else text_of(record)
        self.rejects.append(Reject(len(self.places), f"{self.origin} {place}", reason, text))

    def take(self) -> Records:
        """The records since the last call."""
        times = np.array(self.times, np.int64)
        records = Records(
            times=None if (times == NO_TIME).all() else times,
            codes=np.array(self.codes, np.int64) if len(self.keys) > 1 else None,
            keys=list(self.keys) or [None],
            ids=np.array(self.ids, object) if self.ids else None,
            guesses=np.fromiter(self.guesses, object) if any(self.guesses) else None,
            origin=self.origin,
            places=np.array(self.places, np.int64),
            rejects=self.rejects,
            filtered=self.filtered,
            zone=self.time_parser.local_zone,
        )
        if len(set(self.columns)) > 1:
            values = iter(self.values)
            records.set_fields([{name: next(values) for name in names} for names in self.columns])
        else:
            records.columns = next(iter(self.columns), ())
            records.values = np.array(self.values, np.float64).reshape(
                -1, len(records.columns) or 1
            )
        self.has_given |= bool(self.places)
        self._reset()
        return records


def key_of(cell: object, role: str = "key") -> str:
    key = text_of(cell)
    if not key or isinstance(cell, dict | list):
        raise DataError(f"the {role} is not text" if key else f"the {role} is empty")
    if not key.isascii() and key != key.encode(errors="replace").decode():
        raise DataError(f"the {role} is not valid Unicode")
    return key


def _id_of(cell: object) -> str:
    if len(text := key_of(cell, "id")) > _LONGEST_ID:
        raise DataError(f"the id is longer than the limit of {_LONGEST_ID} characters")
    return text
