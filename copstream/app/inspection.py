"""How an input would be read: its fields, first records, doubts, and the flags to pin it."""

import contextlib
import logging
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec

from copstream.app.history import nothing_passed, open_finished
from copstream.base.ranges import HIGH, LOW
from copstream.base.records import Records
from copstream.base.settings.options import flag_words
from copstream.base.times import iso
from copstream.connectors.addresses import open_source
from copstream.connectors.files.account import Reading, ReadingReporter
from copstream.connectors.files.state_folder import FolderSource
from copstream.errors import CopstreamError, DataError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.cells.numbers import read_as
from copstream.formats.columns import Sample, columns_of
from copstream.formats.json.paths import flatten
from copstream.formats.messages import MessageReader
from copstream.formats.options import ReadOptions
from copstream.results import Summary
from copstream.runtime.admission.intake import Intake
from copstream.runtime.options import Options

log = logging.getLogger("copstream")

_TITLES = {"": "value", HIGH: "high", LOW: "low"}
_SHOWN = 5  # records
_MOST = 1_000_000  # records that are looked at
_MOST_LIVE = 20
_LULL = 1.5  # seconds without a message, after which a few records will do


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


@contextlib.contextmanager
def _collecting(doubts: list[str]) -> Iterator[None]:
    log.addFilter(collector := _Collected(doubts))
    try:
        yield
    finally:
        log.removeFilter(collector)


def inspect_files(
    paths: Sequence[str], options: Options
) -> tuple[Inspection, CopstreamError | None]:
    """With the error that would stop a run, for the fields help to put that right."""
    found, source, error = Inspection(), open_finished(paths, options), None
    account = getattr(getattr(source, "database", source), "account", None)
    try:
        with (
            _collecting(found.doubts),
            contextlib.closing(source),
            contextlib.closing(source.read(None)) as batches,
        ):
            for records in batches:
                if isinstance(source, FolderSource):
                    _describe_folder(found, source, records)
                elif account:
                    _describe_fields(found, account)
                options.time_range.refuse_untimed(records)
                _take(found, options.time_range.filter(records))
                if found.read >= _MOST and (found.records or not options.time_range.flag):
                    found.whole = False
                    break
        if options.time_range.flag and not found.records:
            found.doubts.append(nothing_passed(options))
    except CopstreamError as failure:
        error = failure
    if account and not found.fields and (builder := account.reader.carried.builder):
        found.fields = _fields(builder)
    return found, error


def inspect_feed(
    addresses: Sequence[str], options: Options, seconds: float
) -> tuple[Inspection, CopstreamError | None]:
    """Listens for some records, or for that long. It commits nothing, and leaves no session."""
    found, error = Inspection(whole=False), None
    intake = Intake(options.settings, options.policy(live=True), Summary())
    with contextlib.closing(open_source(addresses, options)) as source:
        source.reader.seen = []
        log.info("listening for up to %g s", seconds)
        end = lull_at = time.monotonic() + seconds
        try:
            with _collecting(found.doubts):
                for batch in source.read(None):
                    _take(found, intake.admit(intake.screen(batch)).records)
                    if not batch.is_empty() and len(found.records) >= _SHOWN:
                        lull_at = time.monotonic() + _LULL
                    heard = found.rejected + intake.summary.used
                    if heard >= _MOST_LIVE or time.monotonic() > min(end, lull_at):
                        break
        except CopstreamError as failure:
            error = failure
        _describe_feed(found, source.reader, intake, options.reading)
        for each in found.fields:
            each.low, each.high = (
                text and source.hide_secrets(text) for text in (each.low, each.high)
            )
    if not found.records and error is None:
        cause = "no message held a usable record" if found.read else "no message came"
        error = DataError(f"{cause} within {seconds:g} s; see --wait")
    return found, error


