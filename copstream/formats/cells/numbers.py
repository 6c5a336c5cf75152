"""Cells to numbers, in the ways that people and spreadsheets write them.

Accountants' brackets mean a negative number. The words on and off count as 1 and 0 only in a field
that --value names. Among other numbers "off" stays malformed, because it may mean that nothing was
measured.
"""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal

from copstream.errors import DataError

log = logging.getLogger("copstream")

MISSING = ("", *"NA N/A n/a na #N/A NaN NAN nan nan(ind) -nan(ind) null NULL None <NA>".split())  # noqa: SIM905
PADDING = " \t\0\xa0\u202f\u200b\ufeff"

_STATES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_PLAIN = {0x2212: "-"} | {0xFEE0 + code: chr(code) for code in range(33, 127)}  # minus; full width
_GROUPING = "[ '\xa0\u202f\u2019]"
_DRESSED = re.compile(r"(\(?)([-+]?) ?[$€£¥]?\s?([-+]?[\d.,].*?)\s?(?:[$€£¥%]|°[CF]?)?(\)?)")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:(?:[{other}]|{_GROUPING})\d{{3}})+"
        rf"|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}})(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


class AmbiguousError(DataError):
    """The input can be read in two ways. Skipping the record would not help, so the run stops."""


def read_as(text: str, mark: str) -> float | None:
    """The number in `text` if `mark` is the decimal mark, or None if it holds none."""
    if not text.isascii():
        text = text.translate(_PLAIN)
    match = _DRESSED.fullmatch(text) if len(text) < 400 else None
    if not match or bool(match[1]) != bool(match[4]):
        return None
    text = match[2] + match[3]
    if not _FORMS[mark].fullmatch(text):
        return None
    digits = re.sub(f"[^-+0-9eE{mark}]", "", text).replace(",", ".")
    try:
        return -float(digits) if match[1] else float(digits)  # accountants' brackets
    except ValueError:
        return None


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        text = cell.strip(PADDING)
        if text.lstrip("+-").lower() in ("inf", "infinity"):
            return True
        return read_as(text, ".") is not None or read_as(text, ",") is not None
    return isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)


def state_of(cell: object) -> float | None:
    """1 for true and on, 0 for false and off, and None for any other cell."""
    if isinstance(cell, bool):
        return float(cell)
    return _STATES.get(cell.strip(PADDING).lower()) if isinstance(cell, str) else None


def _shown_mark(cell: object) -> str | None:
    """The decimal mark, if the cell is a number with only one of the two."""
    if not isinstance(cell, str) or ("." not in cell and "," not in cell):
        return None
    marks = [mark for mark in ".," if read_as(cell.strip(PADDING), mark) is not None]
    return marks[0] if len(marks) == 1 else None


def _hint_for_state(cell: object) -> str:
    hint = "; such states are 1 and 0 in a field that --value names, if it has no other numbers"
    return hint * (state_of(cell) is not None)


def _ambiguous(text: str) -> AmbiguousError:
    return AmbiguousError(
        f"{text!r} may be {read_as(text, '.'):g} or {read_as(text, ','):g}; "
        "say which mark is the decimal one with --decimal . or --decimal ,"
    )


class NumberParser:
    """Reads the values of one input. The decimal mark is settled once, by the first clear case."""

    def __init__(self, na: Iterable[str] = (), mark: str | None = None) -> None:
        self.mark = mark
        self.beside_semicolons = False  # where a comma is likely to be the decimal mark
        self._is_given = mark is not None
        self._doubts_commas = False  # the mark is a point, but only other columns have shown that
        self.spellings = {*MISSING, *(text.strip() for text in na)}
        read = [read_as(text, ".") or read_as(text, ",") for text in self.spellings]
        self.missing_numbers = {number for number in read if number is not None}

    def learn(self, cells: Iterable[object]) -> None:
        """Settle the decimal mark from a sample, if most of its clear cases agree."""
        if self.mark is None:
            votes = Counter(map(_shown_mark, cells))
            if votes["."] != votes[","]:
                self.mark = max(".,", key=votes.__getitem__)

    def learn_from_neighbours(
        self, values: Sequence[Sequence[str]], every: Sequence[Sequence[str]]
    ) -> None:
        """Settle the mark from `every` column of a table, if those of the `values` leave it open.

        That is weak evidence, because 18.30 may be a time of day and 1,5 a list. So it warns
        if a value's mark is then taken to group thousands.
        """
        if self._is_given:
            return
        self.learn(cell for column in every for cell in column)
        if self.mark is None:
            return
        other = "," if self.mark == "." else "."
        unsettled = [column for column in values if self.mark not in map(_shown_mark, column)]
        if self.beside_semicolons and self.mark == "." and unsettled:
            settled = (column for column in values if column not in unsettled)
            self._doubts_commas = not any("," in cell for column in settled for cell in column)
        cells = (cell.strip(PADDING) for column in unsettled for cell in column)
        text = next((c for c in cells if other in c and is_number(c) and not _shown_mark(c)), None)
        if text is not None and not self._doubts_commas:
            log.warning(
                "%r is read as %g, by the decimal mark of other columns; "
                "if it is %g, give --decimal %s",
                *(text, read_as(text, self.mark), read_as(text, other), other),
            )

    def is_missing(self, cell: object) -> bool:
        return cell is None or (isinstance(cell, str) and cell.strip(PADDING) in self.spellings)

    def state_as_number(self, cell: object) -> object:
        """Return 1 or 0 for a state that --na does not name, and any other cell as it is."""
        state = state_of(cell)
        return cell if state is None or self.is_missing(cell) else state

    def parse(self, cell: object) -> float:
        """NaN for a missing value. Raises `DataError`."""
        if type(cell) is float:
            number = cell
        elif isinstance(cell, str):
            number = self._parse_text(cell)
        elif cell is None:
            return math.nan
        elif type(cell) is int or isinstance(cell, Decimal):
            number = float(cell) if -1e308 < cell < 1e308 else math.inf
        else:
            raise DataError(f"{cell!r:.60} is not a number{_hint_for_state(cell)}")
        return math.nan if number in self.missing_numbers else number

    def _parse_text(self, cell: str) -> float:
        if (self.mark == "." or "." not in cell) and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        text = cell.strip(PADDING)
        if text in self.spellings:
            return math.nan
        if self.mark is None:
            self._settle(text)
        elif self._doubts_commas and "," in text and is_number(text) and not _shown_mark(text):
            raise _ambiguous(text)
        number = read_as(text, self.mark or ".")
        if number is not None:
            return number
        if is_number(text):
            raise DataError(
                f"{text!r} is not a number with the decimal mark {self.mark!r}; see --decimal"
            )
        raise DataError(
            f"{text!r:.60} is not a number (if it means a missing value, give it to --na)"
            + _hint_for_state(text)
        )

    def _settle(self, text: str) -> None:
        by_point, by_comma = read_as(text, "."), read_as(text, ",")
        if "." not in text and "," not in text:
            return
        if by_point is not None and by_comma is not None:
            if "," in text or self.beside_semicolons:
                raise _ambiguous(text)
            self.mark = "."
        elif by_point is not None or by_comma is not None:
            self.mark = "," if by_point is None else "."
