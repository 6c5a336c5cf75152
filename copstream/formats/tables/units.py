"""Units, and the letters K, M, B and T, after the numbers of a column.

A column in one unit gives its numbers as written. A unit that does not convert, such as °F among
°C, is malformed. Later files of the same series are converted to the first one's unit.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal

from copstream.errors import DataError
from copstream.formats.cells.numbers import PADDING, NumberParser, is_number
from copstream.formats.fields import Fields

_QUANTITY = re.compile(r"(.{0,40}\d)(\s?(?:°|[^\W\d_])(?:[^\W\d_]|[/°·%]){0,11}[23]?)")
_MULTIPLES = {"k": 10**3, "K": 10**3, "M": 10**6, "B": 10**9, "T": 10**12}
_PREFIXES = {
    **{
        letter: Decimal(10) ** power
        for letter, power in zip("nuµμmc", (-9, -6, -6, -6, -3, -2), strict=True)
    },
    **{
        letter: Decimal(10) ** power
        for letter, power in zip("hkKMGT", (2, 3, 3, 6, 9, 12), strict=True)
    },
    **{f"{letter}i": Decimal(1024) ** power for power, letter in enumerate("KMGT", 1)},
}
_PREFIXED = re.compile(
    f"({'|'.join(_PREFIXES)})((?:Wh?|VA?|Ah?|var|Hz|Pa|bar|bit|bps|[BbgmslLJNΩ])(?:/.+)?)"
)
_DURATIONS = {"min": 60, "h": 3600}


def _cut(cell: str) -> tuple[str, str]:
    """The number, and what follows it, with the blank if there is one."""
    match = _QUANTITY.fullmatch(cell.strip(PADDING))
    return (match[1], match[2]) if match and is_number(match[1]) else (cell, "")


def has_unit(cell: str) -> bool:
    return bool(_cut(cell)[1])


def _size(unit: str) -> tuple[Decimal, str]:
    """As kW is 1000 W."""
    if unit in _DURATIONS:
        return Decimal(_DURATIONS[unit]), "s"
    match = _PREFIXED.fullmatch(unit)
    return (_PREFIXES[match[1]], match[2]) if match else (Decimal(1), unit)


def find_unit(cells: Sequence[str]) -> str | None:
    """The unit to read a column in: "" if it has multiples such as 1.5K, None if it is plain.

    Of W and kW it is the smaller. A lone letter after a blank, as in 300 K, is a unit.
    """
    suffixes = [_cut(cell)[1] for cell in cells if any(map(str.isdigit, cell))]
    units = Counter(suffix.strip() for suffix in suffixes if suffix)
    if not units:
        return None
    usual = units.most_common(1)[0][0]
    if units.keys() <= _MULTIPLES.keys() and (len(units) > 1 or {usual, ""} & set(suffixes)):
        return ""
    if 2 * units.total() <= len(suffixes):
        return None
    return min((unit for unit in units if _size(unit)[1] == _size(usual)[1]), key=_size)


def without_unit(cell: str) -> str:
    return _cut(cell)[0]


def _in_unit(cell: str, unit: str, numbers: NumberParser) -> float:
    """The cell's value in `unit`. Raises `DataError` if it is in one that does not convert."""
    number, suffix = _cut(cell)
    suffix = suffix.strip()
    if numbers.is_missing(cell) or suffix in ("", unit):
        return numbers.parse(cell if numbers.is_missing(cell) else number)
    if not unit and suffix in _MULTIPLES:
        factor = Decimal(_MULTIPLES[suffix])
    elif _size(suffix)[1] == _size(unit)[1]:
        factor = _size(suffix)[0] / _size(unit)[0]
    else:
        raise DataError(
            f"{cell.strip()!r} is in {suffix}, but the column is in {unit or 'no unit'}"
        )
    # In floats, 1.1 times 1000 is not 1100.
    return float(Decimal(repr(numbers.parse(number))) * factor)


class Units:
    """The unit of each series: with --key, one column may hold volts and watts.

    `known` has those that earlier inputs settled, by column and key, and gains the new ones.
    """

    def __init__(
        self,
        sample: Mapping[str, Sequence[str]],
        fields: Fields,
        numbers: NumberParser,
        known: dict[tuple[str, str], str],
    ) -> None:
        self.fields = fields
        self.numbers = numbers
        series: dict[tuple[str, str], list[str]] = {}
        used, numeric = fields.used, dict.fromkeys(fields.numeric)
        for row in zip(*(sample[name] for name in used), strict=False):
            cells = dict(zip(used, row, strict=True))
            if (key := self._key(cells)) is not None:
                for name in numeric:
                    series.setdefault((name, key), []).append(cells[name])
        self.known = known
        for each, texts in series.items():
            if each not in known and (unit := find_unit(texts)) is not None:
                known[each] = unit
        self.columns = {name for name, _ in known if name in numeric}

    def _key(self, cells: Mapping[str, str]) -> str | None:
        """None for a record that --where leaves out."""
        fields = self.fields
        if any(cells[name].strip(PADDING) not in wanted for name, wanted in fields.where.items()):
            return None
        return "/".join([cells[name].strip(PADDING) for name in fields.keys])

    def converted(self, cells: Mapping[str, str]) -> Mapping[str, object]:
        """The record, with numbers for the cells that have units. Raises `DataError`."""
        result: dict[str, object] = dict(cells)
        if (key := self._key(cells)) is not None:
            for name in self.columns:
                unit = self.known.get((name, key))
                if unit is None and (unit := find_unit([cells[name]])) is not None:
                    self.known[name, key] = unit
                result[name] = _in_unit(cells[name], unit or "", self.numbers)
        return result
