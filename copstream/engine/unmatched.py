"""Warns of the rules, mutes and series tables whose patterns match nothing.

It also warns of bars that do not follow the days of the input.
"""

import logging
from collections.abc import Sequence

from copstream.base.times import UNITS
from copstream.engine.alerts.registry import RULES, mutes_for
from copstream.engine.settings import Settings
from copstream.formats.fields import listed

log = logging.getLogger("copstream")

Keys = Sequence[str | None]


def warn_of_idle_rules(settings: Settings, series: Keys, record_keys: Keys = ()) -> None:
    """Warn of each rule and each mute whose pattern matches nothing."""
    if not series:
        return
    keys = {r: record_keys if "record" in RULES[r.kind].needs else series for r in settings.alerts}
    for rule, own in keys.items():
        if own and not any(map(rule.is_for, own)):
            what = "record's key" if own is record_keys else "series"
            log.warning("the alert %s matches no %s so far; there are %s", rule, what, _some(own))
    for number, mute in enumerate(settings.mutes, 1):
        rules = [rule for rule in settings.alerts if mute.is_for_rule(rule.title, rule.kind)]
        if not rules:
            names = _some([rule.title for rule in settings.alerts]) or "none"
            log.warning("mute %d matches no alert's name; there are %s", number, names)
        elif not any(mutes_for(rule, key, [mute]) for rule in rules for key in keys[rule] or [""]):
            log.warning("mute %d matches no series so far; there are %s", number, _some(series))


def warn_of_idle_tables(settings: Settings, series: Keys) -> None:
    """Warn of each `[[series]]` whose pattern matches nothing."""
    sources = [settings.origin_of(key)[0] for key in series] if settings.series else []
    names = [name for key in sources for name in (key, *settings.series_from(key))]
    for number, table in enumerate(settings.series, 1):
        if series and not any(map(table.is_for, names)):
            log.warning(
                "series %d, %r, matches no series so far; there are %s",
                *(number, table.match, _some(series)),
            )


def _some(keys: Keys) -> str:
    more = f" and {len(keys) - 5:,} more" if len(keys) > 5 else ""
    return listed([key or "one with no name" for key in keys[:5]]) + more if keys else ""


def warn_of_bars_in_utc(settings: Settings, zone: str | None) -> None:
    """`zone` is that of the input's times. Bars of up to 15 minutes are alike in every zone."""
    quarter = 15 * UNITS["m"]
    sizes = (size for each in settings.variants() for size in each.sizes or [each.bars] if size)
    if zone and any(size.period and size.day is None and quarter % size.period for size in sizes):
        log.warning(
            "the times are in %s, but the bars follow the clock and the days of UTC; give "
            "--local with your time zone, or --local UTC to keep them so",
            zone,
        )
