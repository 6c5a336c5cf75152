"""What a report leads with: what beats chance, and what followed each shape."""

from collections.abc import Sequence

import numpy as np

from copstream.analysis.cases import CaseFinder
from copstream.analysis.changes import Terms, parse_horizons
from copstream.analysis.discovery import discoveries, scales_of
from copstream.analysis.mine import keypoints_of
from copstream.analysis.outcomes import outcomes, pays
from copstream.analysis.significance import LEAST_VALUES, Study
from copstream.base.arrays import Floats
from copstream.base.patterns import format_pattern
from copstream.base.series import Series
from copstream.base.settings.table import DEFAULTS
from copstream.base.shapes import Shape, Target, describe, prefix_of, shape_name
from copstream.engine.arguments import make_settings
from copstream.engine.settings import Settings
from copstream.findings import Discovery, Outcome
from copstream.mining.batch.grow import find
from copstream.mining.shape_solver import example_of
from copstream.views.findings import terms_note
from copstream.views.scene import Json

_SERIES, _VALUES, _VALUES_A_SERIES = 12, 120_000, 60_000
_FINDINGS, _SUBJECTS, _UNASKED, _PATHS, _MARKS = 5, 6, 2, 30, 1000
_STEPS = max(DEFAULTS["horizon"])
_STUDY = Study(DEFAULTS["seed"], None, False)


def answers(every: Sequence[Series], settings: Settings, terms: Terms) -> list[Json]:
    """Compare each series with chance.

    That is slow, so it covers only the newest values of the first few series.
    """
    for series in every[:_SERIES]:
        terms.refuse_unfit(series, ())
    room = min(_VALUES // min(len(every), _SERIES), _VALUES_A_SERIES)
    ends = {series.key: _end_of(series, room) for series in every[:_SERIES]}
    usable = [each for each in ends.values() if np.isfinite(each.values).sum() >= LEAST_VALUES]
    is_given = settings.keypoints != "lep"
    scales = [settings] if is_given else scales_of(settings, None, None)
    found = {each.key: each for each in discoveries(usable, scales, _STUDY)} if usable else {}
    short = f"A series needs {LEAST_VALUES} values to be compared with chance."
    late = f"A report compares {_SERIES} series with chance. For this one, use copstream discover."
    return [
        _answer(series, ends[series.key], found[series.key], settings.for_key(series.key), terms)
        if series.key in found
        else {"why": short if series.key in ends else late}
        for series in every
    ]


def _end_of(series: Series, count: int) -> Series:
    times = None if series.times is None else series.times[-count:]
    cut = max(len(series.values) - count, 0)
    closed_at = None if series.closed_at is None else series.closed_at[cut:]
    return Series(
        series.key, series.values[cut:], times, 0, closed_at, series.ranges_in(slice(cut, None))
    )


def _answer(
    whole: Series, series: Series, found: Discovery, settings: Settings, terms: Terms
) -> Json:
    """Summarise the findings and what followed.

    With no target it uses the best findings, or else the most significant patterns.
    """
    swing, is_asked = None, bool(settings.targets)
    if found.findings and not is_asked:
        swing = found.findings[0].min_swing
        best = [each.pattern for each in found.findings if each.min_swing == swing][:_UNASKED]
        arguments = settings.arguments()
        arguments.update({"min_swing": swing, "keypoints": "swing"} if swing else {})
        arguments.update(prefix=best, window="all", max_length=DEFAULTS["max_length"])
        settings = make_settings(**arguments)
    [measured] = outcomes([series], settings, parse_horizons(DEFAULTS["horizon"]), _STUDY, terms)
    by_subject: dict[Target | str | None, list[Outcome]] = {}
    for each in sorted(measured.outcomes, key=lambda each: each.p or 2.0):
        by_subject.setdefault(each.shape or each.pattern, []).append(each)
    known: dict[Target | str | None, Target] = {
        shape_name(target) or target: target for target in settings.targets
    }
    followed = [
        _followed(series, settings, known.get(name) or own[0].pattern or (), own, terms)
        | {"swing": swing}
        for name, own in list(by_subject.items())[: _SUBJECTS if is_asked else _UNASKED]
    ]
    marks = None
    if settings.targets and not is_asked:
        target, keypoints = (
            settings.targets[0],
            keypoints_of(whole.values, settings, whole.first, whole.ranges),
        )
        starts = find(keypoints.values, target)[-_MARKS:]
        pairs = keypoints.locator(np.column_stack([starts, starts + len(target) - 1]))
        marks = {"name": describe(target).partition(" ")[2], "pairs": pairs.ravel().tolist()}
    return {
        "values": found.values,
        "findings": found.findings[:_FINDINGS],
        "findingCount": len(found.findings),
        "followed": followed,
        "marks": marks,
        "terms": terms_note(terms),
    }


def _followed(
    series: Series, settings: Settings, target: Target, own: list[Outcome], terms: Terms
) -> Json:
    """Return the changes after each confirmation, beside the changes after any value."""
    starts = CaseFinder(settings.only(target), range(2, 3)).cases(series).confirmed
    later = series.values[terms.delay :]
    padded = np.append(later, np.full(len(series.values) - len(later) + _STEPS, np.nan))
    with np.errstate(all="ignore"):
        paths = np.lib.stride_tricks.sliding_window_view(padded, _STEPS + 1)
        changes = terms.between(paths, np.zeros(1, np.int64), np.arange(_STEPS + 1))
        steps, after = changes.T, changes[starts]
        usual = [_quantiles(step) for step in steps]
        mean = np.nansum(after, 0) / np.isfinite(after).sum(0)
    shown = np.unique(np.linspace(0, len(after) - 1, min(len(after), _PATHS)).astype(int))
    return {
        "name": shape_name(target) or format_pattern(prefix_of(target) or ()),
        "ranks": example_of(target) if isinstance(target, Shape) else target,
        "cases": len(starts),
        "paths": [_short(path) for path in after[shown]],
        "mean": _short(mean),
        "usual": [_short(each) for each in np.transpose(usual)],
        "pays": None if terms.cost is None else any(map(pays, own)),
        "outcomes": sorted(own, key=lambda each: int(each.horizon)),
    }


def _quantiles(changes: Floats) -> Floats:
    known = changes[np.isfinite(changes)]
    return np.quantile(known, [0.1, 0.9]) if len(known) else np.zeros(2)


def _short(numbers: Floats) -> list[float]:
    return [float(f"{number:.4g}") for number in numbers.tolist()]
