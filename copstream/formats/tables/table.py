"""Rows of text cells to records, for CSV and for spreadsheets."""

import logging
from collections.abc import Sequence

from copstream.base.records import Reject
from copstream.errors import DataError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.cells.numbers import PADDING, AmbiguousError
from copstream.formats.fields import VALUE_NAMES
from copstream.formats.options import ReadOptions
from copstream.formats.tables.layout import Layout
from copstream.formats.tables.notes import Notes
from copstream.formats.tables.rows import Row, trimmed
from copstream.formats.tables.units import Units, find_unit, without_unit
from copstream.formats.text_input import SAMPLE_ROWS

log = logging.getLogger("copstream")

_LONGEST_FOOTER = 100  # rows


class Table:
    """Give it each row below the heading with `add`, and then call `finish`."""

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
        heading = [trimmed(row) for row in sample[: layout.skip]]
        rows = [self._fitted(row) or row for row in sample[layout.skip :] if trimmed(row)]
        self.header = layout.names if layout.header is None else heading[layout.header]
        self.notes = Notes(
            [*heading, self.header] if layout.is_named else heading, rows[:SAMPLE_ROWS], self.width
        )
        self.held: list[tuple[int, str, str]] = []  # rejects, unless they prove to be a footer
        self.after_gap = False
        self._learn(rows, options, [row for row in heading[: layout.header] if row])
        builder.header_line = layout.header + 1 if layout.header else None
        self._tell(options, sum(map(bool, heading)))

    def _learn(self, rows: list[Row], options: ReadOptions, above: list[Row]) -> None:
        names, builder = self.layout.names, self.builder
        cells = {
            name: [row[column].strip() for row in rows if column < len(row)]
            for column, name in enumerate(names)
        }
        sample = dict(cells)
        if options.values:  # a pattern matches numbers with units too
            for name in names:
                if find_unit(cells[name][:10]) is not None:
                    sample[name] = list(map(without_unit, cells[name]))
        self.fields = builder.learn(sample, options, "table", above=above)
        self.used = {name: names.index(name) for name in self.fields.used}
        self.units = Units(cells, self.fields, builder.numbers, builder.units)
        builder.numbers.learn(without_unit(c) for name in self.units.columns for c in cells[name])
        # If the values leave the decimal mark open, another column may show it.
        others = [name for name in cells if name not in self.fields.time]
        builder.numbers.learn(cell for name in others for cell in cells[name])

    def _tell(self, options: ReadOptions, heading_rows: int) -> None:
        """Say what was guessed."""
        layout, origin = self.layout, self.builder.origin
        name, has_header = layout.names[0], layout.header is not None
        unusual = self.width == 1 and not options.value and name.lower() not in VALUE_NAMES
        if has_header and options.header_line is None and (unusual or layout.names[-1].isdecimal()):
            shown = ", ".join(layout.names)
            log.info("%s %d: %.40r is taken as the header", origin, layout.skip, shown)
        if heading_rows > has_header:
            log.info("%s %d: the data starts here, below a title or units", origin, layout.skip + 1)
        for name, unit in sorted({(name, unit) for (name, _), unit in self.units.known.items()}):
            how = f"in {unit}" if unit else "with K, M, B and T as thousands, millions and so on"
            log.info("%.40r is read %s", name, how)
        for name in self.fields.values:
            twin = next((n for n in layout.names if name and n.startswith(f"{name}:")), None)
            if twin and self.header.count(name) > 1 and twin not in self.used:
                log.warning("the first column called %r is read; --value %r is another", name, twin)

    def add(self, place: int, row: Row, record: str) -> None:
        """Take a row below the header. Empty rows, comments and footers are not records."""
        if not any(row) and (self.width > 1 or not row):
            self.after_gap = True
            return
        if record.startswith("# "):
            return
        if row[0].strip(PADDING) in self.notes.starts and self._is_note(place, row, record):
            return
        builder = self.builder
        rejects, filtered, kept = len(builder.rejects), builder.filtered, len(builder.places)
        self._read(place, row, record)
        if len(builder.rejects) > rejects or builder.filtered > filtered:
            cells = trimmed(row)
            if self.notes.is_furniture(cells):
                del builder.rejects[rejects:]
                builder.filtered = filtered
                return
            if len(builder.rejects) > rejects and self._may_be_footer(cells):
                self.held.append((place, builder.rejects.pop().reason, record))
                return
        self.after_gap = False
        if self.held:
            self._release(rejects, kept)

    def _is_note(self, place: int, row: Row, record: str) -> bool:
        """Catches a heading or a total whose numbers would pass for values."""
        cells = trimmed(row)
        if cells == self.header and self.layout.is_named:
            self.finish()  # a file ends here, and the next begins
        elif cells and cells[0] in self.notes.totals and len(self.held) < _LONGEST_FOOTER:
            self.held.append((place, f"a row of {cells[0]!r} is among the records", record))
            return True
        return tuple(cells) in self.notes.heading

    def _may_be_footer(self, cells: Row) -> bool:
        return len(self.held) < _LONGEST_FOOTER and self.notes.may_be_footer(
            cells, self.after_gap, self.delimiter == " "
        )

    def _release(self, index: int, after: int) -> None:
        """Reject the held rows, as a record has followed them. They go before what it added."""
        origin = self.builder.origin
        self.builder.rejects[index:index] = [
            Reject(after, f"{origin} {place}", reason, record)
            for place, reason, record in self.held
        ]
        self.held = []

    def finish(self) -> None:
        if self.held:
            place, _, record = self.held[0]
            log.info("%s %d: %.60r is passed over as a footer", self.builder.origin, place, record)
        self.held = []

    def _read(self, place: int, row: Row, record: str) -> None:
        builder = self.builder
        fitted = row if len(row) == self.width and self.layout.cells else self._fitted(row)
        if fitted is None:
            builder.reject(place, self._ragged(row), record)
        elif row[0].strip() or trimmed(row) or record.strip() == '""':
            cells = {name: fitted[column] for name, column in self.used.items()}
            try:
                converted = self.units.converted(cells) if self.units.columns else cells
            except AmbiguousError as error:
                raise AmbiguousError(f"{builder.origin} {place}: {error}") from None
            except DataError as error:
                builder.reject(place, str(error), record)
            else:
                builder.add(place, converted, self.fields, record)

    def _fitted(self, row: Row) -> Row | None:
        """The row with a cell for each name, or None if it cannot be lined up with them."""
        if (at := self.layout.joined) is not None:
            row = [*row[:at], " ".join(row[at : at + 2]), *row[at + 2 :]]
        if len(row) < self.width:
            return row + [""] * (self.width - len(row)) if len(row) >= self.layout.fewest else None
        if not trimmed(row[self.width :]):
            return row
        return _rejoined(trimmed(row), self.width) if self.rejoins else None

    def _ragged(self, row: Row) -> str:
        count = len(row) if len(row) < self.width else len(trimmed(row))
        width = self.width + (self.layout.joined is not None)
        reason = f"the row has {count} cells where the table has {width}"
        if self.delimiter == "," and count > width and any(c.isdigit() for c in row[1:]):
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
