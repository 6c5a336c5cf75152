"""Spreadsheets. A sheet is read whole, as its format demands, and then treated as CSV is."""

import logging
from collections.abc import Iterator
from typing import IO

from copstream.base.records import Records
from copstream.base.system.extras import require
from copstream.errors import DataError, SettingsError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.columns import text_of
from copstream.formats.fields import listed
from copstream.formats.options import ReadOptions
from copstream.formats.tables.extent import refuse_sparse
from copstream.formats.tables.sections import choose_table, table_number
from copstream.formats.tables.table import Table
from copstream.formats.text_input import SAMPLE_ROWS

log = logging.getLogger("copstream")


def read_xlsx(file: IO[bytes], options: ReadOptions, builder: RecordsBuilder) -> Iterator[Records]:
    """Reads --sheet, or else the first visible sheet that holds a table."""
    calamine = require("python_calamine", "xlsx")
    try:
        book = calamine.CalamineWorkbook.from_filelike(file)
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise SettingsError(
                f"there is no sheet {options.sheet!r}, only {listed(book.sheet_names)}"
            )
        visible = calamine.SheetVisibleEnum.Visible
        names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == visible]
        for name in names if options.sheet is None else [options.sheet]:
            refuse_sparse(file, name)
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            is_later_table = (table_number(options) or 0) > 1
            first = rows if is_later_table else rows[: (options.header_line or 0) + SAMPLE_ROWS]
            margin = min(map(_indent, first), default=0)
            sample = [list(map(text_of, row[margin:])) for row in first]
            if choice := choose_table(sample, builder.numbers, options, "\t", builder.origin):
                break
        else:
            return
    except calamine.CalamineError as error:
        raise DataError(f"the workbook is damaged: {error}") from None
    if options.sheet is None and len(names) > 1:
        log.info("reading the sheet %r of %s; see --sheet", name, listed(names))
    table = Table(choice, options, builder, "\t")
    skip = choice.layout.skip
    for number, row in enumerate(rows[skip:], skip + 1):
        cells = list(map(text_of, row[margin:]))
        for name in table.fields.numeric:
            # A cell that is a number needs no decimal mark, whichever the text cells use.
            if builder.numbers.mark == "," and isinstance(row[margin + table.used[name]], float):
                cells[table.used[name]] = cells[table.used[name]].replace(".", ",")
        table.add(number, cells, "\t".join(cells))
        if number % 50_000 == 0:
            yield builder.take()
    table.finish()
    yield builder.take()


def _indent(row: list[object]) -> int:
    return next((column for column, cell in enumerate(row) if cell != ""), len(row))
