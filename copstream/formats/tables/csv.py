"""CSV and its kin.

Empty lines are skipped, so a file of one column must write a missing value as NA or as a quoted
empty cell.
"""

from collections.abc import Iterator

from copstream.base.records import Records
from copstream.formats.options import MAX_RECORD, TOO_LONG
from copstream.formats.tables.rows import split
from copstream.formats.tables.table import Table
from copstream.formats.text import Chunks, Decoder, blocks

WORTH_ARROW = 200_000  # bytes: below this, loading pyarrow costs more than it saves


def read_delimited(chunks: Chunks, table: Table, decode: Decoder, skip: int) -> Iterator[Records]:
    """pyarrow reads each large block that is clean; any other is read row by row.

    `skip` is the number of lines above the data.
    """
    rows = _RowReader(table)
    for block in blocks(chunks):
        if block.too_long:
            table.builder.reject(block.line, TOO_LONG, block.data)
        else:
            if block.line <= skip:
                *heading, rest = block.data.split(b"\n", skip - block.line + 1)
                count = len(heading)
                block = block._replace(
                    data=rest, line=block.line + count, lines=block.lines - count
                )
            if len(block.data) > WORTH_ARROW and not rows.open_lines and not table.needs_rows:
                from copstream.formats.tables.arrow import read_block

                if (records := read_block(block, table)) is not None:
                    yield records
                    continue
            rows.read(decode(block.data), block.line, block.unfinished)
        records = table.builder.take()
        records.unfinished = block.unfinished
        yield records
    if rows.open_lines:
        rows.read("", 0, True)
        records = table.builder.take()
        records.unfinished = True
        yield records
    table.finish()


class _RowReader:
    """Cuts lines into rows. A quoted cell may hold line ends, and so run on into the next block."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.open_lines: list[str] = []
        self.open_line = 0

    def read(self, text: str, line: int, last: bool) -> None:
        lines = [*self.open_lines, *(each + "\n" for each in text.split("\n")[:-1])]
        line = line - len(self.open_lines) if text else self.open_line
        done = self._read_rows(lines, line)
        lines, line = lines[done:], line + done
        if last or sum(map(len, lines)) > MAX_RECORD:
            # A quote is open at the end of each of these lines. So one that opens on any of them
            # stays open too, and each can be judged alone.
            reason = "a quote opens here and is not closed" + ("" if last else " within 1 MiB")
            for number, each in enumerate(lines, line):
                if not self._read_rows([each], number):
                    self.table.builder.reject(number, reason, each[:-1])
            lines = []
        self.open_lines, self.open_line = lines, line

    def _read_rows(self, lines: list[str], line: int) -> int:
        """How many lines made whole rows. The blank line added shows whether a quote is open."""
        reader, done = split([*lines, "\n"], self.table.delimiter), 0
        for row in reader:
            end = reader.line_num
            if end > len(lines):
                break
            self.table.add(line + done, row, "".join(lines[done:end])[:-1])
            done = end
        return done
