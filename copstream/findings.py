"""What `discover`, `find`, `after` and a backtest of alerts return."""

from collections.abc import Iterator
from typing import Any

import msgspec

from copstream.base.patterns import Pattern, format_pattern
from copstream.base.tables import Table, Tabular, make_frame
from copstream.events import CopSupport

__all__ = [
    "AlertBacktest",
    "Case",
    "Cases",
    "Discovery",
    "Finding",
    "Outcome",
    "Outcomes",
    "RuleScore",
]


class Finding(msgspec.Struct, frozen=True):
    """A pattern that occurs more often than chance allows.

    Attributes:
        pattern: The ranks of its keypoints.
        min_swing: The swing at which it does, as `min_swing` takes it. None is the rule `lep` or
            `none`, where the call asked for that.
        support: How many times it occurs.
        expected: How many times chance gives, under the baseline that gives more.
        p: The chance of so strong a finding where there is none, among all that the call tried.
        follows: Its three commonest continuations by one keypoint.

    Examples:
        >>> import numpy
        >>> steps = numpy.random.default_rng(0).normal(size=(40, 50))
        >>> steps[:, :5] = 9, -6, 12, -14, 7  # the same moves, hidden 40 times in a random walk
        >>> best = copstream.discover(steps.cumsum()).findings[0]
        >>> best.support > 2 * best.expected, best.p
        (True, 0.01)
    """

    pattern: Pattern
    min_swing: str | None
    support: int
    expected: float
    p: float
    follows: list[CopSupport]


class Discovery(Tabular, msgspec.Struct, frozen=True):
    """What `discover` found in one series.

    Attributes:
        key: The series' name, or None.
        findings: The patterns with a `p` of 0.05 or less, the best first.
        values: How many usable values were judged.

    Examples:
        >>> import numpy
        >>> walk = numpy.random.default_rng(0).normal(size=2000).cumsum()
        >>> copstream.discover(walk).findings
        []
    """

    key: str | None
    findings: list[Finding]
    values: int

    def _rows(self) -> Table:
        names = list(Finding.__struct_fields__[:-1])
        return names, [msgspec.structs.astuple(each)[:-1] for each in self.findings]


class Outcome(msgspec.Struct, frozen=True):
    """How a series changed over one horizon, from the values that confirmed a shape or a pattern.

    Changes are in the series' own units, unless `change` says otherwise. The
    figures are None where there is no case.

    Attributes:
        shape: The shape's name, or None for a pattern or an example.
        pattern: The pattern, or None for a shape or an example.
        horizon: A number of values, or a duration.
        cases: How many occurrences the series goes on from for that long.
        mean: Their mean change.
        median: Their median change.
        share_up: The share of them that rose.
        expected_mean: The mean that chance gives, under the baseline that comes nearer.
        expected_share_up: The share that it gives.
        p: The chance of so large a gap where there is none, among all that the call tried. It is
            None with fewer than 20 cases.
        wait: The median number of values from the confirming one to the next keypoint.
        low: The lower end of a 95% interval of the mean. It allows for cases that overlap and for
            series that move together, but not for how many outcomes were tried. It is None if
            the cases are too few, or too close together.
        high: Its upper end.
        halves: The means of the earlier and of the later half of the cases.
        net: The size of the mean, less the cost. It is None if no cost was given.

    Examples:
        >>> import numpy
        >>> walk = numpy.random.default_rng(0).normal(size=2000).cumsum()
        >>> [outcome] = copstream.after(walk, "1,3,2", horizon=5).outcomes
        >>> outcome.cases > 100, outcome.p > 0.05
        (True, True)
    """

    shape: str | None
    pattern: Pattern | None
    horizon: int | str
    cases: int
    mean: float | None
    median: float | None
    share_up: float | None
    expected_mean: float | None
    expected_share_up: float | None
    p: float | None
    wait: float | None
    low: float | None = None
    high: float | None = None
    halves: tuple[float, float] | None = None
    net: float | None = None


class Outcomes(Tabular, msgspec.Struct, frozen=True):
    """What `after` found in one series.

    Attributes:
        key: The series' name, or None.
        outcomes: One for each shape or pattern and each horizon.

    Examples:
        >>> import numpy
        >>> walk = numpy.random.default_rng(0).normal(size=2000).cumsum()
        >>> found = copstream.after(walk, shape="double-top")
        >>> [outcome.horizon for outcome in found.outcomes]
        [1, 5, 20]
    """

    key: str | None
    outcomes: list[Outcome]

    def _rows(self) -> Table:
        return list(Outcome.__struct_fields__), list(map(msgspec.structs.astuple, self.outcomes))


class Case(msgspec.Struct, frozen=True):
    """One occurrence of a shape or a pattern, or one stretch that resembles an example.

    Attributes:
        key: The series' name, or None.
        shape: The shape's name, or None.
        pattern: The prefix's pattern, or None.
        first: The index of its first keypoint, or of a stretch's first value.
        last: That of its last.
        confirmed_at: The index at which it became known, or None while it is forming.
        first_time: The time at `first`, as ISO 8601 in UTC, or None.
        last_time: The time at `last`.
        known_at: The time of the record that made it known.
        changes: For each horizon, the change from then, or None where the series ends first.
        distance: From the example, if there is one.
        breakout: With `breakout`, the way that the series left the shape: `up` or `down`.
        forming: Whether its last turn is unconfirmed, so that it may yet come to nothing.

    Examples:
        >>> [case] = copstream.find([1, 9, 5, 9, 6, 4], shape="double-top", horizon=1)
        >>> case.first, case.last, case.confirmed_at, case.changes
        (1, 3, 4, {'1': -2.0})
    """

    key: str | None
    shape: str | None
    pattern: Pattern | None
    first: int
    last: int
    confirmed_at: int | None
    first_time: str | None
    last_time: str | None
    known_at: str | None
    changes: dict[str, float | None]
    distance: float | None = None
    breakout: str | None = None
    forming: bool = False


