"""The table of alert rules. The settings, the engine, the loop and `--help` all read it."""

import contextlib
import json
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Final, Literal, NamedTuple

from msgspec.structs import replace

from copstream.base.settings.checks import check_choice, check_list, check_span, parse_labels
from copstream.base.text import either, format_number
from copstream.engine.alerts import level, like, match, seasonal, stale, surprise, together
from copstream.engine.alerts.incidents import Watch
from copstream.engine.alerts.maintenance import Maintenance
from copstream.engine.alerts.rule import Rule
from copstream.engine.examples import read_example, usable_example
from copstream.engine.mutes import Mute
from copstream.engine.settings import AlertRule, Settings, Span
from copstream.errors import SettingsError
from copstream.formats.cells.zones import zone_of_flag

# prefix: it is refused without one.
# swings: the engine keeps a forecaster, even if it emits no forecasts.
# clock: it judges the time between values, so it needs a run and is refused by a `Miner`.
# source: it is about the whole source, and not about any series.
# record: it judges all of a record's values at once, so it too is refused by a `Miner`.
# learning: it is silent until it has seen enough values.
# moment: each of its incidents is one occurrence, and no state that lasts.
# times: it goes by the time of day.
Need = Literal["prefix", "swings", "clock", "source", "record", "learning", "moment", "times"]

SEVERITIES: Final = ("critical", "error", "warning", "info")
_KEYS: Final = (
    "rule",
    "series",
    "name",
    "severity",
    "labels",
    "for",
    "remind",
    "clear",
    "clear-for",
    "per",
    "example",
    "zone",
)


class RuleKind(NamedTuple):
    """`parse` takes the texts between the colons. It spells them one way or raises ValueError."""

    usage: str
    parse: Callable[[list[str]], list[str]]
    make: Callable[[AlertRule], Rule]
    needs: tuple[Need, ...]
    severity: str = "critical"


def no_arguments(arguments: list[str]) -> list[str]:
    if arguments:
        raise ValueError("nothing after it")
    return arguments


def sensitivity(arguments: list[str]) -> list[str]:
    """1 is the default, and so is not spelt."""
    with contextlib.suppress(ValueError):
        if 0.01 <= (number := float(":".join(arguments) if arguments else 1)) <= 100:
            return [] if number == 1 else [repr(number).removesuffix(".0")]
    raise ValueError("a sensitivity S from 0.01 to 100")


RULES: Final = {
    "match": RuleKind("", no_arguments, match.MatchRule, ("prefix", "moment"), "info"),
    "like": RuleKind(":FILE[:D]", like.parse, like.LikeRule, ("learning", "moment"), "warning"),
    "surprise": RuleKind("[:S]", sensitivity, surprise.SurpriseRule, ("learning",), "warning"),
    "seasonal": RuleKind(
        "[:S]", sensitivity, seasonal.SeasonalRule, ("learning", "times"), "warning"
    ),
    "together": RuleKind(
        "[:S]", sensitivity, together.TogetherRule, ("record", "learning"), "warning"
    ),
    "above": RuleKind(":LEVEL[:P]", level.parse, level.LevelRule, ("swings",)),
    "below": RuleKind(":LEVEL[:P]", level.parse, level.LevelRule, ("swings",)),
    "stale": RuleKind(":DURATION", stale.parse, stale.StaleRule, ("clock",)),
    "no-data": RuleKind(":DURATION", stale.parse, stale.NoDataRule, ("clock", "source")),
}


def usage() -> str:
    return either([name + kind.usage for name, kind in RULES.items()])


def parse_rules(given: Any) -> tuple[AlertRule, ...]:
    rules: dict[str, AlertRule] = {}
    for item in [given] if isinstance(given, Mapping) else check_list("alerts", given):
        rule = parse_rule(item)
        if rules.setdefault(rule.identity, rule) != rule:
            raise SettingsError(f"the alert {rule} is given in two ways; give each its own name")
    return tuple(rules.values())


def parse_rule(given: Any) -> AlertRule:
    """From `[SERIES=]RULE`, or a table of `_KEYS`, which a flag holds as JSON."""
    if isinstance(given, str) and given.startswith('{"'):
        with contextlib.suppress(ValueError):
            given = json.loads(given)
    table: Mapping[str, Any] = given if isinstance(given, Mapping) else {"rule": given}
    table = {"clear-for" if key == "clear_for" else key: value for key, value in table.items()}
    for key in table:
        if key not in _KEYS:
            raise SettingsError(f"an alert has no key {key!r}; it takes {', '.join(_KEYS)}")
    if "rule" not in table:
        raise SettingsError(f"an alert needs a rule: {usage()}")
    start, is_like, path = str(table["rule"]).partition("like:")  # a path may hold =
    is_like = is_like * (start.rstrip()[-1:] in ("", "="))
    pattern, named, text = (start if is_like else str(table["rule"])).rpartition("=")
    text += is_like + path if is_like else ""
    if named and (not pattern or table.get("series") is not None):
        raise SettingsError(f"the alert {table['rule']!r} must name its series once, before the =")
    kind, arguments = _parse_condition(text.strip())
    severity, per = table.get("severity"), table.get("per")
    rule = AlertRule(
        kind,
        arguments,
        pattern.strip() or _text(table, "series"),
        _text(table, "name"),
        None if severity is None else check_choice("an alert's severity", severity, SEVERITIES),
        _span(table, "for"),
        _span(table, "remind"),
        _clear(table.get("clear"), kind, arguments),
        _span(table, "clear-for"),
        None
        if per in (None, "series")
        else check_choice("an alert's per", per, ("device", "series")),
        parse_labels(table.get("labels"), "an alert's labels"),
        zone=_zone(table.get("zone"), kind),
        example=_example(table.get("example"), kind, arguments),
    )
    needs = RULES[kind].needs
    if rule.series and "source" in needs:
        raise SettingsError(f"the alert {kind} is about the whole source; for a series use stale")
    if rule.per and ("source" in needs or "record" in needs):
        raise SettingsError(f"the alert {kind} is not about one field, so it takes no per")
    if (rule.hold or rule.clear_for) and "moment" in needs:
        raise SettingsError(
            f"the alert {kind} is about one moment, so it takes no for or clear-for"
        )
    if "clock" in needs and (rule.hold.values or rule.remind.values or rule.clear_for.values):
        raise SettingsError(f"no values come during the alert {kind}, so give it durations")
    return rule


