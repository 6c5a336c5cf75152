"""The moments at which shapes and patterns became known, and how the series changed from them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from copstream.analysis.mine import keypoints_of
from copstream.base.arrays import Floats, Ints
from copstream.base.series import Series
from copstream.base.settings.checks import check_list, check_span
from copstream.base.shapes import Target
from copstream.base.times import LIMIT
from copstream.engine.settings import Settings, Span
from copstream.errors import SettingsError
from copstream.mining.batch.codes import PatternCodes
from copstream.mining.batch.grow import find


def parse_horizons(given: Any) -> list[Span]:
    items = check_list("horizon", given) if isinstance(given, Iterable) else [given]
    if not items:
        raise SettingsError("give at least one horizon")
    return list(dict.fromkeys(Span(*check_span("horizon", item)) for item in items))


def changes_over(series: Series, horizon: Span) -> tuple[Floats, float]:
    """Return the change from each value, or NaN if unknown, and how many values a change spans.

    A duration ends at the last value within it, if the series goes on for that long.
    """
    values, length = series.values, len(series.values)
    changes = np.full(length, np.nan)
    if horizon.values:
        changes[: max(length - horizon.values, 0)] = (
            values[horizon.values :] - values[: -horizon.values]
        )
        return changes, horizon.values
    known = np.flatnonzero(np.isfinite(values))
    times = np.maximum.accumulate(series.stamps()[known])
    count = int(times.searchsorted(max(int(times[-1]) - horizon.duration, -LIMIT - 1), "right"))
    ends = times.searchsorted(times[:count] + horizon.duration, "right") - 1
    changes[known[:count]] = values[known[ends]] - values[known[:count]]
    return changes, max(float((ends - np.arange(count)).sum()) / max(count, 1), 1.0)


class Cases(NamedTuple):
    subjects: Ints  # the number of each one's shape or pattern
    confirmed: Ints  # the index at which it became known
    waits: Ints  # values from there to the next turn, or -1 if none came


class CaseFinder:
    """Finds occurrences of the targets or, without any, of every pattern of `lengths`."""

    def __init__(self, settings: Settings, lengths: range) -> None:
        self.settings = settings
        self.targets = settings.targets
        self._codes = PatternCodes(lengths, settings.keep_ties)
        self.count = len(self.targets) or self._codes.count

    def subject(self, number: int) -> Target:
        return self.targets[number] if self.targets else self._codes.pattern(number)

    def cases(self, values: Floats) -> Cases:
        keypoints, locator = keypoints_of(values, self.settings)
        if self.targets:
            lasts = [find(keypoints, target) + len(target) - 1 for target in self.targets]
            numbers: list[Ints] = [np.full(len(own), number) for number, own in enumerate(lasts)]
        else:
            found = list(self._codes.of(keypoints))
            lasts = [starts + length - 1 for length, starts, _ in found]
            numbers = [own for _, _, own in found]
        subjects, last = np.concatenate(numbers), np.concatenate(lasts)
        # The value before a gap or the end is a keypoint, but no turn, and nothing follows it.
        is_turn = ~np.isnan(keypoints[last + 1])
        subjects, last = subjects[is_turn], last[is_turn]
        confirmed = locator.confirmed_at(last)
        turned = ~np.isnan(keypoints[last + 2]) | (self.settings.keypoints == "none")
        return Cases(subjects, confirmed, np.where(turned, locator(last + 1) - confirmed, -1))
