"""What a report leads with: what beats chance, and what followed each shape."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from copstream.analysis.changes import Terms
from copstream.analysis.discovery import discoveries, scales_of
from copstream.analysis.outcomes import outcomes
from copstream.analysis.significance import LEAST_VALUES, Study
from copstream.base.series import Series
from copstream.base.settings.table import DEFAULTS
from copstream.base.shapes import Target, shape_name
from copstream.engine.arguments import make_settings
from copstream.engine.settings import Settings
from copstream.findings import Discovery, Finding, Outcome
from copstream.views.lines import Json
from copstream.views.subjects import HORIZONS, Subject

_SERIES, _VALUES, _VALUES_A_SERIES = 12, 120_000, 60_000
_FINDINGS, _UNASKED = 10, 2
_STUDY = Study(DEFAULTS["seed"], None, False)


class Answer(NamedTuple):
    chance: Json  # the findings, or why there are none
    subjects: list[Subject]  # the user's shapes, and then the findings


def answers(every: Sequence[Series], settings: Settings, terms: Terms) -> list[Answer]:
    """Compare each series with chance.

    That is slow, so it covers only the newest values of the first few series.
    """
    for series in every:
        terms.refuse_unfit(series, ())
    room = min(_VALUES // min(len(every), _SERIES), _VALUES_A_SERIES)
    ends = {series.key: _end_of(series, room) for series in every[:_SERIES]}
    usable = [each for each in ends.values() if np.isfinite(each.values).sum() >= LEAST_VALUES]
    is_given = settings.keypoints != "lep"
    scales = [settings] if is_given else scales_of(settings, None, None)
    found = {each.key: each for each in discoveries(usable, scales, _STUDY)} if usable else {}
    short = f"A series needs {LEAST_VALUES} values to be compared with chance."
    late = f"A report compares {_SERIES} series with chance. For this one, use copstream discover."
    made = []
    for key in (series.key for series in every):
        own = settings.for_key(key)
        if key in found:
            made.append(_answer(ends[key], found[key], own, terms))
        else:
            subjects = [Subject(target, own, None, []) for target in own.targets]
            made.append(Answer({"why": short if key in ends else late}, subjects))
    return made


def _end_of(series: Series, count: int) -> Series:
    return series.part(slice(max(len(series.values) - count, 0), None))


def _answer(series: Series, found: Discovery, settings: Settings, terms: Terms) -> Answer:
    """With no target and no finding, the subjects are the patterns with the clearest outcomes."""
    findings = found.findings[:_FINDINGS]
    subjects = _measured(series, settings, None, terms) if settings.targets or not findings else []
    by_finding: dict[tuple[Target, str | None], Subject] = {}
    for swing in dict.fromkeys(each.min_swing for each in findings):
        own = _settings_for([each for each in findings if each.min_swing == swing], settings)
        by_finding |= {(s.target, swing): s for s in _measured(series, own, swing, terms)}
    # A finding that the user has asked for, at the same swing, is shown once.
    asked = {(each.target, settings.arguments()["min_swing"]) for each in subjects}
    names = [(each.pattern, each.min_swing) for each in findings]
    subjects += [by_finding[name] for name in names if name not in asked]
    return Answer(
        {"values": len(series.values), "findings": findings, "findingCount": len(found.findings)},
        subjects,
    )


def _settings_for(findings: list[Finding], settings: Settings) -> Settings:
    """The settings that watch some findings, which share their swing."""
    arguments, swing = settings.arguments(), findings[0].min_swing
    arguments.update({"min_swing": swing, "keypoints": "swing"} if swing else {})
    arguments.update(prefix=[each.pattern for each in findings], shape=None, tolerance=None)
    arguments.update(window="all", max_length=DEFAULTS["max_length"], breakout=False)
    return make_settings(**arguments)


def _measured(series: Series, settings: Settings, swing: str | None, terms: Terms) -> list[Subject]:
    [measured] = outcomes([series], settings, HORIZONS, _STUDY, terms)
    by_name: dict[Target | str | None, list[Outcome]] = {}
    for each in sorted(measured.outcomes, key=lambda each: each.p or 2.0):
        by_name.setdefault(each.shape or each.pattern, []).append(each)
    targets = settings.targets or [own[0].pattern or () for own in by_name.values()][:_UNASKED]
    return [Subject(t, settings, swing, by_name[shape_name(t) or t]) for t in targets]