def _parse_condition(text: str) -> tuple[str, tuple[str, ...]]:
    name, *arguments = text.split(":")
    kind = RULES.get(name)
    if kind is None:
        raise SettingsError(f"{text!r} is not an alert rule; give {usage()}")
    try:
        return name, tuple(kind.parse(arguments))
    except ValueError as error:
        way = f"{name}{kind.usage} with {error}"
        raise SettingsError(f"{text!r} is not an alert rule; give {way}") from None


def _zone(given: Any, kind: str) -> str | None:
    if given is not None and "times" not in RULES[kind].needs:
        raise SettingsError(f"the alert {kind} does not go by the time of day, so it takes no zone")
    if given is not None:
        zone_of_flag(str(given))
    return None if given is None else str(given)


def _example(given: Any, kind: str, arguments: tuple[str, ...]) -> tuple[float, ...]:
    """The rule holds the example's values, so that saved state and jobs need no file."""
    if kind != "like":
        if given is not None:
            raise SettingsError(f"the alert {kind} takes no example")
        return ()
    values = read_example(arguments[0]).values if given is None else given
    return tuple(usable_example(values, f"the example {arguments[0]}").tolist())


def _clear(given: Any, kind: str, arguments: tuple[str, ...]) -> float | None:
    if given is None:
        return None
    if kind not in ("above", "below"):
        raise SettingsError(f"the alert {kind} has no level, so it takes no clear; see clear-for")
    clear = math.nan
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        clear = math.nan if isinstance(given, bool) else float(given)
    if not math.isfinite(clear):
        raise SettingsError(f"an alert's clear must be a number, not {given!r:.60}")
    if clear > float(arguments[0]) if kind == "above" else clear < float(arguments[0]):
        side, limit = "below" if kind == "above" else "above", format_number(float(arguments[0]))
        raise SettingsError(
            f"clear is {format_number(clear)}, but must be {side} the level {limit}"
        )
    return clear


def _text(table: Mapping[str, Any], key: str) -> str | None:
    text = table.get(key)
    if text is not None and not (isinstance(text, str) and 0 < len(text) <= 200):
        raise SettingsError(
            f"an alert's {key} must be text of 1 to 200 characters, not {text!r:.60}"
        )
    return None if text is None else str(text)  # and not a subclass, such as numpy's


def _span(table: Mapping[str, Any], key: str) -> Span:
    return Span() if table.get(key) is None else Span(*check_span(f"an alert's {key}", table[key]))


def rules_that_need(need: Need, rules: Iterable[AlertRule]) -> list[AlertRule]:
    return [rule for rule in rules if need in RULES[rule.kind].needs]


def timed_rule(settings: Settings) -> str | None:
    """What keeps the alerts from being judged without the values' times, if anything does."""
    for rule in settings.alerts:
        if "times" in RULES[rule.kind].needs:
            return f"the alert {rule.kind}"
        waits = rule.hold.duration or rule.remind.duration
        if rule.clear_for.duration or (waits and "clock" not in RULES[rule.kind].needs):
            return f"the duration in the alert {rule.name or rule}"
    return "a mute" if settings.mutes and settings.alerts else None


def follows_clock(settings: Settings) -> bool:
    """Whether any rule may act while no value comes. Those with a level resolve by time."""
    rules = settings.alerts
    return bool(
        timed_rule(settings) or rules_that_need("clock", rules) or rules_that_need("swings", rules)
    )


def new_watch(rule: AlertRule, key: str | None, settings: Settings) -> Watch:
    kind = RULES[rule.kind]
    zoned = replace(rule, zone=rule.zone or settings.local) if "times" in kind.needs else rule
    watch = Watch(rule, kind.make(zoned), rule.severity or kind.severity, "clock" in kind.needs)
    watch.labels = settings.labels_of(key) | dict(rule.labels) or None
    if mutes := mutes_for(rule, key, settings.mutes):
        watch.maintenance = Maintenance(mutes)
    return watch


def mutes_for(rule: AlertRule, key: str | None, mutes: Iterable[Mute]) -> list[Mute]:
    """A pattern for all of a device's fields, such as pump/*, covers its whole records too."""
    keys = [key, f"{key}/"] if "record" in RULES[rule.kind].needs else [key]
    named = [mute for mute in mutes if mute.is_for_rule(rule.muted_as or rule.title, rule.kind)]
    return [mute for mute in named if any(mute.is_for(each) for each in keys)]
