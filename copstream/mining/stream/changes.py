"""What happened to the COPs since they were last reported."""

from typing import final

from mypy_extensions import i64, mypyc_attr

from copstream.base.patterns import Pattern


@final
@mypyc_attr(acyclic=True)
class Change:
    """A pattern's support as last reported and now; 0 while it is not a COP."""

    def __init__(self, pattern: Pattern, before: i64, now: i64) -> None:
        self.pattern = pattern
        self.before = before
        self.now = now


@final
class ChangeLog:
    """Net changes: a support that goes and comes back between two reports is none."""

    def __init__(self) -> None:
        self.pending: dict[Pattern, Change] = {}

    def note(self, pattern: Pattern, before: i64, now: i64) -> None:
        change = self.pending.get(pattern)
        if change is None:
            self.pending[pattern] = Change(pattern, before, now)
        elif change.before == now:
            del self.pending[pattern]
        else:
            change.now = now

    def take(self) -> list[Change]:
        """Empty the log, and return its changes in the order of results."""
        changes = list(self.pending.values())
        self.pending.clear()
        for place in range(1, len(changes)):
            if not _in_order(changes[place - 1], changes[place]):
                changes.sort(key=_order)
                break
        return changes


def _in_order(first: Change, second: Change) -> bool:
    # Most logs are one occurrence's path through the tree, which needs no sort.
    return len(first.pattern) < len(second.pattern)


def _order(change: Change) -> tuple[int, int, Pattern]:
    return len(change.pattern), -change.now, change.pattern
