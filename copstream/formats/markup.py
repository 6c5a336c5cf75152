"""Tells HTML from other text, without loading what reads it."""

import re

from copstream.errors import DataError
from copstream.formats.text_input import TextInput


def is_html(text: TextInput) -> bool:
    """Other XML is refused here, before it can pass for a table of one column."""
    if not text.start.startswith("<"):
        return False
    head = text.head[:100_000]
    if re.search(rb"(?i:<(!doctype html|html)[\s>])|<(table|TABLE)[\s>]", head):
        return True
    if text.start.startswith("<?xml"):
        raise DataError("this is XML, which is not read; save it as CSV")
    return False
