"""Tests many measures of many series against chance at once.

Each is compared with surrogates under two baselines. Its `p` is the share of surrogates whose most
extreme measure, of all that the call tried, is as extreme: Westfall and Young's correction. The
larger of the two baselines' `p` counts, so the user need not choose one.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from copstream.analysis.inputs import each_usable
from copstream.analysis.pooling import Ticks, common_clock
from copstream.analysis.surrogates import linear_processes, walks
from copstream.base.arrays import Floats
from copstream.base.series import Series
from copstream.base.settings.checks import check_int, check_switch
from copstream.base.system.jobs import check_jobs, spread
from copstream.engine.settings import Settings
from copstream.errors import DataError, SettingsError

BASELINES = ("walk", "linear")
LEVEL_OF_P = 0.05
LEAST_VALUES = 200
_LEAST_POOLED = 20  # values, of each series
_MARGIN = 0.95  # a surrogate that comes this near counts, for no baseline is quite the truth
_SMALL = 25_000  # values, up to which more surrogates cost little
_BATCH = 30_000  # values of surrogates that are made and measured at once

# Takes versions of one series, and its ticks if it is pooled. Returns a row for each version.
Measure = Callable[[list[Series], Ticks | None], Floats]
Progress = Callable[[float], None]  # takes the share of the work that is done


class Study(NamedTuple):
    """The options that `discover` and `after` share."""

    seed: int
    top: int | None
    pool: bool
    jobs: int = 1
    progress: Progress | None = None


def study_of(seed: Any, top: Any, pool: Any, jobs: Any) -> Study:
    most = None if top is None else check_int("top", top, 1)
    return Study(check_int("seed", seed, 0), most, check_switch("pool", pool), check_jobs(jobs))


class Sample(NamedTuple):
    """One series, or all of them pooled."""

    key: str | None
    members: list[Series]

    def size(self) -> int:
        return sum(int(np.isfinite(series.values).sum()) for series in self.members)


def samples_of(every: Sequence[Series], pool: bool, settings: Settings) -> list[Sample]:
    """Group the usable series into samples. Raise `DataError` if there are none."""

    def check(sample: Sample, least: int) -> Sample:
        if sample.size() < least:
            bars = settings.for_key(sample.key).bars
            unit, way = ("bars", "smaller bars") if bars else ("values", "--pool")
            raise DataError(
                f"the series is too short to judge: it has {sample.size()} usable {unit}, and "
                f"{least} are needed; use more data or {way}"
            )
        return sample

    least = _LEAST_POOLED if pool and len(every) > 1 else LEAST_VALUES
    usable = list(each_usable(every, lambda series: check(Sample(series.key, [series]), least)))
    if pool or not usable:
        return [check(Sample(None, [series for series, _ in usable]), LEAST_VALUES)]
    return [sample for _, sample in usable]


def refuse_unlike(sample: Sample, settings: Settings, names: Sequence[str]) -> None:
    """Refuse to pool series that differ in these settings, for their counts would not add up."""
    own = dict.fromkeys(settings.for_key(series.key) for series in sample.members)
    arguments = [each.arguments() for each in own]
    for name in names:
        if any(each.get(name) != arguments[0].get(name) for each in arguments):
            raise SettingsError(f"--pool needs the same {name} for all series; see [[series]]")


class _Baseline(NamedTuple):
    """Measures a series and its surrogates of one kind."""

    measure: Measure
    surrogates: int
    settings: Settings
    by_ratio: bool
    seed: int
    tell: Callable[[Series, int], None] | None  # how many more surrogates are done

    def rows(self, task: tuple[Series, Ticks | None, str]) -> Floats:
        series, ticks, kind = task
        own = self.settings.for_key(series.key)
        by_ratio = bool(self.by_ratio or own.swing_percent or own.tolerance.percent)
        size = max(_BATCH // len(series.values), 1)
        batches = [min(size, self.surrogates - at) for at in range(0, self.surrogates, size)]
        make, moments = walks if kind == "walk" else linear_processes, ticks and ticks.moments()
        with np.errstate(all="ignore"):
            rows = [self.measure([series], ticks)]
            for batch in make(series, by_ratio, self.seed, moments, batches):
                made = [series.with_values(values, by_ratio) for values in batch]
                rows.append(self.measure(made, ticks))
                if self.tell:
                    self.tell(series, len(batch))
        return np.concatenate(rows)


class Trial:
    """Compares one call's measures with surrogates.

    `note` the scores of all `tables`, and then use `p`. There are 99 surrogates under each
    baseline, or 39 for a call with over `_SMALL` values, so the least `p` is 0.01 or 0.025.
    """

    def __init__(self, samples: Sequence[Sample], settings: Settings, study: Study) -> None:
        self._samples, self._study = samples, study
        self._settings = settings
        self.surrogates = 99 if sum(sample.size() for sample in samples) <= _SMALL else 39
        self._length = sum(len(series.values) for each in samples for series in each.members)
        self._done = 0.0
        self._extremes = np.full((len(BASELINES), self.surrogates), -np.inf)

    def tables(self, measure: Measure, by_ratio: bool = False) -> Iterator[tuple[Sample, Floats]]:
        """Yield each sample's measures by baseline and row, summed over its series.

        Row 0 is the real data. The surrogates of a series above 0 work in ratios if `by_ratio`
        says so, or if its swing or its tolerance is a share.
        """
        tasks = [
            (series.key, (series, ticks if len(members) > 1 else None, kind))
            for _, members in self._samples
            for series, ticks in zip(members, common_clock(members), strict=True)
            for kind in BASELINES
        ]
        jobs = min(self._study.jobs, len(tasks))
        tell = self._count if jobs == 1 else None
        job = _Baseline(measure, self.surrogates, self._settings, by_ratio, self._study.seed, tell)
        with closing(spread(job.rows, tasks, jobs)) as results:
            for sample in self._samples:
                tables: Any = 0.0
                for series in sample.members:
                    tables += np.array([next(results) for _ in BASELINES])
                    self._count(series, 0 if tell else len(BASELINES) * self.surrogates)
                yield sample, tables

    def _count(self, series: Series, surrogates: int) -> None:
        self._done += len(series.values) * surrogates / (len(BASELINES) * self.surrogates)
        if self._study.progress:
            self._study.progress(self._done / self._length)

    def note(self, scores: Floats) -> None:
        """Take a sample's scores by baseline, row and measure. An untested one is -inf."""
        self._extremes = np.maximum(self._extremes, scores[:, 1:].max(2, initial=-np.inf))

    def p(self, scores: Floats) -> float:
        """Return the corrected p-value of one measure, from its real score under each baseline."""
        as_extreme = (self._extremes >= _MARGIN * scores[:, None]).sum(1).max()
        return float(1 + as_extreme) / (self.surrogates + 1)


def standardised(measures: Floats, least_deviation: Floats | float) -> Floats:
    """Return z-scores against the surrogates, by baseline, row and measure.

    A surrogate is left out of its own comparison.
    """
    others = measures.shape[1] - 2 + (np.arange(measures.shape[1]) == 0)[:, None]
    centred = measures - measures[:, 1:].mean(1, keepdims=True)
    own = centred.copy()
    own[:, 0] = 0
    mean = -own / others
    variance = ((own**2).sum(1, keepdims=True) - own**2 - others * mean**2) / (others - 1)
    scores: Floats = (centred - mean) / np.maximum(
        np.sqrt(np.maximum(variance, 0)), least_deviation
    )
    return scores
