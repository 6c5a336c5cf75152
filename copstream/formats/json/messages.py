"""The messages of a live source."""

import msgspec

from copstream.errors import SettingsError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.cells.numbers import NumberParser
from copstream.formats.cells.times import TimeParser
from copstream.formats.json.documents import Documents
from copstream.formats.options import ReadOptions


def message_reader(origin: str, options: ReadOptions) -> Documents:
    """Each message is read on its own, so that it reads the same when it is read again."""
    if options.format not in (None, "json", "jsonl", "numbers"):
        raise SettingsError(f"a message is JSON or a bare number, not --format {options.format}")
    if options.time == "arrival":
        options = msgspec.structs.replace(options, time="none")
    time_parser = TimeParser(options.time_format, options.timezone, remembers=False)
    return Documents(
        options,
        RecordsBuilder(origin, NumberParser(options.na, options.decimal or "."), time_parser),
    )
