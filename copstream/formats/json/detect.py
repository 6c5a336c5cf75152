"""Tells JSON Lines from one JSON document, and both from other text."""

import re

from copstream.errors import DataError
from copstream.formats.cells.numbers import is_number
from copstream.formats.json.documents import parse
from copstream.formats.json.nested import tables_in
from copstream.formats.json.paths import flatten
from copstream.formats.options import ReadOptions
from copstream.formats.text_input import TextInput, UndecidedError


def is_lines(text: TextInput) -> bool:
    return _kind(text) == "jsonl"


def is_document(text: TextInput) -> bool:
    return _kind(text) == "json"


def _kind(text: TextInput) -> str | None:
    filled = [line for line in text.filled if not line.startswith(("#", "//", "```"))]
    start, final, options = filled[0] if filled else text.start, text.final, text.options
    if not re.match(r'\{\s*("|\}|$)|\[\s*([-\d"[{\]]|null|NaN|$)', start):
        return None
    if start in ("{", "["):  # printed with indents
        return "json"
    if len(filled) > 1 and not options.records and _is_only_series(_container(start), options):
        return "json"
    if re.search(r"\.(jsonl|ndjson)\b", text.name):
        return "jsonl"
    if len(filled) > 1:  # one bad first line does not make it a document
        whole_lines = filled[:2] if start[0] == "{" else filled[:1]
        return "jsonl" if any(_container(line) is not None for line in whole_lines) else "json"
    if (document := _container(start)) is None:
        return "json"
    from copstream.formats.json.series import is_answer

    if not options.records and (tables_in(document, options) or is_answer(document, options)):
        if not final:
            raise UndecidedError
        return "json"
    return "json" if final and (start[0] == "[" or options.records) else "jsonl"


def _is_only_series(document: object, options: ReadOptions) -> bool:
    """Whether a line is one piece of a database's answer, with nothing to read as a record."""
    if not isinstance(document, dict) or not any(
        isinstance(n, list | dict) for n in document.values()
    ):
        return False
    from copstream.formats.json.series import is_answer

    return not any(map(is_number, flatten(document).values())) and is_answer(document, options)


def _container(line: str) -> object:
    """The object or array that is the whole line, or None."""
    try:
        document = parse(line.encode(errors="replace"))
    except DataError:
        return None
    return document if isinstance(document, dict | list) else None
