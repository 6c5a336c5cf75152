"""Formats numbers, and escapes users' text for display."""

import fnmatch
import re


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
