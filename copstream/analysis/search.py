"""Lists the cases of shapes, patterns or an example, over one series or many."""

import contextlib
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from copstream.analysis.cases import CaseFinder
from copstream.analysis.cases import Cases as Found
from copstream.analysis.changes import Terms, parse_horizons, terms_of
from copstream.analysis.likeness import Likeness, Match, closest_matches
from copstream.analysis.mine import keypoints_of
from copstream.analysis.surrogates import linear_processes, walks
from copstream.base.arrays import Ints
from copstream.base.patterns import Pattern
from copstream.base.series import Series
from copstream.base.settings.checks import check_int, check_span, check_switch
from copstream.base.shapes import prefix_of, shape_name
from copstream.base.system.jobs import check_jobs, spread
from copstream.base.times import iso
from copstream.engine.arguments import make_settings, prefix_pattern
from copstream.engine.settings import Settings, Span
from copstream.errors import SettingsError
from copstream.findings import Case, Cases

CLOSEST = 10  # cases of an example, unless --top or --within says otherwise
_CHANCE_VALUES = 100_000  # of each kind of surrogate, at most
_CHANCE_ROUNDS = 5  # times the input's length, at most
_MOST_KEYPOINTS = 7  # of an example's prefix


class Search(NamedTuple):
    """The options of `find` that are not about reading or keypoints."""

    horizons: list[Span]
    terms: Terms
    top: int | None
    recent: Span
    forming: bool
    seed: int
    jobs: int
    counts_chance: bool = True

    def check(self, settings: Settings, has_example: bool) -> None:
        has_targets = any(each.targets for each in settings.variants())
        if has_example and (self.forming or settings.breakout):
            raise SettingsError("--forming and --breakout are about shapes, so they take no --like")
        if not has_example and not has_targets:
            raise SettingsError("say what to find: a --shape, a --prefix, or --like an example")
        if self.forming and any(s.breakout or s.keypoints == "none" for s in settings.variants()):
            raise SettingsError(
                "--forming lists shapes whose last turn is unconfirmed, so it takes neither "
                "--breakout nor --keypoints none"
            )
        if self.forming and self.recent:
            raise SettingsError("--forming is about the newest value, so it takes no --recent")


def search_of(
    horizon: Any,
    change: Any,
    delay: Any,
    top: Any,
    recent: Any,
    forming: Any,
    seed: Any,
    jobs: Any,
    cost: Any = None,
) -> Search:
    return Search(
        parse_horizons(horizon),
        terms_of(change, delay, cost),
        None if top is None else check_int("top", top, 1),
        Span() if recent is None else Span(*check_span("recent", recent)),
        check_switch("forming", forming),
        check_int("seed", seed, 0),
        check_jobs(jobs),
    )


class _Progress:
    def __init__(self, every: Sequence[Series], tell: Callable[[float], None] | None) -> None:
        self._done, self._all, self._tell = 0, sum(len(each.values) for each in every), tell

    def add(self, count: int) -> None:
        self._done += count
        if self._tell:
            self._tell(min(self._done / max(self._all, 1), 1.0))


def found_cases(
    every: Sequence[Series],
    settings: Settings,
    search: Search,
    likeness: Likeness | None,
    tell: Callable[[float], None] | None = None,
) -> Cases:
    for series in every:
        search.terms.refuse_unfit(series, search.horizons)
        if search.recent.duration and series.times is None:
            raise SettingsError("--recent by duration needs times; name their field with --time")
    horizons, progress = [str(each.argument()) for each in search.horizons], _Progress(every, tell)
    if likeness:
        return _like_cases(every, settings, search, likeness, horizons, progress)
    tasks, jobs = [(series.key, series) for series in every], min(search.jobs, len(every))
    rows: list[tuple[tuple[int, int], Case]] = []
    total = 0
    for series, (own, count) in zip(
        every, spread(partial(_shape_cases, settings, search), tasks, jobs), strict=True
    ):
        rows, total = rows + own, total + count
        progress.add(len(series.values))
    rows.sort(key=lambda row: row[0], reverse=True)
    return Cases([case for _, case in rows[: search.top]], horizons, total)


