"""One line of a log of key=value pairs, which may follow a time and some words."""

import re

_STAMP = re.compile(
    r"\[?(\d{4}[-/]\d\d[-/]\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?(?:Z| ?[-+]\d\d:?\d\d)?)?"
    r"|\d{10,19}(?:\.\d+)?)\]?:?\s+"
)
_KEY = r"[^\W\d][\w.\-/]*+"
# A comma ends a value only before a blank or the next key, so that it may be a decimal mark.
_PAIR = re.compile(
    rf'(?<![^\s,;])({_KEY})=(?:"((?:[^\\"]|\\.)*+)"|((?:[^\s,;]|[,;](?!\s|$|{_KEY}=))*+))'
)


def parse_pairs(line: str) -> dict[str, str]:
    """A time at the start of the line is the field `time`, or `timestamp` if that is taken.

    >>> parse_pairs('2024-03-01 10:00:00 INFO msg="all well" load=0.5')
    {'time': '2024-03-01 10:00:00', 'msg': 'all well', 'load': '0.5'}
    """
    pairs = {name: quoted or bare for name, quoted, bare in _PAIR.findall(line)}
    if stamp := _STAMP.match(line):
        return {"timestamp" if "time" in pairs else "time": stamp[1]} | pairs
    return pairs


def holds_pairs(line: str) -> bool:
    """Whether it ends in pairs, and has no cells of a table before them."""
    stamp = _STAMP.match(line)
    line = line[stamp.end() if stamp else 0 :]
    pairs = list(_PAIR.finditer(line))
    if not pairs or line[pairs[-1].end() :].strip(" ,;"):
        return False
    return not re.search(r"[,;\t|]|^[-+.\d]+\s", line[: pairs[0].start()])