def _describe_feed(
    found: Inspection, reader: MessageReader, intake: Intake, given: ReadOptions
) -> None:
    sample: dict[str, list[Any]] = {}
    for document in reader.seen or ():
        for name, cell in flatten(document).items():
            sample.setdefault(name, []).append(cell)
    chosen = intake.choices.save()
    values, times = (
        tuple(dict.fromkeys(name for _, role, name in chosen if role == wanted))
        for wanted in ("value", "time")
    )
    options = reader.options
    if options.time not in (None, "none"):
        times = (options.time or "",)
    shown = [name for record in found.records for name in record["values"] if name in sample]
    values = tuple(
        dict.fromkeys([*values, *shown, *(v for v in options.value_fields if v in sample)])
    )
    roles = {options.key: "key", options.id: "id"} | dict.fromkeys(times, "time")
    found.fields = _summaries(sample, reader.builder, roles | dict.fromkeys(values, "value"))
    if found.records:
        key = options.key or ("as stated" if found.records[0]["key"] is not None else None)
        found.reading = Reading("messages", values, times[:1], key, given.timezone)
        pinned: dict[str, Any] = {"value": given.value or values * (len(values) == 1)}
        pinned["time"] = given.time or (times[0] if len(times) == 1 else None)
        usual = msgspec.structs.asdict(ReadOptions())
        found.flags = flag_words(msgspec.structs.asdict(given) | pinned, usual)


def _describe_folder(found: Inspection, source: FolderSource, records: Records) -> None:
    if found.reading is None and len(records):
        has_keys = any(each.key is not None for each in source.choice.series.values())
        fields = tuple(filter(None, source.choice.names))
        times = ("as kept",) * (records.times is not None)
        found.reading = Reading(
            "state folder", fields, times, "as kept" if has_keys else None, "UTC"
        )


def _describe_fields(found: Inspection, account: ReadingReporter) -> None:
    builder = account.reader.carried.builder
    if found.reading is None and (reading := account.reading) and builder:
        found.reading, found.fields = reading, _fields(builder)
        found.flags = _flags(reading, builder, account.reader.options)


def _take(found: Inspection, records: Records) -> None:
    for reject in records.rejects[: max(3 - found.rejected, 0)]:
        found.doubts.append(f"{reject.place}: {reject.reason}")
    found.read += len(records) + sum(not r.is_partial for r in records.rejects) + records.filtered
    found.rejected += len(records.rejects)
    first = records.rows(slice(_SHOWN - len(found.records)))
    for row, values in enumerate(first.fields()):
        at = None if first.times is None else iso(int(first.times[row]))
        known = {
            _TITLES.get(name, name): v if math.isfinite(v) else None for name, v in values.items()
        }
        found.records.append({"key": first.key(row), "time": at, "values": known})


def _fields(builder: RecordsBuilder) -> list[FieldSummary]:
    roles: dict[str | None, str] = {}
    if chosen := builder.fields:
        roles = dict.fromkeys(chosen.time, "time") | {chosen.key: "key"}
        roles |= dict.fromkeys(chosen.values, "value")
        roles |= zip(chosen.values[1:], ("high", "low") * chosen.has_ranges, strict=False)
    return _summaries(builder.sample, builder, roles)


def _summaries(
    sample: Sample, builder: RecordsBuilder, roles: Mapping[Any, str]
) -> list[FieldSummary]:
    found = []
    for name, column in columns_of(sample, builder.numbers).items():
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
    chosen: dict[str, Any] = {"header_line": builder.header_line}
    if reading.format != "SQL":
        chosen["format"] = reading.format
    if fields:
        has_text = any(isinstance(cell, str) for cell in builder.sample.get(fields.numeric[0], ()))
        chosen |= {
            "value": given.value if fields.matched or fields.has_ranges else fields.values,
            "time": "+".join(fields.time) or "none",
            "time_format": parser.format or parser.order,
            "timezone": fields.zone or given.timezone,
            "decimal": builder.numbers.mark if has_text else None,
        }
    pinned = {name: value for name, value in chosen.items() if value is not None}
    usual = msgspec.structs.asdict(ReadOptions())
    return flag_words(msgspec.structs.asdict(given) | pinned, usual)
