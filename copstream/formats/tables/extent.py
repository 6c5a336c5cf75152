"""Refuses a sheet whose few cells lie far apart, before memory is spent on the gaps."""

import re
import zipfile
import zlib
from typing import IO
from xml.etree import ElementTree

from copstream.errors import DataError

_HARMLESS = 2_000_000  # cells, full or empty
_MOST_EMPTY = 50  # for each full one
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')
_FULL_CELL = re.compile(rb' r="([A-Z]{1,3})(\d{1,9})"[^<>/]*><(?!/)')


def refuse_sparse(file: IO[bytes], sheet: str) -> None:
    """Only xlsx is looked into. A damaged one is left to its reader, which names the damage."""
    try:
        with zipfile.ZipFile(file) as book, book.open(_part(book, sheet)) as xml:
            column, row, count = _extent(xml)
    except (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, EOFError):
        return
    if _number(column) * row > max(_HARMLESS, _MOST_EMPTY * count):
        raise DataError(
            f"the sheet {sheet!r} has {count:,} cells but reaches to column {column.decode()} "
            f"and row {row}; delete the stray cells there, or save the table as CSV"
        )


def _part(book: zipfile.ZipFile, sheet: str) -> str:
    """The member of the archive that holds the sheet."""
    sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).findall(".//{*}sheet")
    ids = {each.get("name"): v for each in sheets for k, v in each.items() if k.endswith("}id")}
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    target = {link.get("Id"): link.get("Target", "") for link in links}[ids[sheet]]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _extent(xml: IO[bytes]) -> tuple[bytes, int, int]:
    """The last column, the last row, and how many cells are full if that needs counting."""
    data = xml.read(1 << 20)
    stated = _DIMENSION.search(data)
    if stated and _number(stated[1]) * int(stated[2]) <= _HARMLESS:
        return stated[1], int(stated[2]), 0
    column, row, count = b"A", 0, 0
    while data:
        if cells := _FULL_CELL.findall(data):
            column = max({column, *(letters for letters, _ in cells)}, key=_number)
            row, count = max(row, int(cells[-1][1])), count + len(cells)
        more = xml.read(1 << 20)
        data = more and data[-100:] + more  # a cell may lie across the cut
    return column, row, count


def _number(column: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(column)))
