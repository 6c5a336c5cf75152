"""The tables of an HTML page, which many sites hand out under the ending .xls."""

import codecs
import csv
import io
from collections.abc import Iterator, Mapping
from html.parser import HTMLParser

import msgspec

from copstream.base.records import Records
from copstream.errors import DataError, SettingsError
from copstream.formats.options import MAX_RECORD
from copstream.formats.tables.columns import (
    damage_reported,
    pick_table,
)
from copstream.formats.tables.opening import read_csv
from copstream.formats.text import OR_WINDOWS
from copstream.formats.text_input import TextInput

_MAX_PAGE = 64 << 20
_MAX_SPAN = 100


def read_html(text: TextInput) -> Iterator[Records]:
    """The page is read whole. Its table is then read as CSV is, so that a line is a row."""
    if text.carried.following:
        raise SettingsError("--follow cannot read an HTML page as it grows")
    page, size = _Page(), 0
    for piece in codecs.iterdecode(text.chunks, "utf-8", OR_WINDOWS):
        size += len(piece)
        if size > _MAX_PAGE:
            raise DataError("the HTML page is larger than the limit of 64 MiB")
        with damage_reported("HTML page"):
            page.feed(piece)
    if page.open:
        raise DataError("the HTML page is damaged: it ends inside a table")
    filled = [table for table in page.tables if table.rows > 1]
    tables = {str(number): table for number, table in enumerate(filled, 1)}
    chosen = pick_table({name: table.header for name, table in tables.items()}, text.options)
    data = tables[chosen].text.getvalue().encode(errors="replace")
    chunks = (data[at : at + MAX_RECORD] for at in range(0, len(data), MAX_RECORD))
    options = msgspec.structs.replace(text.options, delimiter="tab", table=None)
    head, ended = data[: MAX_RECORD + 1], len(data) <= MAX_RECORD
    yield from read_csv(
        TextInput(text.name, head, ended, chunks, text.decode, options, text.builder, text.carried)
    )


class _Table:
    def __init__(self) -> None:
        self.text = io.StringIO()
        self.rows = 0
        self.header: list[str] = []
        self.cell: list[str] | None = None
        self._row: list[str] = []
        self._spans = 1, 1
        self._from_above: dict[int, list[str]] = {}  # by column, a cell for each row to come

    def start_cell(self, attributes: Mapping[str, str | None]) -> None:
        self.end_cell()
        self.cell = []
        self._spans = _span(attributes.get("colspan")), _span(attributes.get("rowspan"), 65_534)

    def end_cell(self) -> None:
        if self.cell is not None:
            self._fill()
            text, (across, down) = " ".join("".join(self.cell).split()), self._spans
            for cell in [text, *[""] * (across - 1)]:
                self._from_above[len(self._row)] = [cell] * (down - 1)
                self._row.append(cell)
            self.cell = None

    def end_row(self) -> None:
        self.end_cell()
        if self._row:
            self._fill()
            csv.writer(self.text, delimiter="\t", lineterminator="\n").writerow(self._row)
            self.header, self.rows, self._row = self.header or self._row, self.rows + 1, []
            if self.text.tell() > _MAX_PAGE:
                raise DataError("the HTML table is larger than the limit of 64 MiB")

    def _fill(self) -> None:
        while waiting := self._from_above.get(len(self._row)):
            self._row.append(waiting.pop())


def _span(text: str | None, most: int = _MAX_SPAN) -> int:
    return min(max(int(text), 1), most) if text and text.isdecimal() else 1


class _Page(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[_Table] = []
        self.open: list[_Table] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self.tables.append(_Table())
            self.open.append(self.tables[-1])
        elif self.open and tag == "tr":
            self.open[-1].end_row()
        elif self.open and tag in ("td", "th"):
            self.open[-1].start_cell(dict(attrs))
        elif tag in ("br", "sup"):  # a footnote's mark must not become a digit
            self.handle_data(" " if tag == "br" else "^")

    def handle_endtag(self, tag: str) -> None:
        if self.open and tag == "table":
            self.open.pop().end_row()
        elif self.open and tag in ("td", "th"):
            self.open[-1].end_cell()

    def handle_data(self, data: str) -> None:
        if self.open and (cell := self.open[-1].cell) is not None:
            cell.append(data)
