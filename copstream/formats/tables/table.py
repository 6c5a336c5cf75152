"""Rows of text cells to records, for CSV and for spreadsheets."""

import logging
import re
from collections.abc import Sequence

from copstream.formats.builder import RecordsBuilder
from copstream.formats.fields import VALUE_NAMES
from copstream.formats.options import ReadOptions
from copstream.formats.tables.header import Layout, Row, trimmed

log = logging.getLogger("copstream")

_COMMENT = re.compile(r"#(?![A-Z]+[/!?]|\d)")  # not a spreadsheet's error, nor a number such as #12


class Table:
    def __init__(
        self,
        layout: Layout,
        sample: Sequence[Row],
        options: ReadOptions,
        builder: RecordsBuilder,
        delimiter: str,
    ) -> None:
        self.layout = layout
        self.builder = builder
        self.delimiter = delimiter
        self.width = len(layout.names)
        self.rejoins = delimiter == "," and options.decimal == ","
        rows = [self._fitted(row) or row for row in sample[layout.skip :] if trimmed(row)]
        cells = {
            name: [row[column].strip() for row in rows if column < len(row)]
            for column, name in enumerate(layout.names)
        }
        self.fields = builder.learn(cells, options, "table")
        self.used = {name: layout.names.index(name) for name in self.fields.used}
        # If the values leave the decimal mark open, another column may show it.
        others = [name for name in cells if name not in self.fields.time]
        builder.numbers.learn(cell for name in others for cell in cells[name])
        name = layout.names[0]
        if (
            layout.header
            and self.width == 1
            and not options.value
            and name.lower() not in VALUE_NAMES
        ):
            log.info("%s %d: %.40r is taken as the header", builder.origin, layout.skip, name)
        if layout.titles:
            log.info(
                "%s %d: the data starts here, below a title or units",
                builder.origin,
                layout.skip + 1,
            )

    def add(self, place: int, row: Row, record: str) -> None:
        """Take a row below the header. Empty rows and comments are not records."""
        builder = self.builder
        if (not any(row) and (self.width > 1 or not row)) or record.startswith("# "):
            return
        fitted = row if len(row) == self.width else self._fitted(row)
        rejects, filtered = len(builder.rejects), builder.filtered
        if fitted is None:
            builder.reject(place, self._ragged(row), record)
        elif row[0].strip() or trimmed(row) or record.strip() == '""':
            cells = {name: fitted[column] for name, column in self.used.items()}
            builder.add(place, cells, self.fields, record)
        unused = len(builder.rejects) > rejects or builder.filtered > filtered
        if unused and self._is_furniture(trimmed(row)):
            del builder.rejects[rejects:]
            builder.filtered = filtered

    def _is_furniture(self, cells: Row) -> bool:
        """An empty row, a comment, or the header again, as where files were joined."""
        return not cells or cells == self.layout.header or bool(_COMMENT.match(cells[0]))

    def _fitted(self, row: Row) -> Row | None:
        if len(row) < self.width:
            return None
        if not trimmed(row[self.width :]):
            return row
        return _rejoined(trimmed(row), self.width) if self.rejoins else None

    def _ragged(self, row: Row) -> str:
        count = len(row) if len(row) < self.width else len(trimmed(row))
        reason = f"the row has {count} cells where the table has {self.width}"
        if self.delimiter == "," and count > self.width and any(c.isdigit() for c in row[1:]):
            if self.rejoins:
                return f"{reason}, and its decimal commas cannot be told from its delimiters"
            return f"{reason}; if its numbers have decimal commas, give --decimal ,"
        return reason


def _rejoined(cells: Row, width: int) -> Row | None:
    """The row with numbers that a decimal comma has split put together, if only one way fits."""
    splits = [
        place
        for place in range(len(cells) - 1)
        if cells[place].lstrip("+-").isdigit() and cells[place + 1].isdigit()
    ]
    ways = []
    for order in splits, splits[::-1]:
        chosen: list[int] = []
        for place in order:
            if len(chosen) < len(cells) - width and (not chosen or abs(place - chosen[-1]) > 1):
                chosen.append(place)
        ways.append(sorted(chosen, reverse=True))
    if ways[0] != ways[1] or len(ways[0]) != len(cells) - width:
        return None
    for place in ways[0]:
        cells[place : place + 2] = [f"{cells[place]},{cells[place + 1]}"]
    return cells
