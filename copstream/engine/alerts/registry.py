"""The table of alert rules. The settings, the engine, the loop and `--help` all read it."""

from collections.abc import Callable, Iterable
from typing import Any, Final, Literal, NamedTuple

from copstream.base.text import either
from copstream.engine.alerts import level, match, stale, surprise
from copstream.engine.alerts.rule import ClockRule, Rule
from copstream.engine.settings import AlertRule
from copstream.errors import SettingsError

# prefix: it is refused without one.
# swings: the engine keeps a forecaster, even if it emits no forecasts.
# every forecast: that forecaster judges each keypoint, and not only those after the prefix.
# clock: it is a `ClockRule`, which belongs to a run and not to a miner.
Need = Literal["prefix", "swings", "every forecast", "clock"]


class RuleKind(NamedTuple):
    """`parse` takes the texts between the colons. It spells them one way or raises ValueError."""

    usage: str
    parse: Callable[[list[str]], list[str]]
    make: Callable[[AlertRule], Any]
    needs: tuple[Need, ...]


def no_arguments(arguments: list[str]) -> list[str]:
    if arguments:
        raise ValueError("nothing after it")
    return arguments


RULES: Final = {
    "match": RuleKind("", no_arguments, match.MatchRule, ("prefix",)),
    "surprise": RuleKind("", no_arguments, surprise.SurpriseRule, ("swings", "every forecast")),
    "above": RuleKind(":LEVEL[:P]", level.parse, level.LevelRule, ("swings",)),
    "below": RuleKind(":LEVEL[:P]", level.parse, level.LevelRule, ("swings",)),
    "stale": RuleKind(":DURATION", stale.parse, stale.StaleRule, ("clock",)),
}


def usage() -> str:
    return either([name + kind.usage for name, kind in RULES.items()])


def parse_rule(text: object) -> AlertRule:
    name, *arguments = str(text).split(":")
    kind = RULES.get(name)
    if kind is None:
        raise SettingsError(f"{text!r} is not an alert rule; give {usage()}")
    try:
        return AlertRule(name, tuple(kind.parse(arguments)))
    except SettingsError:
        raise
    except ValueError as error:
        way = f"{name}{kind.usage} with {error}"
        raise SettingsError(f"{text!r} is not an alert rule; give {way}") from None


def rules_that_need(need: Need, rules: Iterable[AlertRule]) -> list[AlertRule]:
    return [rule for rule in rules if need in RULES[rule.name].needs]


def series_rules(rules: Iterable[AlertRule]) -> list[Rule]:
    """New rules for one engine."""
    return [RULES[rule.name].make(rule) for rule in rules if "clock" not in RULES[rule.name].needs]


def clock_rules(rules: Iterable[AlertRule]) -> list[ClockRule]:
    """New rules for one pipeline."""
    return [RULES[rule.name].make(rule) for rule in rules_that_need("clock", rules)]
