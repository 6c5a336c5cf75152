"""Tells the format of text from its first lines. `final` says that no more lines will be shown."""

import re

from copstream.errors import DataError
from copstream.formats.cells.numbers import AmbiguousError, NumberParser, is_number
from copstream.formats.json.documents import parse
from copstream.formats.json.nested import tables_in
from copstream.formats.options import ReadOptions
from copstream.formats.tables.header import SAMPLE_ROWS


def json_kind(
    name: str, start: str, filled: list[str], final: bool, options: ReadOptions
) -> str | None:
    """`json`, `jsonl`, `undecided` until there is another line, or None for what is neither.

    `filled` are the whole lines that are not blank, and `start` stands in while there is none.
    """
    filled = [line for line in filled if not line.startswith(("#", "//", "```"))]
    start = filled[0] if filled else start
    if not re.match(r'\{\s*("|\}|$)|\[\s*([-\d"[{\]]|null|NaN|$)', start):
        return None
    if start in ("{", "["):  # printed with indents
        return "json"
    if re.search(r"\.(jsonl|ndjson)\b", name):
        return "jsonl"
    if len(filled) > 1:  # one bad first line does not make it a document
        whole_lines = filled[:2] if start[0] == "{" else filled[:1]
        return "jsonl" if any(_container(line) is not None for line in whole_lines) else "json"
    if (document := _container(start)) is None:
        return "json"
    if not options.records and tables_in(document, options):
        return "json" if final else "undecided"
    return "json" if final and (start[0] == "[" or options.records) else "jsonl"


def _container(line: str) -> object:
    """The object or array that is the whole line, or None."""
    try:
        document = parse(line.encode(errors="replace"))
    except DataError:
        return None
    return document if isinstance(document, dict | list) else None


def plain_kind(
    lines: list[str], numbers: NumberParser, final: bool, options: ReadOptions
) -> str | None:
    """`numbers` for one series, None for a table, or `undecided` until there is another line."""
    lines = [line for line in lines if not line.startswith("#")][:SAMPLE_ROWS]
    if not lines or options.separator:
        return None
    between = r"\s*;\s*|\s+" if options.decimal == "," else r"\s*[;,]\s*|\s+"
    rows = [re.split(between, line[:20_000].rstrip(",;")) for line in lines]
    if not all(is_number(word) or numbers.is_missing(word) for word in rows[0][:100]):
        return None
    good = [row for row in rows if is_number(row[0]) or numbers.is_missing(row[0])]
    widths = [len(row) for row in good]
    commas = [line for line in lines if "," in line and options.decimal is None]
    if len(lines) == 1 and widths != [1] and not final and re.search("[,;\t]", lines[0]):
        return "undecided"
    if commas and len(lines) > 1 and all(re.fullmatch(r"[-+]?\d+,\d+", line) for line in commas):
        raise AmbiguousError(
            f"{commas[0]!r} may be one number or two columns; "
            "give --decimal , for a number, or pick a column with --value"
        )
    usual = max(set(widths), key=widths.count)
    if usual == 1 or len(lines) == 1 or not (commas or ";" in lines[0] or len(set(widths)) == 1):
        return "numbers"
    if "," not in lines[0] and ";" not in lines[0]:
        raise AmbiguousError(
            f"its lines hold {usual} numbers each; pick a column with --value, or give "
            "--format numbers for one series or --format rows for a named series a line"
        )
    return None
