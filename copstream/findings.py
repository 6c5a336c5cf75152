"""What `discover`, `after` and a backtest of alerts return."""

import msgspec

from copstream.base.patterns import Pattern
from copstream.base.tables import Table, Tabular
from copstream.events import CopSupport

__all__ = ["AlertBacktest", "Discovery", "Finding", "Outcome", "Outcomes", "RuleScore"]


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
        shape: The shape's name, or None for a pattern.
        pattern: The pattern, or None for a shape.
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


class RuleScore(msgspec.Struct, frozen=True):
    """How alert rules did against known incidents.

    Attributes:
        rule: The rule's name, or the rule as it is written.
        incidents: How many incidents there are.
        caught: How many of them had an alert while they lasted.
        false_alerts: How many alerts came outside every incident.
        median_delay: The values from an incident's start to its first alert, or None if none came.
        median_delay_seconds: The same in seconds, where the series has times.
        false_alerts_a_day: Where the series has times.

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
