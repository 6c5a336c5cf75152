"""The cases of a shape or a finding, which a report charts and steps through."""

from typing import NamedTuple

import numpy as np

from copstream.analysis.cases import CaseFinder
from copstream.analysis.changes import Terms, parse_horizons
from copstream.analysis.mine import keypoints_of
from copstream.analysis.outcomes import pays
from copstream.base.arrays import Floats, Ints
from copstream.base.patterns import format_pattern
from copstream.base.series import Series
from copstream.base.settings.table import DEFAULTS
from copstream.base.shapes import Shape, Target, prefix_of, shape_name
from copstream.engine.settings import Settings
from copstream.findings import Outcome
from copstream.mining.batch.grow import find
from copstream.mining.shape_solver import example_of
from copstream.views.commands import Input
from copstream.views.lines import Json

HORIZONS = parse_horizons(DEFAULTS["horizon"])
_STEPS = max(DEFAULTS["horizon"])
_SAMPLE = 60_000  # values that the usual changes are taken from


class Subject(NamedTuple):
    """A shape or a pattern, with the settings under which it is looked for."""

    target: Target
    settings: Settings
    swing: str | None  # where that is a finding's own
    outcomes: list[Outcome]

    @property
    def name(self) -> str:
        return shape_name(self.target) or format_pattern(prefix_of(self.target) or ())


def with_cases(subject: Subject, series: Series, terms: Terms, most: int, source: Input) -> Json:
    """Describe a subject and its latest cases, each with the stretch that a page shows for it."""
    target, settings = subject.target, subject.settings.only(subject.target)
    cases = CaseFinder(settings, range(2, 3)).cases(series)
    latest = cases.part(cases.confirmed.argsort(kind="stable")[-most:])
    keypoints, locator = keypoints_of(series.values, settings, 0, series.ranges)
    positions = locator.indexes.searchsorted(latest.firsts)[:, None] + np.arange(len(target))
    margins = np.maximum((latest.lasts - latest.firsts) // 2, 3)
    ends = latest.confirmed + terms.delay + np.maximum(margins, _STEPS + 2)
    changes = [terms.changes(series, latest.confirmed, horizon) for horizon in HORIZONS]
    columns = {
        "x": series.first + locator(positions),
        "y": keypoints[positions],
        "known": series.first + latest.confirmed,
        "stretch": series.first + np.column_stack([latest.firsts - margins, ends]),
    }
    with np.errstate(all="ignore"):
        after = _paths(series, cases.confirmed, terms)
        mean = np.nansum(after, 0) / np.isfinite(after).sum(0)
    return {
        "id": subject.name + f"@{subject.swing}" * bool(subject.swing),
        "name": subject.name,
        "ranks": example_of(target) if isinstance(target, Shape) else target,
        "turns": turns_of(settings),
        "occurrences": len(find(keypoints, target)),
        "count": len(cases.confirmed),
        "cases": {name: column.tolist() for name, column in columns.items()}
        | {"changes": list(map(_short, np.transpose(changes)))},
        "mean": _short(mean),
        "pays": None if terms.cost is None else any(map(pays, subject.outcomes)),
        "outcomes": sorted(subject.outcomes, key=lambda each: int(each.horizon)),
        "command": source.find_cases(target, subject.swing),
    }


def usual_changes(series: Series, terms: Terms) -> list[list[float]]:
    """Return the lower and the upper edge of the band that holds 80% of all changes."""
    paths = _paths(series, np.arange(len(series.values))[-_SAMPLE:], terms)
    return [_short(each) for each in np.transpose(list(map(_quantiles, paths.T)))]


def turns_of(settings: Settings) -> str:
    """Say what counts as a keypoint, on which any count of a pattern depends."""
    if swing := settings.arguments()["min_swing"]:
        return f"at a swing of {swing}"
    return "with every value as a keypoint" if settings.keypoints == "none" else "at every turn"


def _paths(series: Series, starts: Ints, terms: Terms) -> Floats:
    """Return, for each start, the change after each number of values."""
    later = series.values[terms.delay :]
    padded = np.append(later, np.full(len(series.values) - len(later) + _STEPS + 1, np.nan))
    paths = np.lib.stride_tricks.sliding_window_view(padded, _STEPS + 1)[starts]
    return terms.between(paths, np.zeros(1, np.int64), np.arange(_STEPS + 1))


def _quantiles(changes: Floats) -> Floats:
    known = changes[np.isfinite(changes)]
    return np.quantile(known, [0.1, 0.9]) if len(known) else np.zeros(2)


def _short(numbers: Floats) -> list[float]:
    return [float(f"{number:.4g}") for number in numbers.tolist()]
