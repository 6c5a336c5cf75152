"""Cells to numbers, in the ways that people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

from copstream.errors import DataError

MISSING = ("", *"NA N/A n/a na #N/A NaN NAN nan nan(ind) -nan(ind) null NULL None <NA>".split())  # noqa: SIM905
PADDING = " \t\0\xa0\u202f\u200b\ufeff"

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


class NumberParser:
    """Reads the values of one input. The decimal mark is settled once, by the first clear case."""

    def __init__(self, na: Iterable[str] = (), mark: str | None = None) -> None:
        self.mark = mark
        self.wary = False  # whether a point may well group thousands, as beside semicolons
        self.spellings = {*MISSING, *(text.strip() for text in na)}
        read = [read_as(text, ".") or read_as(text, ",") for text in self.spellings]
        self.missing_numbers = {number for number in read if number is not None}

    def learn(self, cells: Iterable[object]) -> None:
        """Settle the decimal mark from a sample, if most of its clear cases agree."""
        if self.mark is None:
            votes = {".": 0, ",": 0}
            for cell in cells:
                if isinstance(cell, str) and ("." in cell or "," in cell):
                    marks = [m for m in votes if read_as(cell.strip(PADDING), m) is not None]
                    if len(marks) == 1:
                        votes[marks[0]] += 1
            if votes["."] != votes[","]:
                self.mark = max(votes, key=votes.__getitem__)

    def is_missing(self, cell: object) -> bool:
        return cell is None or (isinstance(cell, str) and cell.strip(PADDING) in self.spellings)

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
            raise DataError(f"{cell!r:.60} is not a number")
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
        number = read_as(text, self.mark or ".")
        if number is not None:
            return number
        if is_number(text):
            raise DataError(
                f"{text!r} is not a number with the decimal mark {self.mark!r}; see --decimal"
            )
        raise DataError(
            f"{text!r:.60} is not a number (if it means a missing value, give it to --na)"
        )

    def _settle(self, text: str) -> None:
        by_point, by_comma = read_as(text, "."), read_as(text, ",")
        if "." not in text and "," not in text:
            return
        if by_point is not None and by_comma is not None:
            if "," in text or self.wary:
                raise AmbiguousError(
                    f"{text!r} may be {by_point:g} or {by_comma:g}; "
                    "say which mark is the decimal one with --decimal . or --decimal ,"
                )
            self.mark = "."
        elif by_point is not None or by_comma is not None:
            self.mark = "," if by_point is None else "."