class Cases(Tabular, msgspec.Struct, frozen=True):
    """What `find` found, in all series. It can be used as the list of its cases.

    Attributes:
        cases: The newest first or, for an example, the closest first.
        horizons: The keys of each case's `changes`.
        total: How many cases of a shape or a pattern there are, before `top` cuts them.
        by_chance: For an example, how many cases as close as the last a random series would have.
        nearest: For an example, the distance of the closest stretch, even if it is not `within`.
        prefix: The pattern of the example's keypoints, or None if they make none.
        min_swing: The swing at which they make it, or None for the call's own keypoints.

    Examples:
        >>> found = copstream.find([1, 9, 5, 9, 6, 4], shape="double-top")
        >>> len(found), found.to_dataframe().confirmed_at.tolist()
        (1, [4])
    """

    cases: list[Case]
    horizons: list[str]
    total: int
    by_chance: float | None = None
    nearest: float | None = None
    prefix: Pattern | None = None
    min_swing: float | None = None

    def __iter__(self) -> Iterator[Case]:
        return iter(self.cases)

    def __len__(self) -> int:
        return len(self.cases)

    def __getitem__(self, place: int) -> Case:
        return self.cases[place]

    def _columns(self) -> dict[str, Any]:
        """As numpy arrays, with a column for each horizon."""
        import numpy as np

        from copstream.base.convert import to_times

        columns: dict[str, Any] = {}
        for name in Case.__struct_fields__:
            cells = [getattr(case, name) for case in self.cases]
            if name == "changes":
                for key in self.horizons:
                    columns[f"change_{key}"] = np.array([each[key] for each in cells], float)
            elif name.endswith("_time") or name == "known_at":
                columns[name] = to_times(cells, len(cells)).view("datetime64[ns]")
            elif name in ("key", "shape", "pattern", "breakout"):
                texts = [
                    format_pattern(each) if isinstance(each, tuple) else each for each in cells
                ]
                columns[name] = np.array(texts, object)
            else:
                is_float = name == "distance" or None in cells
                columns[name] = np.array(
                    cells, bool if name == "forming" else float if is_float else int
                )
        return columns

    def to_dataframe(self, library: str = "pandas") -> Any:
        """Lay the cases out as a table, with a column such as `change_5` for each horizon.

        Args:
            library: `pandas` or `polars`, which must be installed.

        Returns:
            A DataFrame of that library, whose times are datetimes in UTC.

        Examples:
            >>> copstream.find([1, 9, 5, 9, 6, 4], shape="double-top").to_dataframe().change_1[0]
            np.float64(-2.0)
        """
        columns = self._columns().items()
        return make_frame({n: c.tolist() if c.dtype == object else c for n, c in columns}, library)


class _Pages(msgspec.Struct, frozen=True, kw_only=True):
    """These are given by name, so they come last and the other fields keep their places."""

    pages: int | None = None
    pages_a_week: float | None = None


class RuleScore(_Pages, frozen=True):
    """How often alert rules paged, and how they did against known incidents.

    Without labels there are no incidents, so every alert counts as false.

    Attributes:
        rule: The rule's name, or the rule as it is written.
        incidents: How many incidents there are.
        caught: How many of them had an alert while they lasted.
        false_alerts: How many alerts came outside every incident.
        median_delay: The values from an incident's start to its first alert, or None if none came.
        median_delay_seconds: The same in seconds, where the series has times.
        false_alerts_a_day: Where the series has times.
        pages: How many alerts opened, true or false. It is None in a result of an earlier release.
        pages_a_week: The same for each week from the first time to the last, if there are times.

    Examples:
        >>> found = copstream.backtest([1, 1, 9, 9], alerts="above:5", labels=[0, 1, 1, 1])
        >>> found.rules[0].caught, found.rules[0].median_delay
        (1, 1.0)
    """

    rule: str
    incidents: int
    caught: int
    false_alerts: int
    median_delay: float | None
    median_delay_seconds: float | None
    false_alerts_a_day: float | None


class AlertBacktest(Tabular, RuleScore, frozen=True):
    """How the given rules did together on one series, and how each did.

    Attributes:
        key: The series' name, or for `together` that of its records.
        rules: Each rule alone. One with a sensitivity is also tried at half and twice that.

    Examples:
        >>> found = copstream.backtest([1, 9] * 200, alerts="surprise", labels=[(350, 360)])
        >>> found.incidents, [each.rule for each in found.rules]
        (1, ['surprise:0.5', 'surprise', 'surprise:2'])
    """

    key: str | None
    rules: list[RuleScore]

    def _rows(self) -> Table:
        return list(RuleScore.__struct_fields__), list(map(msgspec.structs.astuple, self.rules))
