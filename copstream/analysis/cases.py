"""The moments at which shapes and patterns became known."""

import sys
from typing import Any, NamedTuple

import numpy as np

from copstream.analysis.likeness import Likeness, first_matches
from copstream.analysis.mine import keypoints_of
from copstream.base.arrays import Bools, Floats, Ints
from copstream.base.series import Series
from copstream.base.shapes import REVERSALS, Shape, Target
from copstream.engine.settings import Settings
from copstream.mining.batch.codes import PatternCodes
from copstream.mining.batch.grow import find
from copstream.mining.batch.keypoints import Keypoints, extract_rows
from copstream.mining.stream.breakouts import find_breakouts


class Cases(NamedTuple):
    """Columns with a row for each case. Indexes count from the series' first value."""

    subjects: Ints  # the number of each one's shape or pattern
    confirmed: Ints  # the index at which it became known
    waits: Ints  # values from there to the next turn, or -1 if none came
    firsts: Ints  # the indexes of its first and its last keypoint
    lasts: Ints
    breakouts: Ints  # 1 up, -1 down, or 0 if none was asked for

    def part(self, chosen: Any) -> "Cases":
        return Cases(*(column[chosen] for column in self))


class CaseFinder:
    """Finds the cases of an example, or else of the targets, or else of every short pattern."""

    def __init__(
        self, settings: Settings, lengths: range, likeness: Likeness | None = None
    ) -> None:
        self.settings = settings
        self.targets = () if likeness else settings.targets
        self.is_chosen = bool(likeness or self.targets)  # whether the user has named the subjects
        self._likeness = likeness
        self._codes = PatternCodes(lengths, settings.keep_ties)
        self.count = 1 if likeness else len(self.targets) or self._codes.count

    def subject(self, number: int) -> Target | None:
        if self._likeness:
            return None
        return self.targets[number] if self.targets else self._codes.pattern(number)

    def cases(self, series: Series) -> Cases:
        """Return just those of which a run with the same settings would alert."""
        if self._likeness is None:
            return self._of_keypoints(series)
        matches = first_matches(series, self._likeness, self.settings.missing == "break")
        firsts, lasts = (np.array([each[at] for each in matches], np.int64) for at in (1, 2))
        return Cases(0 * lasts, lasts, 0 * lasts - 1, firsts, lasts, 0 * lasts)

    def cases_of_rows(self, rows: list[Series]) -> tuple[Ints, Ints, Ints]:
        """Return the row, the subject and the confirming index of each case in all the rows.

        The rows are versions of one series.
        """
        one = rows[0]
        # A breakout would be looked for in the next row, and ranges have a rule of their own.
        if len(rows) == 1 or self._likeness or self.settings.breakout or one.ranges is not None:
            every = [self.cases(series) for series in rows]
            row_of = np.repeat(np.arange(len(rows)), [len(cases.subjects) for cases in every])
            subjects, confirmed = np.hstack([cases[:2] for cases in every])
            return row_of, subjects, confirmed
        values, breaks = np.array([each.values for each in rows]), self.settings.missing == "break"
        keypoints, locator = extract_rows(values, self.settings.detector, breaks)
        subjects, _, last, _ = self._occurrences(keypoints)
        row_of, confirmed = np.divmod(locator.confirmed_at(last), len(one.values) + 1)
        settled = confirmed < one.settled
        return row_of[settled], subjects[settled], confirmed[settled]

    def forming(self, series: Series) -> Cases:
        """Return those that a move back would confirm now. `confirmed` is past the last value."""
        known = series.values[np.isfinite(series.values)]
        far = 1000 * (float(abs(known).max(initial=0)) + self.settings.swing_amount) or 1.0
        found = []
        for value in -min(far, sys.float_info.max), min(far, sys.float_info.max):
            ranges = None if series.ranges is None else np.vstack([series.ranges, [value, value]])
            longer = Series(series.key, np.append(series.values, value), None, ranges=ranges)
            cases = self._of_keypoints(longer)
            found.append(np.array(cases.part(cases.confirmed == len(series.values))))
        return Cases(*np.unique(np.hstack(found), axis=1))

    def _occurrences(self, keypoints: Floats) -> tuple[Ints, Ints, Ints, Bools]:
        """Return each one's subject, its first and last position, and which keypoints are turns."""
        if self.targets:
            starts = [find(keypoints, target) for target in self.targets]
            numbers: list[Ints] = [np.full(len(own), number) for number, own in enumerate(starts)]
            lengths = [len(target) for target in self.targets]
        else:
            lengths, starts, numbers = map(list, zip(*self._codes.of(keypoints), strict=True))
        first = np.concatenate(starts)
        last = first + np.repeat(lengths, list(map(len, starts))) - 1
        # The value before a gap or the end is a keypoint, but no turn.
        is_turn = np.append(~np.isnan(keypoints[1:]), False)
        if self.settings.keypoints == "none":
            is_turn = ~np.isnan(keypoints)
        chosen = is_turn[last]
        return np.concatenate(numbers)[chosen], first[chosen], last[chosen], is_turn

    def _of_keypoints(self, series: Series) -> Cases:
        keypoints, locator = found = keypoints_of(
            series.values, self.settings, ranges=series.ranges
        )
        subjects, first, last, is_turn = self._occurrences(keypoints)
        confirmed = locator.confirmed_at(last)
        waits = np.where(is_turn[last + 1], locator(last + is_turn[last + 1]) - confirmed, -1)
        cases = Cases(subjects, confirmed, waits, locator(first), locator(last), 0 * first)
        if self.settings.breakout:
            cases = self._broken_out(cases, first, found, series.values)
        if series.settled < len(series.values):
            cases = cases.part(cases.confirmed < series.settled)
        return cases

    def _broken_out(self, cases: Cases, starts: Ints, found: Keypoints, values: Floats) -> Cases:
        """Keep the shapes that the series broke out of, each known from that value."""
        keypoints, locator = found
        breaks, values = self.settings.missing == "break", np.ascontiguousarray(values)
        for number, target in enumerate(self.targets):
            if isinstance(target, Shape):
                rows = np.flatnonzero(cases.subjects == number)
                # Before the first keypoint comes the NaN that ends the array.
                positions = starts[rows, None] + np.arange(-1, len(target))
                cases.confirmed[rows], cases.breakouts[rows] = find_breakouts(
                    *(values, breaks, target.name in REVERSALS, cases.confirmed[rows]),
                    *(locator(positions[:, 1:]), keypoints[positions]),
                )
        cases = cases.part(cases.confirmed >= 0)
        positions = np.flatnonzero(~np.isnan(keypoints[:-1]) & ~np.isnan(keypoints[1:]))
        turns = np.append(locator(positions), -1)
        waits = turns[turns[:-1].searchsorted(cases.confirmed)] - cases.confirmed
        return cases._replace(waits=np.where(cases.breakouts, np.maximum(waits, -1), cases.waits))
