"""Finds the rows below a header that are not records: comments, repeated headings and footers."""

import re
from collections.abc import Sequence

from copstream.formats.tables.rows import Row, holds_data, is_typed, trimmed

_COMMENT = re.compile(r"#(?![A-Z]+[/!?]|\d)")  # not a spreadsheet's error, nor a number such as #12
_RULE = re.compile(r"[-=*_`~]{3,}")
_TOTALS = ("total", "totals", "grand total", "sum", "average", "mean", "min", "max", "count")


class Notes:
    """`heading` are the rows above the data, and `records` a sample of it."""

    def __init__(self, heading: Sequence[Row], records: Sequence[Row], width: int) -> None:
        rows = [cells for cells in map(trimmed, heading) if cells]
        self.heading = {tuple(cells) for cells in rows}
        self.titles = {cells[0] for cells in rows if cells[0] and not is_typed(cells[0])}
        self.width = width
        firsts = [row[0] for row in records]
        self.usual_words = len(firsts[0].split()) if firsts else 1
        self.totals: set[str] = set()
        if width > 1 and 2 * sum(map(is_typed, firsts)) > len(firsts):
            forms = [form for word in _TOTALS for form in (word, word.title(), word.upper())]
            self.totals = {form + end for form in forms for end in ("", ":")}
        # A row that starts so is looked at even if it could be read as a record.
        self.starts = self.totals | {cells[0] for cells in rows if not is_typed(cells[0])}

    def is_ignored(self, cells: Row) -> bool:
        """Whether a row is empty, a comment, or a repeated row of the heading."""
        return not cells or tuple(cells) in self.heading or bool(_COMMENT.match(cells[0]))

    def may_be_footer(self, cells: Row, after_gap: bool, spaced: bool) -> bool:
        """Whether a row that cannot be read is a remark or a total, and not a damaged record."""
        if cells[0] in self.totals or all(map(_RULE.fullmatch, cells)):
            return True
        if self.width == 1 or cells[0].lstrip("+-.")[:1].isdigit():
            return False
        narrow = len(cells) < self.width
        if cells[0] in self.titles or (after_gap and narrow and self.totals):
            return True
        prose = len((" ".join(cells) if spaced else cells[0]).split()) > self.usual_words
        return prose and not holds_data(cells) and (narrow or spaced or after_gap)
