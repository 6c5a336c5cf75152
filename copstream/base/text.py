"""Formats numbers, and escapes users' text for display."""

import fnmatch
import itertools
import re
from collections import Counter
from collections.abc import Sequence


def format_number(number: float) -> str:
    """Format a number with seven digits, or as many as reach the third decimal.

    >>> format_number(104523.125), format_number(395.089996), format_number(1e6 / 3)
    ('104523.125', '395.09', '333333.333')
    """
    digits = len(f"{abs(number):.0f}") + 3
    return f"{number:.{digits if 7 < digits <= 15 else 7}g}"


def label(key: str | None) -> str:
    """Return the prefix for a message about the series `key`."""
    return "" if key is None else f"{key}: "


def printable(text: str) -> str:
    r"""Escape text so that it cannot control a terminal or forge a line of a log.

    >>> print(printable("a\x1b[2J\nb"))
    a\x1b[2J\nb
    """
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def told_apart(names: Sequence[str], width: int) -> list[str]:
    """Shorten names to `width`, and keep the part of each that tells it from the others.

    Names that no part of that width tells apart stay whole.

    >>> told_apart(["plant/north/alder/barrel/heat", "plant/north/birch/barrel/heat", "pump"], 12)
    ['…alder/barr…', '…birch/barr…', 'pump']
    """
    ordered = sorted(set(names))
    shared = dict.fromkeys(ordered, 0)  # how many first characters each has in common with another
    for one, other in itertools.pairwise(ordered):
        pairs = enumerate(zip(one, other, strict=False))
        shared[other] = next((place for place, (a, b) in pairs if a != b), len(one))
        shared[one] = max(shared[one], shared[other])

    def shortened(name: str) -> str:
        if len(name) <= width:
            return name
        same = shared[name]
        word = len(re.sub(r"[^\W_]*$", "", name[:same]))
        start = max(word, same - width // 2)
        if len(name) - start < width or len(names) == 1:
            return f"…{name[1 - width :]}"
        return f"…{name[start : start + width - 2]}…" if start else f"{name[: width - 1]}…"

    short = {name: shortened(name) for name in ordered}
    uses = Counter(short.values())
    return [short[name] if uses[short[name]] == 1 else name for name in names]


def either(choices: list[str]) -> str:
    """
    >>> either(["csv", "json", "xlsx"])
    'csv, json or xlsx'
    """
    return " or ".join(filter(None, [", ".join(choices[:-1]), choices[-1]]))


def spreadsheet_text(text: str) -> str:
    """Escape text so that a spreadsheet will not run it as a formula, nor a terminal obey it.

    >>> spreadsheet_text("=1+1"), spreadsheet_text("AAPL")
    ("'=1+1", 'AAPL')
    """
    is_risky = text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r", "\n")
    # Where the semicolon divides cells, one inside the text would start a cell of its own.
    return "'" * is_risky + re.sub(r"(?<=;)(?=[\s\"]*[-=+@])", "'", printable(text))


def matches(name: str, pattern: str) -> bool:
    """Match a name against a glob.

    Only `*` and `?` are special, because names often hold a unit in brackets.
    """
    return fnmatch.fnmatchcase(name, pattern.replace("[", "[[]"))
