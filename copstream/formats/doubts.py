"""Checks what was read for sense, and names the flag that would settle each doubt."""

import itertools
import math
import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from copstream.base.arrays import Floats, Ints
from copstream.base.records import Records
from copstream.base.times import NO_TIME, UNITS, iso
from copstream.formats.builder import RecordsBuilder
from copstream.formats.cells.numbers import NumberParser, read_as
from copstream.formats.columns import Sample, columns_of, text_of
from copstream.formats.fields import Fields

# What loggers and archives write for "no reading".
_CODES = re.compile(
    r"-?9{2,}(\.9+)?|-(200|127|111+|32768|888+|777+)|32767|65535|4294967295|-?(1e\+(20|30|3[78])|9\.969\d*e\+36|3\.40\d*e\+38)"
)
_FAR = 2.0  # times the range of the other values
_YEAR = 365 * UNITS["d"]


def series_field(sample: Sample, fields: Fields, numbers: NumberParser) -> str | None:
    """A field that seems to name several series, where the records are read as one.

    Split by it, the times stop repeating, or the values move far less from one record to the next.
    """
    times = list(zip(*(map(str, sample.get(name, ())) for name in fields.time), strict=False))
    values = []
    for cell in sample.get(fields.numeric[0], ()):
        number = read_as(text_of(cell), numbers.mark or ".")
        values.append(math.nan if number is None else number)
    wanted = [
        all(
            row < len(sample.get(n, ())) and text_of(sample[n][row]) in texts
            for n, texts in fields.where.items()
        )
        for row in range(len(values))
    ]
    columns = columns_of(sample, numbers)
    for column in sorted(columns.values(), key=lambda each: each.kind != "text"):
        is_label = column.kind == "text" or column.all_match(r"\d+")
        if column.name in fields.used or not is_label or len(column.cells) != len(values):
            continue
        groups = defaultdict(list)
        for row in itertools.compress(range(len(values)), wanted):
            groups[text_of(column.cells[row])].append(row)
        rows = sorted(row for group in groups.values() for row in group)
        if not 2 <= len(groups) <= len(rows) / 2:
            continue
        if len(times) == len(values):
            moments = len({times[row] for row in rows})
            apart = sum(len({times[row] for row in group}) for group in groups.values())
            if apart == len(rows) >= 1.5 * moments:
                return column.name
        if column.kind == "text" and 4 * _mean_step(values, groups.values()) < _mean_step(
            values, [rows]
        ):
            return column.name
    return None


def _mean_step(values: list[float], groups: Iterable[list[int]]) -> float:
    steps = [abs(values[b] - values[a]) for rows in groups for a, b in itertools.pairwise(rows)]
    known = [step for step in steps if math.isfinite(step)]
    return sum(known) / len(known) if known else math.nan


class Doubts:
    """Each kind of doubt is said once. It looks at a batch's extremes alone, so it costs little."""

    def __init__(self) -> None:
        self._said: set[object] = set()
        self._origin = ""
        self._span: tuple[int, int] | None = None  # the first time, and the last

    def of_input(self, name: str, builder: RecordsBuilder, is_keyed: bool) -> Iterator[str]:
        fields = builder.fields
        if (
            fields
            and not is_keyed
            and (field := series_field(builder.sample, fields, builder.numbers))
        ):
            hint = f"give --key {shlex.quote(field)}"
            yield from self._once("series", f"{name} seems to hold several series as one; {hint}")

    def of_batch(self, records: Records) -> Iterator[str]:
        for column, values in zip(records.columns or [""], records.values.T, strict=True):
            if len(self._said) < 10 and (code := _code_among(values)) is not None:
                text, row = f"{code:.10g}", int((values == code).argmax())
                whose = f" of {column.removeprefix('@') if records.has_ranges else column}" * bool(
                    column
                )
                yield from self._once(
                    code,
                    f"{records.place(row)}: {text} lies far from the other values{whose}; "
                    f"if it stands for a missing one, give --na {text}",
                )
        times = records.times
        if times is None or (least := int(times.min())) == NO_TIME:
            return
        if least < _YEAR and (early := (times >= 0) & (times < _YEAR)).any():
            # A series that runs through 1970 from before it is only old.
            if least < 0:
                self._said.add("early")
            row = int(early.argmax())
            yield from self._once(
                "early",
                f"{records.place(row)}: the time is read as {iso(int(times[row]))}; unless it "
                "counts from a start of its own, see --time and --time-format",
            )
        elif least < 0:
            self._said.add("early")
        if len(records.keys) == 1:
            yield from self._starts_again(records, times)

    def _starts_again(self, records: Records, times: Ints) -> Iterator[str]:
        is_new_file, self._origin = records.origin != self._origin, records.origin
        if records.keys[0] is not None or "series" in self._said:
            return
        first, last = self._span or (int(times[0]), int(times[0]))
        self._span = first, int(times[-1])
        for row in [0] * bool(times[0] < last) + (
            np.flatnonzero(times[1:] < times[:-1])[:50] + 1
        ).tolist():
            before = int(times[row - 1]) if row else last
            if 2 * (before - int(times[row])) > before - first > 0 and (row > 3 or not row):
                flag = (
                    "--key-from-file"
                    if is_new_file and not row
                    else "--key and the field that names them"
                )
                yield from self._once(
                    "series",
                    f"{records.place(row)}: the times start again, so several series may be read "
                    f"as one; if so, give {flag}",
                )

    def _once(self, kind: object, doubt: str) -> Iterator[str]:
        if kind not in self._said:
            self._said.add(kind)
            yield doubt


def _code_among(values: Floats) -> float | None:
    """An extreme that is spelt like a code and lies apart, or is the only negative value."""
    for extreme in np.fmin.reduce(values), np.fmax.reduce(values):
        if _CODES.fullmatch(f"{extreme:.10g}"):
            others = values[np.isfinite(values) & (values != extreme)]
            if len(others) < 3:
                continue
            low, high = float(others.min()), float(others.max())
            gap = max(low - extreme, extreme - high)
            if gap > _FAR * (high - low) > 0 or extreme < 0 <= low:
                return float(extreme)
    return None
