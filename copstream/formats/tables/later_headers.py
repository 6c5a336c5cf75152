"""Decides what a header among the records means: joined files, new columns or another table.

The same header joins the records below it to those above. If it has a new title and the times start
again, it starts another table, unless --key, --where or `--table all` is given. A header that has
the columns being read, in any order, is followed by name, and its new columns are not read. A
header that lacks one of them starts another table, whose rows are malformed.
"""

import logging
from collections.abc import Sequence

from copstream.formats.fields import Fields, listed
from copstream.formats.options import ReadOptions
from copstream.formats.tables.rows import Row, is_typed, trimmed
from copstream.formats.tables.sections import shared_names, table_number

log = logging.getLogger("copstream")


class LaterHeaders:
    """Follows a file from header to header.

    While `is_active` is false, records belong to the table and need not be shown to `judge`.
    """

    def __init__(
        self, number: int, options: ReadOptions, fields: Fields, first: Sequence[str], origin: str
    ) -> None:
        """`number` is the table's as --table counts, and `first` its first two `label` cells."""
        self.number = self.first_number = number
        self.origin = origin
        self.one_only = table_number(options) is not None
        self.joins_all = options.table == "all"
        # A counter or a constant starts again in every file, and so do the times of another key.
        telling = len(set(first)) == 2 and is_typed(first[0]) and first[0] not in ("0", "1")
        self.first_label = first[0] if telling and not (fields.key or fields.where) else None
        self.is_active = False
        self.is_finished = False  # the table that --table names has ended
        self.in_heading = False  # no record has come since the last header
        self.refusal = ""  # why the records below the last header are rejected
        self._place = 0
        self._has_title = self._after_gap = self._is_repeat = False
        self._names: Row = []  # of the last header, if it lacks a column that is read
        self._is_certain = False
        self._told: set[str] = set()

    def same_columns(self, place: int, has_title: bool, after_gap: bool, names: Row) -> None:
        """Note a header with all the columns that are read. `names` is empty if it is a repeat."""
        self._start(place, has_title)
        self._names, self.refusal = [], ""
        if self.one_only:
            return
        if names:
            self._say(
                logging.WARNING,
                f"the columns change to {listed(names)}; the same columns as before are read, "
                f"by name. To read one part alone, give {self._flags()}",
            )
        self._is_repeat, self._after_gap = not names, after_gap

    def other_columns(self, place: int, has_title: bool, names: Row, old: Row) -> str:
        """Note another table's header, or a bad record like one. Returns why it is rejected."""
        self._start(place, has_title)
        self._names = names
        is_moved = any(old.index(n) != names.index(n) for n in shared_names(old, names))
        self._is_certain = self._has_title or is_moved or len(names) != len(old)
        return self._other_table()

    def judge(self, row: Row, label: str) -> str:
        """Take a record below a later header. Returns why it is rejected, or "" if it is read."""
        if self.in_heading:
            self.in_heading = False
            if self._names:
                fits = len(trimmed(row)) <= len(self._names) <= len(row)
                if self.refusal or (fits and self._is_certain):
                    self.refusal = self._other_table()
            elif self._has_title and not self.joins_all and self._starts_again(label):
                self.refusal = (
                    f"another table starts at line {self._place}, with its own title and earlier "
                    f"times; give {self._flags()} to read one, or --table all to join them"
                )
            elif self._is_repeat and not self.joins_all:
                self._say(
                    logging.WARNING if self._has_title or self._after_gap else logging.INFO,
                    "the header comes again, and the records below it are joined to those above "
                    f"(--table all); if it starts another table, give {self._flags()}",
                )
            self.is_active = bool(self.refusal)
        return self.refusal

    def _start(self, place: int, has_title: bool) -> None:
        self._has_title = has_title or self.in_heading
        self.number += not self.in_heading
        self._place, self.in_heading, self.is_active = place, True, True
        if self.one_only:
            self.is_finished = True
            self._say(logging.INFO, "another table starts here, and is not read")

    def _starts_again(self, label: str) -> bool:
        """Whether it is the table's first label again, or a year where that was a month."""
        first = self.first_label
        if first is None:
            return False
        return label == first or ((label + first).isdecimal() and len(label) == 4 < len(first))

    def _other_table(self) -> str:
        return (
            f"another table seems to start at line {self._place}, with the columns "
            f"{listed(self._names)}; give {self._flags()} to read one"
        )

    def _flags(self) -> str:
        return f"--table {self.first_number} or --table {self.number}"

    def _say(self, level: int, message: str) -> None:
        """Log each kind of message once."""
        if (kind := f"{level} {message[:20]}") not in self._told:
            self._told.add(kind)
            log.log(level, "%s %d: %s", self.origin, self._place, message)
