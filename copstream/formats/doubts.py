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
from copstream.formats.cells.numbers import NumberParser, read_as
from copstream.formats.columns import Column, Sample, columns_of, mostly, text_of
from copstream.formats.fields import VALUE_NAMES, Fields
from copstream.formats.time_fields import TIME_NAMES

# What loggers and archives write for "no reading".
_CODES = re.compile(
    r"-?9{2,}(\.9+)?|-(200|127|111+|32768|888+|777+)|32767|65535|4294967295|-?(1e\+(20|30|3[78])|9\.969\d*e\+36|3\.40\d*e\+38)"
)
_FAR = 2.0  # times the range of the other values
_YEAR = 365 * UNITS["d"]
_FAR_IN_TIME = 20  # times the span of most times
_ENOUGH = 20  # records, to say that most are missing
_STAMP = r"1\d{9}(\d{3}){0,3}(\.\d+)?|(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}"
_MEASURE = re.compile(r"[<>~]?\s*[-+]?\d+([.,]\d+)?\s*[^\d\s]{0,8}")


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
    used = set(fields.used)
    for column in sorted(columns.values(), key=lambda each: each.kind != "text"):
        is_label = column.kind == "text" or column.all_match(r"\d+")
        if column.name in used or not is_label or len(column.cells) != len(values):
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


def _why_no_measure(column: Column, mark: str, is_alone: bool) -> str:
    """What the column looks like, if that is not a measurement."""
    numbers = [read_as(text, mark) for text in column.texts]
    known = [number for number in numbers if number is not None]
    steps = {later - earlier for earlier, later in itertools.pairwise(known)}
    if len(known) < 5:
        return ""
    runs_one_way = min(steps) >= 0 or max(steps) <= 0
    if runs_one_way and (column.word in TIME_NAMES or column.all_match(_STAMP)):
        return "looks like times"
    if is_alone or len(steps) > 1:
        return ""
    return "never changes" if steps == {0} else "moves by even steps, as times or row numbers do"


def _holds_measures(column: Column) -> bool:
    """Whether it is text only because of units or marks around its numbers."""
    return (
        column.kind == "text"
        and 2 * len(set(column.texts)) > len(column.texts) >= 5
        and mostly(lambda cell: _MEASURE.fullmatch(text_of(cell)), column.filled)
    )


def _mean_step(values: list[float], groups: Iterable[list[int]]) -> float:
    steps = [abs(values[b] - values[a]) for rows in groups for a, b in itertools.pairwise(rows)]
    known = [step for step in steps if math.isfinite(step)]
    return sum(known) / len(known) if known else math.nan


class Doubts:
    """Each kind of doubt is said once. It looks at a batch's extremes alone, so it costs little."""

    def __init__(self, of_frame: bool = False) -> None:
        self._of_frame = of_frame  # which is put in time order, and is read by keywords
        self._count = 0
        self._missing: dict[str, int] = defaultdict(int)
        self._said: set[object] = set()
        self._origin = ""
        self._span: tuple[int, int] | None = None  # the first time, and the last

    def of_input(
        self, name: str, sample: Sample, fields: Fields, numbers: NumberParser, is_keyed: bool
    ) -> Iterator[str]:
        if not is_keyed and (field := series_field(sample, fields, numbers)):
            hint = f"give {self._flag('key', field)}"
            yield from self._once("series", f"{name} seems to hold several series as one; {hint}")
        columns = columns_of(sample, numbers) if fields.is_guessed else {}
        value = columns.get(fields.values[0]) if fields.values else None
        if value is None or value.word in VALUE_NAMES or not value.filled:
            return
        others = [each for each in columns.values() if each.name not in fields.used]
        taken = (
            f"{name}: the values are taken from {value.name!r:.60}, such as {value.texts[0]:.40}"
        )
        if rival := next(filter(_holds_measures, others), None):
            yield from self._once(
                "value",
                f"{taken}, and not from {rival.name!r:.60}, such as {rival.texts[0]!r}; "
                f"say which is meant with {self._flag('value')}",
            )
        elif why := _why_no_measure(value, numbers.mark or ".", not others):
            yield from self._once("value", f"{taken}, which {why}; see {self._flag('value')}")

    def _flag(self, name: str, text: str | None = None) -> str:
        if self._of_frame:
            return f"{name}=" + ("" if text is None else repr(text))
        return f"--{name}" + ("" if text is None else f" {shlex.quote(text)}")

    def _mostly_missing(self, records: Records) -> Iterator[str]:
        self._count += len(records)
        gaps = np.isnan(records.values)
        if "missing" in self._said or not gaps.any():
            return
        if records.absent is not None:
            gaps &= ~records.absent
        for column, own in zip(records.field_names or [""], gaps.T, strict=False):
            self._missing[column] += int(np.count_nonzero(own))
            if 2 * self._missing[column] > self._count >= _ENOUGH and own.any():
                whose, flag = f" of {column}" * bool(column), self._flag("value")
                yield from self._once(
                    "missing",
                    f"{records.place(int(own.argmax()))}: the value{whose} "
                    f"is missing here, as in {self._missing[column]:,} of the first "
                    f"{self._count:,} records; if another field is meant, see {flag}",
                )

    def _far_time(self, records: Records, times: Ints, least: int) -> Iterator[str]:
        if len(times) < 8 or (most := int(times.max())) - least < _YEAR:
            return
        some = np.sort(times[:: len(times) // 64 + 1])
        low, high = int(some[len(some) // 8]), int(some[-1 - len(some) // 8])
        time = least if low - least > most - high else most
        if max(low - time, time - high) > max(_YEAR, _FAR_IN_TIME * (high - low)):
            cure = "--since or --until" if not self._of_frame else "since= or until="
            yield from self._once(
                "early" if 0 <= time < _YEAR else "far",
                f"{records.place(int((times == time).argmax()))}: the time {iso(time)} lies far "
                f"from most others, which start at {iso(low)}; if it is wrong, mend it, or leave "
                f"it out with {cure}",
            )

    def of_batch(self, records: Records) -> Iterator[str]:
        for column, values in zip(records.columns or [""], records.values.T, strict=True):
            if len(self._said) < 10 and (code := _code_among(values)) is not None:
                text, row = f"{code:.10g}", int((values == code).argmax())
                whose = f" of {column.removeprefix('@') if records.has_ranges else column}" * bool(
                    column
                )
                cure = "replace it with NaN" if self._of_frame else f"give --na {text}"
                yield from self._once(
                    code,
                    f"{records.place(row)}: {text} lies far from the other values{whose}; "
                    f"if it stands for a missing one, {cure}",
                )
        yield from self._mostly_missing(records)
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
                "counts from a start of its own, see "
                + ("time=" if self._of_frame else "--time and --time-format"),
            )
        elif least < 0:
            self._said.add("early")
        yield from self._far_time(records, times, least)
        if len(records.keys) == 1 and not self._of_frame:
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
