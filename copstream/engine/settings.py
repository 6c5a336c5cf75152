"""The checked settings of a miner. `arguments` makes them."""

from collections.abc import Mapping
from typing import Any

import msgspec

from copstream.base.patterns import Pattern
from copstream.base.times import format_duration

EVENT_TYPES = ("keypoint", "cops", "forecast", "alert")


class AlertRule(msgspec.Struct, frozen=True):
    """A rule as the user asked for it. Its parser has put the arguments in their one spelling."""

    name: str
    arguments: tuple[str, ...] = ()

    def __str__(self) -> str:
        return ":".join([self.name, *self.arguments])


class Settings(msgspec.Struct, frozen=True):
    """Made by `make_settings`. `count` and `duration` bound the window; 0 is no bound."""

    prefixes: tuple[Pattern, ...]
    minsup: int
    count: int
    duration: int
    keypoints: str
    swing_amount: float
    swing_percent: float
    ties: str
    max_length: int
    missing: str
    emit: tuple[str, ...]
    every: int
    full: bool
    model: str
    context: int
    alerts: tuple[AlertRule, ...]

    @property
    def keep_ties(self) -> bool:
        return self.ties == "equal"

    @property
    def swing_share(self) -> float:
        return self.swing_percent / 100

    def arguments(self) -> dict[str, Any]:
        """The arguments of `make_settings` that give these settings, as plain JSON."""
        swing = f"{self.swing_percent!r}%" if self.swing_percent else self.swing_amount
        return {
            "prefix": [list(prefix) for prefix in self.prefixes] or None,
            "minsup": self.minsup,
            "window": format_duration(self.duration) if self.duration else self.count or "all",
            "keypoints": self.keypoints,
            "min_swing": swing if self.keypoints == "swing" else None,
            "ties": self.ties,
            "max_length": self.max_length,
            "missing": self.missing,
            "emit": list(self.emit),
            "every": self.every,
            "full": self.full,
            "model": self.model,
            "context": self.context,
            "alerts": list(map(str, self.alerts)),
        }


def differences(saved: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """How the settings of a saved run differ from these; empty if they do not.

    A setting that the saved run did not know of is a later release's, and is not compared.
    """

    def shown(value: Any) -> str:
        return msgspec.json.encode(value).decode() if value not in (None, [], ()) else "not given"

    return ", ".join(
        f"{name} was {shown(value)} and is now {shown(now.get(name))}"
        for name, value in saved.items()
        if shown(value) != shown(now.get(name))
    )
