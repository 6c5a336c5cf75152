"""Refuses a sheet that would take memory out of all proportion to its file."""

import os
import re
import zipfile
import zlib
from typing import IO
from xml.etree import ElementTree

from copstream.errors import DataError
from copstream.formats.containers import refuse_swollen

_HARMLESS = 2_000_000  # cells, full or empty
_MOST_EMPTY = 50  # for each full one
_SHORT_TEXT = 200  # characters, which cost about as much as the cell that holds them
_SHARED_CELL = re.compile(rb"""\st=["']s["'][^<>]*>\s*<(?:\w+:)?v>\s*(\d{1,9})""")
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')
_FULL_CELL = re.compile(rb' r="([A-Z]{1,3})(\d{1,9})"[^<>/]*><(?!/)')


def refuse_sparse(file: IO[bytes], sheet: str) -> None:
    """Only xlsx is looked into. A damaged one is left to its reader, which names the damage."""
    try:
        with zipfile.ZipFile(file) as book, book.open(_part(book, sheet)) as xml:
            column, row, count = _extent(xml)
            _refuse_repeated_texts(book, sheet, file.seek(0, os.SEEK_END))
    except (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, EOFError):
        return
    if _number(column) * row > max(_HARMLESS, _MOST_EMPTY * count):
        raise DataError(
            f"the sheet {sheet!r} has {count:,} cells but reaches to column {column.decode()} "
            f"and row {row}; delete the stray cells there, or save the table as CSV"
        )


def _refuse_repeated_texts(book: zipfile.ZipFile, sheet: str, stored: int) -> None:
    """A text is stored once however many cells hold it, but is copied for each when it is read."""
    lengths: list[int] = []
    for name in (name for name in book.namelist() if name.lower() == "xl/sharedstrings.xml"):
        with book.open(name) as xml:
            for _, element in ElementTree.iterparse(xml):
                if element.tag.rpartition("}")[2] == "si":
                    lengths.append(sum(map(len, element.itertext())))
                    element.clear()
    if max(lengths, default=0) <= _SHORT_TEXT:
        return
    size, data = 0, b""
    with book.open(_part(book, sheet)) as xml:
        while more := xml.read(1 << 20):
            whole, end, data = (data + more).rpartition(b"c>")
            numbers = map(int, _SHARED_CELL.findall(whole + end))
            size += sum(lengths[number] for number in numbers if number < len(lengths))
    refuse_swollen(
        f"the texts of the sheet {sheet!r}", size, stored, "delete its column of long texts"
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