def _recent_from(series: Series, recent: Span) -> int:
    """Return the first place at which a case that becomes known is recent."""
    if recent.duration and series.settled:
        known = np.maximum.accumulate(series.known_at())
        return int(known.searchsorted(int(known[-1]) - recent.duration, "right"))
    return max(len(series.values) - recent.values, 0) if recent.values else 0


def _shape_cases(
    settings: Settings, search: Search, series: Series
) -> tuple[list[tuple[tuple[int, int], Case]], int]:
    """Return the series' newest cases, each after its place in time, and how many it has."""
    finder = CaseFinder(settings.for_key(series.key), range(2, 3))
    if not finder.targets:
        return [], 0
    found = finder.forming(series) if search.forming else finder.cases(series)
    found = found.part(found.confirmed >= _recent_from(series, search.recent))
    total, found = len(found.confirmed), found.part(found.confirmed.argsort(kind="stable")[::-1])
    found = found.part(slice(search.top))
    subjects = [finder.subject(number) for number in found.subjects.tolist()]
    more = [
        {
            "shape": shape_name(each),
            "pattern": prefix_of(each),
            "breakout": (None, "up", "down")[way],
        }
        for each, way in zip(subjects, found.breakouts.tolist(), strict=True)
    ]
    times = series.stamps()[found.lasts] if search.forming else series.known_at()[found.confirmed]
    places = zip(times.tolist(), (found.confirmed + series.first).tolist(), strict=True)
    return list(zip(places, _cases(series, found, search, more), strict=True)), total


def _cases(series: Series, found: Found, search: Search, more: list[dict[str, Any]]) -> list[Case]:
    def times(of: Ints, places: Ints) -> list[str | None]:
        return list(map(iso, of[places].tolist()))

    count, stamps = len(more), series.stamps()
    changes: dict[str, list[float]] = {
        str(horizon.argument()): [math.nan] * count
        if search.forming or not count
        else search.terms.changes(series, found.confirmed, horizon).tolist()
        for horizon in search.horizons
    }
    first_times, last_times = times(stamps, found.firsts), times(stamps, found.lasts)
    known = [None] * count if search.forming else times(series.known_at(), found.confirmed)
    return [
        Case(
            key=series.key,
            first=int(found.firsts[row]) + series.first,
            last=int(found.lasts[row]) + series.first,
            confirmed_at=None if search.forming else int(found.confirmed[row]) + series.first,
            first_time=first_times[row],
            last_time=last_times[row],
            known_at=known[row],
            changes={n: None if math.isnan(own[row]) else own[row] for n, own in changes.items()},
            forming=search.forming,
            **{"shape": None, "pattern": None} | more[row],
        )
        for row in range(count)
    ]


def _like_cases(
    every: Sequence[Series],
    settings: Settings,
    search: Search,
    likeness: Likeness,
    horizons: list[str],
    progress: _Progress,
) -> Cases:
    top = search.top or (None if likeness.within else CLOSEST)
    closest = _closest(every, settings, search, likeness, top, progress)
    by_series: dict[int, list[Match]] = {}
    for match, number in closest:
        by_series.setdefault(number, []).append(match)
    made = {}
    for number, matches in by_series.items():
        distances, firsts, lasts = map(np.array, zip(*matches, strict=True))
        found = Found(0 * lasts, lasts, 0 * lasts, firsts, lasts, 0 * lasts)
        more = [{"distance": each} for each in distances.tolist()]
        made[number] = iter(_cases(every[number], found, search, more))
    cases = [next(made[number]) for _, number in closest]
    by_chance = None
    if cases and search.counts_chance:
        reach = likeness.within if likeness.within and len(cases) != top else closest[-1][0][0]
        by_chance = _by_chance(every, settings, search, likeness._replace(within=reach or 1e-9))
    elif not cases and likeness.within:
        closest = _closest(every, settings, search, likeness._replace(within=None), 1, progress)
    nearest = closest[0][0][0] if closest else None
    prefix, swing = _prefix_of(likeness, settings.for_key(likeness.source.key))
    return Cases(cases, horizons, len(cases), by_chance, nearest, prefix, swing)


