"""A plain reading of docs/alerts.md, for the rule `above` on the fields of devices' records."""

from dataclasses import dataclass


def span(given):
    """A `for` or a `clear-for`, as a number of values and of seconds."""
    return (0, int(given.removesuffix("s"))) if isinstance(given, str) else (given, 0)


@dataclass
class Field:
    """One rule on one series."""

    is_open: bool = False
    bad: int = 0  # values in a row, and the seconds since the first of them
    bad_for: int = 0
    safe: int = 0
    safe_for: int = 0

    def take(self, rule, value, elapsed, is_muted):
        """Yields each change."""
        level = float(rule["rule"].split(":")[1])
        values, seconds = span(rule["clear-for"]) if "clear-for" in rule else (10, 3600)
        if self.is_open:
            self.safe_for += elapsed if self.safe else 0
            had_ended = 0 < seconds < self.safe_for
            if value < rule.get("clear", level):
                self.safe += 1
            else:
                self.safe = self.safe_for = 0
            if not (had_ended or 0 < values <= self.safe or 0 < seconds <= self.safe_for):
                return
            self.__init__()
            yield "resolved"
        if value < level:
            self.bad = self.bad_for = 0
            return
        self.bad_for += elapsed if self.bad else 0
        self.bad += 1
        values, seconds = span(rule.get("for", 0))
        if self.bad >= values and self.bad_for >= seconds and not is_muted:
            self.is_open = True
            yield "alert"


class Model:
    """`told` has, for each key and rule, when its incidents opened and ended."""

    def __init__(self, muted):
        self.muted, self.rules = muted, []
        self.fields, self.times, self.told = {}, {}, {}

    def open(self):
        return {place for place, changes in self.told.items() if changes[-1][0] == "alert"}

    def change(self, rules):
        self.rules, names = rules, {rule["name"] for rule in rules}
        self.fields = {place: each for place, each in self.fields.items() if place[2] in names}
        for key, name in self.open():
            if name not in names:
                self.told[key, name].append(("resolved", None))

    def take(self, time, device, values):
        for rule in self.rules:
            name = rule["name"]
            for field, value in values.items():
                elapsed = max(time - self.times.get((device, field), time), 0)
                own = self.fields.setdefault((device, field, name), Field())
                for change in own.take(rule, value, elapsed, time in self.muted):
                    if "per" not in rule:
                        self.told.setdefault((f"{device}/{field}", name), []).append((change, time))
            is_open = any(e.is_open for at, e in self.fields.items() if at[::2] == (device, name))
            if "per" in rule and is_open != ((device, name) in self.open()):
                change = "alert" if is_open else "resolved"
                self.told.setdefault((device, name), []).append((change, time))
        self.times |= {(device, field): time for field in values}
