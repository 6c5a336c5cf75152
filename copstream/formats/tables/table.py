"""Rows of text cells to records, for CSV and for spreadsheets.

Rows may leave off their last cells if at least a tenth of the first rows do so, except between
blanks, where nothing shows which cell is absent. A date and a time of day in two cells under one
name are joined. A remark that records follow is malformed.
"""

import logging
from collections import Counter

from copstream.base.records import Reject
from copstream.errors import DataError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.cells.numbers import PADDING, AmbiguousError
from copstream.formats.fields import VALUE_NAMES
from copstream.formats.options import ReadOptions
from copstream.formats.tables.header import distinct
from copstream.formats.tables.later_headers import LaterHeaders
from copstream.formats.tables.notes import Notes
from copstream.formats.tables.rows import Row, holds_data, may_be_split, trimmed
from copstream.formats.tables.sections import Choice, could_be_header, shared_names
from copstream.formats.tables.units import Units, find_unit, without_unit
from copstream.formats.text_input import SAMPLE_ROWS

log = logging.getLogger("copstream")

_LONGEST_FOOTER = 100  # rows


class Table:
    """Give it each row below the heading with `add`, and then call `finish`."""

    def __init__(
        self,
        choice: Choice,
        options: ReadOptions,
        builder: RecordsBuilder,
        delimiter: str,
    ) -> None:
        layout, sample = choice.layout, choice.rows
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
        self._log_guesses(options, sum(map(bool, heading)))
        is_open = layout.joined is not None and delimiter == "," and not options.decimal
        if is_open and may_be_split(rows[:SAMPLE_ROWS]):
            log.warning(
                "%s %d: the rows have a cell more than the header, so the date and the time of day "
                "are taken as one column (--decimal .); for decimal commas, give --decimal ,",
                *(builder.origin, layout.skip + 1),
            )
        first = [self._label(row) for row in rows[:2]]
        self.later = LaterHeaders(choice.number, options, self.fields, first, builder.origin)

    @property
    def needs_rows(self) -> bool:
        """Whether the next rows must come through `add`, because of those before them."""
        return bool(self.held) or self.later.is_active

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
        places = {name: place for place, name in reversed(list(enumerate(names)))}
        self.used = {name: places[name] for name in self.fields.used}
        self.units = Units(cells, self.fields, builder.numbers, builder.units)
        builder.numbers.learn(without_unit(c) for name in self.units.columns for c in cells[name])
        # If the values leave the decimal mark open, another column may show it.
        others = [name for name in cells if name not in self.fields.time]
        builder.numbers.learn_from_neighbours(
            [
                list(map(without_unit, cells[n])) if n in self.units.columns else cells[n]
                for n in self.fields.numeric
            ],
            [cells[name] for name in others],
        )

    def _log_guesses(self, options: ReadOptions, heading_rows: int) -> None:
        layout, origin = self.layout, self.builder.origin
        name, has_header = layout.names[0], layout.header is not None
        unusual = self.width == 1 and not options.value and name.lower() not in VALUE_NAMES
        if has_header and options.header_line is None and (unusual or layout.names[-1].isdecimal()):
            shown = ", ".join(layout.names)
            log.info(
                "%s %d: %.40r is taken as the header; see --header-line", origin, layout.skip, shown
            )
        if heading_rows > has_header:
            log.info(
                "%s %d: the data starts here, below a title or units; see --header-line",
                origin,
                layout.skip + 1,
            )
        for name, unit in sorted({(name, unit) for (name, _), unit in self.units.known.items()}):
            how = f"in {unit}" if unit else "with K, M, B and T as thousands, millions and so on"
            log.info("%.40r is read %s", name, how)
        repeated = {name for name, count in Counter(self.header).items() if name and count > 1}
        for name in filter(repeated.__contains__, self.fields.numeric):
            twin = next((n for n in layout.names if n.startswith(f"{name}:")), None)
            if twin and twin not in self.used:
                log.warning("the first column called %r is read; --value %r is another", name, twin)

    def add(self, place: int, row: Row, record: str) -> None:
        """Take a row below the header. Empty rows, comments and footers are not records."""
        if not any(row) and (self.width > 1 or not row):
            self.after_gap = True
            return
        if self.later.is_active and self._is_of_another_table(place, row, record):
            return
        if record.startswith("# "):
            self._follow_commented_header(place, row)
            return
        if row[0].strip(PADDING) in self.notes.starts and self._is_note(place, row, record):
            return
        builder = self.builder
        rejects, filtered, kept = len(builder.rejects), builder.filtered, len(builder.places)
        self._read(place, row, record)
        if len(builder.rejects) > rejects or builder.filtered > filtered:
            cells = trimmed(row)
            if self.notes.is_ignored(cells) or self._follow_header(place, row):
                self._follow_commented_header(place, row)
                del builder.rejects[rejects:]
                builder.filtered = filtered
                return
            is_data = not self._may_head_a_table(cells)
            if not is_data:
                del builder.rejects[rejects:]
                builder.filtered = filtered
                self._reject_header(place, cells, record)
                if self.later.is_finished:
                    return
            if len(builder.rejects) > rejects and self._may_be_footer(cells):
                self.held.append((place, builder.rejects.pop().reason, record))
                return
            if len(builder.rejects) > rejects and is_data and self.fields.columns:
                del builder.rejects[rejects:]
                self._read(place, row, record, partly=True)
        self.after_gap = False
        if self.held:
            self._release(rejects, kept)

    def _is_of_another_table(self, place: int, row: Row, record: str) -> bool:
        """Reject or drop a row below a later header, if it is not of this table."""
        later, builder, cells = self.later, self.builder, trimmed(row)
        if later.is_finished:
            return True
        if not holds_data(cells) or self.notes.is_ignored(cells):
            return False
        if self.held and (cells[0] in self.notes.totals or self._may_be_footer(cells)):
            return False  # a summary below the records
        if not (reason := later.judge(row, self._label(row))):
            return False
        self._release(len(builder.rejects), len(builder.places))
        builder.reject(place, reason, record)
        self.after_gap = False
        return True

    def _label(self, row: Row) -> str:
        """The row's time, or else its first cell unless that is a value."""
        if not self.fields.time:
            return "" if self.layout.names[0] in self.fields.numeric else row[0].strip(PADDING)
        columns = [self.used[name] for name in self.fields.time]
        return " ".join(row[column].strip(PADDING) for column in columns if column < len(row))

    def _has_title(self) -> bool:
        """Whether a row is held that is neither a total nor like a row of the first heading."""
        known = tuple(self.notes.totals | self.notes.titles)
        return any(not record.lstrip('" ').startswith(known) for _, _, record in self.held)

    def _follow_header(self, place: int, row: Row) -> bool:
        """If the row is a header with all the columns that are read, read on by its names."""
        cells = trimmed(row)
        names = distinct(cells)
        if not self.layout.is_named or not could_be_header(cells) or self.used.keys() - names:
            return False
        if self.delimiter == " " and 2 * len(shared_names(names, self.layout.names)) <= len(names):
            return False  # a sentence that mentions the columns
        is_changed = names != self.layout.names
        if is_changed and not self.fields.time and (self.after_gap or self.held):
            return False  # it may be a summary of the records
        self._same_columns(place, names if is_changed else [])
        if is_changed:
            old, joined = self.layout, None
            if old.joined is not None and old.names[old.joined] in names:
                joined = names.index(old.names[old.joined])
            count = len(row) if joined is None else 0
            self.layout = old._replace(names=names, cells=count, fewest=len(names), joined=joined)
            self.width = self.notes.width = len(names)
            self.used = {name: names.index(name) for name in self.used}
            self.notes.heading.discard(tuple(self.header))
            self.header = cells
            self.notes.heading.add(tuple(cells))
            self.notes.starts.add(cells[0])
        return True

    def _follow_commented_header(self, place: int, row: Row) -> None:
        """Where the first header was in a comment, a later one may be too."""
        if self.header[0].startswith("#") and row[0].startswith("#"):
            first = row[0][1:].strip()
            cells = [first, *row[1:]] if first else row[1:]
            if distinct(trimmed(cells)) != self.layout.names and self._follow_header(place, cells):
                self.header = trimmed(row)

    def _same_columns(self, place: int, new_names: Row) -> None:
        self.later.same_columns(place, self._has_title(), self.after_gap, new_names)
        self.builder.can_skip_lines &= not (new_names or self.held or self.later.one_only)
        if self.later.one_only:
            self.held = []
        self.finish()  # a file ends here, and the next begins

    def _may_head_a_table(self, cells: Row) -> bool:
        is_apart = self.after_gap or self.later.in_heading or shared_names(cells, self.header)
        is_units = self.later.in_heading and not self.after_gap and len(cells) <= self.width
        return bool(is_apart) and not is_units and could_be_header(cells)

    def _reject_header(self, place: int, cells: Row, record: str) -> None:
        """Reject a header that lacks a column that is read, and the title above it."""
        reason = self.later.other_columns(place, bool(self.held), cells, self.layout.names)
        self.builder.can_skip_lines = False
        if self.later.is_finished:
            self.held = []
        else:
            self.held = [(line, reason, text) for line, _, text in self.held]
            self.builder.reject(place, reason, record)

    def _is_note(self, place: int, row: Row, record: str) -> bool:
        """Catches a heading or a total whose numbers would pass for values."""
        cells = trimmed(row)
        if cells == self.header and self.layout.is_named:
            self._same_columns(place, [])
        elif cells and cells[0] in self.notes.totals and len(self.held) < _LONGEST_FOOTER:
            self.held.append((place, f"a row of {cells[0]!r} is among the records", record))
            return True
        return tuple(cells) in self.notes.heading

    def _may_be_footer(self, cells: Row) -> bool:
        if len(self.held) >= _LONGEST_FOOTER:
            return False
        is_title = self.later.one_only and self.after_gap and not holds_data(cells)
        return is_title or self.notes.may_be_footer(cells, self.after_gap, self.delimiter == " ")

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

    def _read(self, place: int, row: Row, record: str, partly: bool = False) -> None:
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
                builder.add(place, converted, self.fields, record, partly=partly)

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
        if self.after_gap and not holds_data(row):
            return (
                f"{reason}; if it is the title of another table, give --table {self.later.number}"
            )
        if self.delimiter == "," and count > width and any(c.isdigit() for c in row[1:]):
            if self.rejoins:
                return f"{reason}, and its decimal commas cannot be told from its delimiters"
            return f"{reason}; if its numbers have decimal commas, give --decimal ,"
        if count == width + 1 and self.layout.header is not None and not self.builder.places:
            return f"{reason}; if a column has no name, add one on line {self.layout.header + 1}"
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
