"""Whether each alert rule is learning, watching, silent or muted, and why."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import msgspec

from copstream.base.text import printable
from copstream.engine.alerts.alerter import Alerter
from copstream.engine.alerts.registry import rules_that_need
from copstream.engine.settings import Settings

STATES = ("silent", "learning", "muted", "watching")  # those that need a look come first


class RuleStatus(msgspec.Struct, frozen=True):
    key: str | None  # of a series or, for a rule on whole records, of those
    name: str
    state: str
    reason: str


def statuses_of(alerter: Alerter) -> list[RuleStatus]:
    return [RuleStatus(alerter.sequencer.key, name, *status) for name, status in alerter.statuses()]


def status_lines(statuses: Iterable[RuleStatus], settings: Settings) -> dict[str, str]:
    """Count each rule's states in one line. A plain limit that is watching has none."""
    counts: dict[str, Counter[tuple[str, str]]] = defaultdict(Counter)
    for each in statuses:
        counts[each.name][each.state, each.reason] += 1
    learners = {rule.title for rule in rules_that_need("learning", settings.alerts)}
    lines = {}
    for name, own in counts.items():
        if name in learners or set(own) != {("watching", "")}:
            parts = [
                f"{own[state, reason]:,} {state}" + f" ({reason})" * bool(reason)
                for state, reason in sorted(own, key=lambda pair: (STATES.index(pair[0]), pair))
            ]
            lines[name] = f"the alert {printable(name)}: {', '.join(parts)}"
    return lines
