"""How a file would be read: its fields, its first records, any doubts, and the flags to pin it."""

import contextlib
import logging
import math
from collections.abc import Sequence
from typing import Any

import msgspec

from copstream.base.options import flag_words
from copstream.base.records import Records
from copstream.base.times import iso
from copstream.connectors.files.account import Reading
from copstream.connectors.files.source import FileSource
from copstream.errors import CopstreamError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.cells.numbers import read_as
from copstream.formats.columns import columns_of
from copstream.formats.options import ReadOptions

log = logging.getLogger("copstream")

_SHOWN = 5  # records
_MOST = 1_000_000  # records that are looked at


class FieldSummary(msgspec.Struct):
    """Of the first records. `low` and `high` are the ends of a range, or two examples of text."""

    name: str
    type: str
    role: str | None
    missing: int
    low: str | None
    high: str | None


class Inspection(msgspec.Struct):
    reading: Reading | None = None
    fields: list[FieldSummary] = []
    records: list[dict[str, Any]] = []
    read: int = 0
    rejected: int = 0
    whole: bool = True  # whether it was read to its end
    doubts: list[str] = []
    flags: list[str] = []


class _Collected(logging.Filter):
    """Takes the notices and warnings that a run would give."""

    def __init__(self, doubts: list[str]) -> None:
        super().__init__()
        self.doubts = doubts

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            self.doubts.append(record.getMessage())
        return False


def inspect_files(
    paths: Sequence[str], options: ReadOptions
) -> tuple[Inspection, CopstreamError | None]:
    """With the error that would stop a run, for the fields help to put that right."""
    found, source, error = Inspection(), FileSource(paths, options), None
    collector = _Collected(found.doubts)
    log.addFilter(collector)
    try:
        with contextlib.closing(source.read(None)) as batches:
            for records in batches:
                _take(found, records, source)
                if found.read >= _MOST:
                    found.whole = False
                    break
    except CopstreamError as failure:
        error = failure
    finally:
        log.removeFilter(collector)
    if not found.fields and (builder := source.reader.carried.builder):
        found.fields = _fields(builder)
    return found, error


def _take(found: Inspection, records: Records, source: FileSource) -> None:
    builder = source.reader.carried.builder
    if found.reading is None and (reading := source.account.reading) and builder:
        found.reading, found.fields = reading, _fields(builder)
        found.flags = _flags(reading, builder, source.reader.options)
    for reject in records.rejects[: max(3 - found.rejected, 0)]:
        found.doubts.append(f"{reject.place}: {reject.reason}")
    found.read += len(records) + len(records.rejects) + records.filtered
    found.rejected += len(records.rejects)
    first = records.rows(slice(_SHOWN - len(found.records)))
    for row, values in enumerate(first.fields()):
        time = None if first.times is None else iso(int(first.times[row]))
        known = {name or "value": v if math.isfinite(v) else None for name, v in values.items()}
        found.records.append({"key": first.key(row), "time": time, "values": known})


def _fields(builder: RecordsBuilder) -> list[FieldSummary]:
    roles: dict[str | None, str] = {}
    if chosen := builder.fields:
        roles = dict.fromkeys(chosen.time, "time") | {chosen.key: "key"}
        roles |= dict.fromkeys(chosen.values, "value")
    found = []
    for name, column in columns_of(builder.sample, builder.numbers).items():
        texts = list(dict.fromkeys(column.texts))
        if column.kind == "number":
            sizes = {text: read_as(text, builder.numbers.mark or ".") for text in texts}
            texts = sorted((t for t in texts if sizes[t] is not None), key=lambda t: sizes[t] or 0)
        ends = (texts[0], texts[-1]) if texts else (None, None)
        missing = len(column.cells) - len(column.filled)
        found.append(FieldSummary(name, column.kind, roles.get(name), missing, *ends))
    return found


def _flags(reading: Reading, builder: RecordsBuilder, given: ReadOptions) -> list[str]:
    """The given ones, and one for each choice that was made."""
    parser, fields = builder.time_parser, builder.fields
    chosen: dict[str, Any] = {"format": reading.format}
    if fields:
        has_text = any(isinstance(cell, str) for cell in builder.sample.get(fields.values[0], ()))
        chosen |= {
            "value": given.value if fields.matched else fields.values,
            "time": "+".join(fields.time) or "none",
            "time_format": parser.format or parser.order,
            "timezone": fields.zone or given.timezone,
            "decimal": builder.numbers.mark if has_text else None,
        }
    pinned = {name: value for name, value in chosen.items() if value is not None}
    usual = msgspec.structs.asdict(ReadOptions())
    return flag_words(msgspec.structs.asdict(given) | pinned, usual)
