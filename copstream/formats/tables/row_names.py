"""Tables whose header has no name for the first column, which holds the rows' names."""

import logging
import re
from collections.abc import Sequence

from copstream.formats.columns import simplified
from copstream.formats.tables.layout import Layout
from copstream.formats.tables.rows import Row, may_be_split, trimmed
from copstream.formats.text_input import SAMPLE_ROWS
from copstream.formats.time_fields import TIME_NAMES

log = logging.getLogger("copstream")

_COUNTER = re.compile(r".{0,2}|.*(?:id|index|idx|seq|num|number|count|row|step|sample|day|epoch)")


def with_row_names(
    layout: Layout, rows: Sequence[Row], lines: Sequence[str], delimiter: str, origin: str
) -> Layout:
    """Add a first column without a name, if every record has one cell more than the header.

    The cell too many could be any, so the first ones must stand out: they are all different, and
    either are quoted where other cells are not, or count from 1 under a name that is no counter's.
    """
    names = layout.names
    if layout.header is None or layout.joined is not None or "" in names:
        return layout
    if layout.cells != len(names) + 1 or simplified(names[0]) in TIME_NAMES:
        return layout
    records = [row for row in rows[layout.skip : layout.skip + SAMPLE_ROWS] if trimmed(row)]
    firsts = [row[0] for row in records]
    filled = sum(len(trimmed(row)) == layout.cells for row in records)
    if len(records) < 2 or 2 * filled <= len(records) or len(set(firsts)) < len(firsts):
        return layout
    if delimiter == "," and may_be_split([row[1:] for row in records]):
        return layout  # decimal commas would explain it too
    line = "".join(lines[layout.skip : layout.skip + 1])
    is_quoted = line.startswith('"') and line.count('"') < 2 * layout.cells
    counts = firsts == [str(n + 1) for n in range(len(firsts))]
    if not is_quoted and (not counts or _COUNTER.fullmatch(simplified(names[0]))):
        return layout
    log.log(
        logging.INFO if is_quoted and counts else logging.WARNING,
        "%s %d: the header is one name short, so the first cell is taken as the row's name, and "
        "%.40r as the second column; if that is wrong, give --value a column's number",
        *(origin, layout.header + 1, names[0]),
    )
    return layout._replace(names=["", *names], fewest=layout.cells)
