"""Tests many measures of many series against chance at once.

Each is compared with surrogates under two baselines. Its `p` is the share of surrogates whose most
extreme measure, of all that the call tried, is as extreme: Westfall and Young's correction. The
larger of the two baselines' `p` counts, so the user need not choose one.
"""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from copstream.analysis.inputs import each_usable
from copstream.analysis.surrogates import linear_processes, walks
from copstream.base.arrays import Floats
from copstream.base.checks import check_int, check_switch
from copstream.base.series import Series
from copstream.engine.settings import Settings
from copstream.errors import DataError

BASELINES = ("walk", "linear")
LEVEL_OF_P = 0.05
LEAST_VALUES = 200
_LEAST_POOLED = 20  # values, of each series
_MARGIN = 0.95  # a surrogate that comes this near counts, for no baseline is quite the truth
_SMALL = 25_000  # values, up to which more surrogates cost little

Progress = Callable[[float], None]  # takes the share of the work that is done


class Study(NamedTuple):
    """The options that `discover` and `after` share."""

    seed: int
    top: int | None
    pool: bool
    progress: Progress | None = None


def study_of(seed: Any, top: Any, pool: Any) -> Study:
    most = None if top is None else check_int("top", top, 1)
    return Study(check_int("seed", seed, 0), most, check_switch("pool", pool))


class Sample(NamedTuple):
    """One series, or all of them pooled."""

    key: str | None
    members: list[Series]

    def size(self) -> int:
        return sum(int(np.isfinite(series.values).sum()) for series in self.members)


def samples_of(every: Sequence[Series], pool: bool, settings: Settings) -> list[Sample]:
    """Raises `DataError` if no series can be judged."""

    def check(sample: Sample, least: int) -> Sample:
        if sample.size() < least:
            unit, way = ("bars", "smaller bars") if settings.bars else ("values", "--pool")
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


class Trial:
    """One call's comparisons with chance. Use `tables` and `note` on each sample, and then `p`."""

    def __init__(
        self, samples: Sequence[Sample], settings: Settings, seed: int, progress: Progress | None
    ) -> None:
        self._total, self._done = sum(sample.size() for sample in samples), 0.0
        self._by_ratio = bool(settings.swing_percent or settings.tolerance.percent)
        self._seed, self._progress = seed, progress
        self.surrogates = 99 if self._total <= _SMALL else 39
        self._extremes = np.full((len(BASELINES), self.surrogates), -np.inf)

    def tables(self, sample: Sample, measure: Callable[[Series], Floats]) -> Floats:
        """The measures by baseline and row, summed over the members. Row 0 is the real series."""
        tables: Any = None
        for series in sample.members:
            real, size = measure(series), int(np.isfinite(series.values).sum())
            if tables is None:
                tables = np.zeros((len(BASELINES), self.surrogates + 1, *real.shape))
            tables[:, 0] += real
            made = walks(series, self._by_ratio, self._seed), linear_processes(series, self._seed)
            for table, surrogates in zip(tables, made, strict=True):
                for row, values in enumerate(islice(surrogates, self.surrogates), 1):
                    table[row] += measure(series._replace(values=values))
                    self._done += size / (len(BASELINES) * self.surrogates)
                    if self._progress:
                        self._progress(self._done / self._total)
        result: Floats = tables
        return result

    def note(self, scores: Floats) -> None:
        """Take a sample's scores by baseline, row and measure. An untested one is -inf."""
        self._extremes = np.maximum(self._extremes, scores[:, 1:].max(2, initial=-np.inf))

    def p(self, scores: Floats) -> float:
        """Of one measure, from its real score under each baseline."""
        as_extreme = (self._extremes >= _MARGIN * scores[:, None]).sum(1).max()
        return float(1 + as_extreme) / (self.surrogates + 1)


def standardised(measures: Floats, least_deviation: Floats | float) -> Floats:
    """By baseline, row and measure: each against the surrogates, less itself if it is one."""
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
