"""Types each field of an input from its first cells. Roles are then chosen by the types."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

from copstream.formats.cells.numbers import PADDING, NumberParser, is_number
from copstream.formats.cells.times import is_date, is_time_of_day

Sample = Mapping[str, Sequence[object]]  # some cells of each field
Kind = Literal["number", "date", "time of day", "text", "empty"]

_NO_MONTH = re.compile(r"[0-2]?\d\.(00|1[3-9]|[2-5]\d)\.[0-5]\d")
_JUDGED = 50  # cells


def simplified(name: str) -> str:
    """A field's name without its path, unit, case and punctuation."""
    return re.sub(r"[(\[].*?[)\]]|[\W_]", "", name.rstrip(".").rpartition(".")[2]).lower()


def mostly(test: Callable[[object], object], cells: Sequence[object]) -> bool:
    judged = cells[:_JUDGED]
    return 2 * sum(bool(test(cell)) for cell in judged) >= len(judged) > 0


class Column:
    """`filled` are its cells that are not missing."""

    def __init__(self, name: str, cells: Sequence[object], numbers: NumberParser) -> None:
        self.name, self.word, self.cells = name, simplified(name), cells
        self.filled = [cell for cell in cells if not numbers.is_missing(cell)]

    @functools.cached_property
    def kind(self) -> Kind:
        if not self.filled:
            return "empty"
        if mostly(is_number, self.filled):
            return "number"
        # 18.00.00 has the form of a date too, but no month.
        has_no_month = any(_NO_MONTH.fullmatch(text) for text in self.texts)
        if mostly(is_date, self.filled) and not has_no_month:
            return "date"
        return "time of day" if mostly(is_time_of_day, self.filled) else "text"

    @functools.cached_property
    def texts(self) -> list[str]:
        return list(map(text_of, self.filled))

    def all_match(self, form: str) -> bool:
        return bool(self.filled) and all(re.fullmatch(form, text) for text in self.texts)


def columns_of(sample: Sample, numbers: NumberParser) -> dict[str, Column]:
    return {name: Column(name, cells, numbers) for name, cells in sample.items()}


def text_of(cell: object) -> str:
    """A cell as the text that --key and --where see."""
    if isinstance(cell, str):
        return cell.strip(PADDING)
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, bool):
        return "true" if cell else "false"
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return "" if cell is None else str(cell)
