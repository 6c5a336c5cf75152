"""Tells line protocol and key=value logs from other text."""

from collections.abc import Callable

from copstream.errors import DataError
from copstream.formats.logs.influx import parse_line
from copstream.formats.logs.pairs import holds_pairs
from copstream.formats.text_input import TextInput, UndecidedError


def is_influx(text: TextInput) -> bool:
    return _most_lines(text, _is_point)


def is_pairs(text: TextInput) -> bool:
    return _most_lines(text, holds_pairs)


def _most_lines(text: TextInput, fits: Callable[[str], bool]) -> bool:
    lines = [line for line in text.filled if not line.startswith("#")]
    fitting = [line for line in lines if "=" in line and fits(line)]
    if text.options.separator or 3 * len(fitting) <= 2 * len(lines):
        return False
    if len(fitting) > 1 and len({line.partition("=")[0] for line in fitting}) < len(fitting):
        return True
    if all(line.count("=") == 1 and " " not in line for line in fitting):
        if not text.final:  # so far these may be the settings above a table
            raise UndecidedError
        return False
    return True


def _is_point(line: str) -> bool:
    """With neither tags nor a time, a line may as well be a log's."""
    try:
        point = parse_line(line)
    except DataError:
        return False
    name = point.labels["measurement"]
    is_name = "=" not in name and not name[0].isdigit()
    return is_name and (len(point.labels) > 1 or point.time is not None)