def _closest(
    every: Sequence[Series],
    settings: Settings,
    search: Search,
    likeness: Likeness,
    top: int | None,
    progress: _Progress,
) -> list[tuple[Match, int]]:
    """Return the closest matches of all series, each with its series' place."""
    jobs = min(search.jobs, len(every))
    tell = progress.add if jobs == 1 else None
    job = partial(_matches, likeness, settings.missing == "break", top, search.recent, tell)
    found: list[tuple[Match, int]] = []
    for number, own in enumerate(spread(job, [(each.key, each) for each in every], jobs)):
        found += [(match, number) for match in own]
        progress.add(0 if tell else len(every[number].values))
    return sorted(found)[:top]


def _matches(
    likeness: Likeness,
    breaks: bool,
    top: int | None,
    recent: Span,
    tell: Callable[[int], None] | None,
    series: Series,
) -> list[Match]:
    return closest_matches(series, likeness, breaks, top, _recent_from(series, recent), tell)


def _by_chance(
    every: Sequence[Series], settings: Settings, search: Search, likeness: Likeness
) -> float | None:
    """Count the cases as close in surrogates of a sample of the input, and scale that up.

    Of the two baselines, the one that gives more counts.
    """
    length = len(likeness.values)
    usable = [each for each in every if np.isfinite(each.values).sum() >= 2 * length]
    total = sum(len(each.values) for each in usable)
    budget = min(max(_CHANCE_VALUES, 10 * length), _CHANCE_ROUNDS * total)
    step, pieces = max(total // max(budget, 1), 1), []
    for series in usable:  # every so many stretches, so that the sample spans the input
        size = max(budget // 8, 10 * length)
        cuts = np.array_split(np.arange(len(series.values)), max(len(series.values) // size, 1))
        pieces += [(series, slice(int(cut[0]), int(cut[-1]) + 1)) for cut in cuts]
    counts, looked_at, rounds = [0, 0], 0, max(budget // max(total, 1), 1)
    plain, breaks = likeness._replace(places={}), settings.missing == "break"
    for series, part in pieces[::step]:
        times = None if series.times is None else series.times[part]
        piece = Series(series.key, series.values[part], times)
        if np.isfinite(piece.values).sum() < length:
            continue
        looked_at += rounds * (len(piece.values) - length)
        for kind, make in enumerate([walks, linear_processes]):
            with np.errstate(all="ignore"):
                [made] = make(piece, search.terms.by_ratio, search.seed, None, [rounds])
            for values in made:
                counts[kind] += len(
                    closest_matches(piece._replace(values=values), plain, breaks, None)
                )
    searched = sum(
        max(len(each.values) - max(_recent_from(each, search.recent), length), 0) for each in every
    )
    return max(counts) * searched / looked_at if looked_at else None


def _prefix_of(likeness: Likeness, settings: Settings) -> tuple[Pattern | None, float | None]:
    """Return the pattern of the example's keypoints, and the swing that it has chosen for them."""
    height = float(np.ptp(likeness.values))
    swings = [float(f"{height / parts:.2g}") for parts in (10, 7, 5, 3, 2)]
    is_given = settings.keypoints == "swing" and not settings.swing_steps
    for swing in [None] if is_given else swings:
        own = make_settings(min_swing=swing) if swing else settings
        keypoints = keypoints_of(likeness.values, own).values[:-1].tolist()
        if is_given or len(keypoints) <= _MOST_KEYPOINTS:
            with contextlib.suppress(SettingsError):
                return prefix_pattern(keypoints, "swing", settings.ties), swing
    return None, None
