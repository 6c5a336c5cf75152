"""Takes a SELECT of InfluxQL apart, so that it can be asked for one range of time after another."""

import re
from typing import NamedTuple

from copstream.base.times import UNITS, parse_duration
from copstream.errors import SettingsError

# A slash starts a regular expression only where no operand comes before it.
_QUOTED = re.compile(
    r"""(?P<comment>--[^\n]*|/\*.*?\*/)|"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'"""
    r"|(?P<before>(?:[~,(.]|\b(?:select|from|by)\b)\s*)/(?!\*)(?:[^/\\]|\\.)*+/",
    re.IGNORECASE | re.DOTALL,
)
_SELECT = re.compile(
    r"\s*select\b(?P<fields>.+?)\bfrom\b(?P<source>.+?)(?:\bwhere\b(?P<condition>.+?))?"
    r"(?:\bgroup\s+by\b(?P<groups>.+?))?(?:\bfill\s*\(\s*(?:none|null)\s*\)\s*)?"
    r"(?:\border\s+by\s+time(?:\s+asc|\s+desc)?)?[\s;]*",
    re.DOTALL,
)
_OF_THE_RANGE = re.compile(r"\b(s?limit|s?offset)\b|\b(fill(?!\s*\(\s*(?:none|null)\s*\))|tz)\s*\(")
_POINTWISE = frozenset(
    [
        "abs",
        "acos",
        "asin",
        "atan",
        "atan2",
        "ceil",
        "cos",
        "exp",
        "floor",
        "ln",
        "log",
        "log2",
        "log10",
        "pow",
        "round",
        "sin",
        "sqrt",
        "tan",
    ]
)
_OF_A_BUCKET = frozenset(
    [
        "count",
        "distinct",
        "first",
        "last",
        "max",
        "mean",
        "median",
        "min",
        "mode",
        "percentile",
        "spread",
        "stddev",
        "sum",
    ]
)


class Statement(NamedTuple):
    fields: str
    source: str
    condition: str
    groups: str
    bucket: int  # the nanoseconds of GROUP BY time, or 0

    def _rows(self) -> str:
        own = f"({self.condition}) AND " * bool(self.condition)
        return f"FROM {self.source} WHERE {own}time >= $since AND time < $until"

    def for_range(self) -> str:
        fill = " fill(none)" * bool(self.bucket)
        return f"SELECT {self.fields} {self._rows()} GROUP BY {self.groups or '*'}{fill}"

    def for_first_point(self) -> str:
        return f"SELECT * {self._rows()} LIMIT 1"


def parse_statement(query: str) -> Statement:
    """Refuse what would write, or would give other rows if the range were split elsewhere.

    >>> parse_statement("select temp from air where room = 'limit'").for_range()
    "SELECT temp FROM air WHERE (room = 'limit') AND time >= $since AND time < $until GROUP BY *"
    """
    query = _QUOTED.sub(lambda found: " " if found["comment"] else found[0], query)
    bare = "".join(c.lower() if c.isascii() else "_" for c in _QUOTED.sub(_masked, query))
    parts = _SELECT.fullmatch(bare)
    if not parts or re.search(r"\binto\b|;\s*[^\s;]|\(\s*select\b", bare):
        raise SettingsError(
            "--query must be one SELECT of InfluxQL, with no INTO or subquery, "
            "as in SELECT temp FROM air"
        )
    if found := _OF_THE_RANGE.search(bare):
        raise _depends_on_pages(found[1].upper() if found[1] else f"{found[2]}()")
    if re.search(r"\btime(filter)?\b", parts["condition"] or ""):
        raise SettingsError("--query: leave time out of WHERE, and give --since and --until")
    bucket = _bucket(parts["groups"] or "")
    for name in re.findall(r"(\w+)\s*\(", parts["fields"]):
        if name in _OF_A_BUCKET and not bucket:
            raise SettingsError(f"--query: {name}() needs an interval, as in GROUP BY time(1m), *")
        if name not in _POINTWISE | _OF_A_BUCKET:
            raise _depends_on_pages(f"{name}()")
    fields, source, condition, groups = (query[slice(*parts.span(n))].strip() for n in range(1, 5))
    return Statement(fields, source, condition, groups, bucket)


def _masked(found: re.Match[str]) -> str:
    """Hide quoted text from the search for keywords, and keep its length."""
    if found[0] == '"time"':
        return found[0]
    return (found["before"] or "").ljust(len(found[0]), "?")


def _bucket(groups: str) -> int:
    found = re.search(r"\btime\s*\(\s*(.*?)\s*\)", groups)
    if not found:
        return 0
    if weeks := re.fullmatch(r"([0-9]+)w", found[1]):
        return int(weeks[1]) * 7 * UNITS["d"]
    return parse_duration(found[1], "--query: GROUP BY time")


def _depends_on_pages(what: str) -> SettingsError:
    return SettingsError(
        f"--query: {what} would depend on how the range is split into pages; "
        "leave it out, and see --since, --bars and --rate"
    )
