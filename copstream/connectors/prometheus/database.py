"""Evaluates PromQL at the multiples of a step, so that every range lies on the same grid.

A bare selector gives the last sample of each step, and nothing for a step without one. In any other
expression Prometheus repeats a sample for up to five minutes. NaN and the infinities are missing
values, and an answer with a warning counts as partial. If the server's API lies under a path, the
address includes it, as in prometheus+https://HOST/select/0/prometheus.
"""

import re
from collections.abc import Iterator

import msgspec
import numpy as np

from copstream.base.records import Records
from copstream.base.times import SECOND, UNITS, parse_duration
from copstream.connectors.databases.over_http import BATCH, HttpDatabase, round_up
from copstream.connectors.databases.port import Database
from copstream.connectors.endpoint import Endpoint
from copstream.errors import DataError, SettingsError
from copstream.runtime.options import Options

_MS = UNITS["ms"]
_MOST_STEPS = 10_000  # Prometheus refuses over 11,000
_TEXT = r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|`[^`]*+`"""
_SELECTOR = re.compile(
    rf"""(?!(?i:nan|inf)$)(?:[a-zA-Z_:][\w:.]*+)?\s*(?:\{{(?:[^{{}}"'`#]|{_TEXT})*+\}})?"""
)
_OF_THE_RANGE = re.compile(r"(?<![\w:])(start|end|(?:range|running)_\w+|(?:top|bottom)k_\w+)\s*\(")
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


class _Series(msgspec.Struct):
    metric: dict[str, str]
    values: list[tuple[float, str]] = []
    histograms: list[msgspec.Raw] = []


class _Data(msgspec.Struct):
    result: list[_Series]


class _Answer(msgspec.Struct, rename="camel"):
    status: str
    data: _Data | None = None
    error: str = ""
    warnings: list[str] | None = None
    is_partial: bool = False  # from a cluster of VictoriaMetrics


def open_database(endpoint: Endpoint, options: Options) -> Database:
    return Prometheus(endpoint, options)


def series_key(labels: dict[str, str]) -> str:
    """Name a series as the text format of Prometheus does.

    >>> series_key({"room": "a", "__name__": "temp", "floor": "2"}), series_key({})
    ('temp{floor="2",room="a"}', '{}')
    """
    name, others = labels.get("__name__", ""), sorted(labels.keys() - {"__name__"})
    pairs = ",".join(f'{label}="{labels[label].translate(_ESCAPES)}"' for label in others)
    return f"{name}{{{pairs}}}" if pairs or not name else name


class Prometheus(HttpDatabase[list[_Series]]):
    needs_since = True
    hint = "check the names of its metric and labels, and --since"
    too_much = ("too many samples", "maximum resolution", "-search.maxSamples", "-search.maxPoints")
    passing = ("canceled",)

    def __init__(self, endpoint: Endpoint, options: Options) -> None:
        super().__init__(endpoint, options)
        self.step = parse_duration(self.reading.step or "1m", "--step")
        if self.step % _MS or self.step == _MS:
            raise SettingsError("--step must be a whole number of milliseconds, and at least 2ms")
        if found := _OF_THE_RANGE.search(re.sub(_TEXT, "", self.query)):
            raise SettingsError(
                f"--query: {found[1]}() would depend on how the range is split into pages"
            )
        self.identify(self.step)
        self.settles_in = self.delay(30 * SECOND)  # which VictoriaMetrics hides
        self.width, self.widest = 100 * self.step, _MOST_STEPS * self.step
        self._expression = "" if _SELECTOR.fullmatch(self.query) else self.query

    def rows(self, since: int | None, until: int) -> Iterator[Records]:
        assert since is not None
        return self.pages(round_up(since, self.step), round_up(until, self.step))

    def page(self, start: int, end: int) -> list[_Series]:
        self._expression = self._expression or self._without_repeats(start)
        return self._evaluate(self._expression, start, end - self.step)

    def _without_repeats(self, time: int) -> str:
        """Ask for the last sample of each step. A bare selector repeats it for five minutes.

        Prometheus 2 includes the left edge of a range, and other servers do not.
        """
        second = time // SECOND * SECOND
        found = self._evaluate("count_over_time(vector(1)[1s:1s])", second, second)
        has_edge = any(value == "2" for series in found for _, value in series.values)
        return f"last_over_time({self.query}[{self.step // _MS - has_edge}ms])"

    def _evaluate(self, query: str, first: int, last: int) -> list[_Series]:
        ends = {"start": f"{first // _MS / 1000:.3f}", "end": f"{last // _MS / 1000:.3f}"}
        # VictoriaMetrics moves the grid to suit its cache, unless that is off.
        parameters = {"query": query, **ends, "step": f"{self.step // _MS}ms", "nocache": "1"}
        answer = self.decoded(self.ask("api/v1/query_range", parameters), _Answer)
        if answer.status != "success":
            raise self.failure("an error", answer.error)
        for warning in answer.warnings or ():
            if not warning.startswith("PromQL info"):
                may_pass = not warning.startswith("PromQL")
                raise self.failure("a warning, so that values may be missing", warning, may_pass)
        if answer.is_partial:
            raise self.down("its answer is partial")
        if answer.data is None:
            raise self.strange_answer()
        if any(series.histograms for series in answer.data.result):
            raise DataError(
                f"{self.name}: the query gives histograms; ask for a number, "
                "as histogram_quantile does"
            )
        return answer.data.result

    def batches(self, page: list[_Series]) -> Iterator[Records]:
        conditions = self.reading.conditions.items()
        kept = [s for s in page if all(s.metric.get(n, "") in wanted for n, wanted in conditions)]
        filtered = sum(len(s.values) for s in page) - sum(len(s.values) for s in kept)
        records = self._in_order(kept)
        for start in range(0, len(records) or 1, BATCH):
            batch = records.rows(slice(start, start + BATCH))
            batch.filtered, filtered = filtered, 0
            yield batch

    def _in_order(self, page: list[_Series]) -> Records:
        names = [series_key(series.metric) for series in page]
        if self.reading.key:
            names = [self.chosen_key(s.metric, n) for s, n in zip(page, names, strict=True)]
        keys = {name: code for code, name in enumerate(sorted(set(names)))}
        points = [point for series in page for point in series.values]
        if not points:
            return Records()
        codes = np.repeat([keys[name] for name in names], [len(s.values) for s in page])
        times = np.rint(np.array([time for time, _ in points]) * 1000).astype(np.int64) * _MS
        try:
            values = np.array([float(value) for _, value in points])
        except ValueError:
            raise self.strange_answer() from None
        if (times % self.step).any():
            raise DataError(f"{self.name} answers for other times than the multiples of --step")
        order = np.lexsort((codes, times))
        times, codes = times[order], codes[order]
        for row in np.flatnonzero((np.diff(times) == 0) & (np.diff(codes) == 0))[:1]:
            raise DataError(
                f"several series have the key {list(keys)[codes[row]]!r:.200} at once; name more "
                "labels, as in --key job+instance, or combine them in the query"
            )
        origin = f"{self.name}, at second"
        return Records(
            values[order, None], times, codes, list(keys), origin=origin, places=times // SECOND
        )
