"""Opens the sources and sinks that addresses name."""

import contextlib
import os
import re
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from copstream.base.records import Records
from copstream.base.system.lazy import load
from copstream.connectors.endpoint import DownError, Endpoint
from copstream.connectors.files.sink import FileSink, StdoutSink
from copstream.connectors.files.source import FileSource
from copstream.connectors.files.state_folder import FolderSource, state_folder_in
from copstream.connectors.registry import (
    APPRISE,
    CONNECTORS,
    FILE_FLAGS,
    SQL,
    has_past,
    is_address,
    is_database,
)
from copstream.engine.settings import EVENT_TYPES, Settings
from copstream.errors import DataError, SettingsError
from copstream.formats.options import ReadOptions
from copstream.formats.time_range import TimeRange
from copstream.ports import Sink
from copstream.runtime.delivery.sender import Sender
from copstream.runtime.delivery.transport import Transport
from copstream.runtime.options import Options, RunOptions
from copstream.runtime.outage import Outage
from copstream.runtime.source import RecordSource

if TYPE_CHECKING:
    from copstream.connectors.databases.polling import PollingSource

Address = str | os.PathLike[str]

_OF_INCIDENTS = frozenset(["alert", "resolved"])


def open_source(addresses: Sequence[Address], options: Options) -> RecordSource:
    """Open files, or one address, as a source.

    A connector's function is called with the `Endpoint` and the `Options`.
    """
    paths, running = [os.fspath(address) for address in addresses], options.running
    if len(set(map(is_address, paths))) != 1:
        raise SettingsError("give files, or one address, as the source")
    if is_database(paths[0]) or asks_for_past(paths[0], options):
        return open_database(paths, options)
    refuse_query(options)
    if not is_address(paths[0]):
        refuse_foreign_flags(running, "files")
        if folder := state_folder_in(paths):
            if running.follow:
                raise SettingsError(
                    "--follow is for files, and a state folder is read as it is now"
                )
            return FolderSource(folder, options.reading, options.time_range, running.speed)
        resumable = bool(running.state)
        return FileSource(paths, options.reading, running.follow, running.speed, resumable)
    endpoint = Endpoint.parse(paths[0]).joined(list(map(Endpoint.parse, paths[1:])))
    endpoint = replace(endpoint, options=running.kafka_option)
    if endpoint.connector.source is None:
        raise SettingsError(f"{endpoint} cannot be a source")
    if options.reading.key_from_file:
        raise SettingsError("--key-from-file is for files only")
    refuse_foreign_flags(running, endpoint.connector.title)
    source: RecordSource = load(__package__, endpoint.connector.source)(endpoint, options)
    return source


def asks_for_past(path: str, options: Options) -> bool:
    """Whether a feed's past is to be read in place of the feed. --since may be for --history."""
    has_start = options.time_range.since is not None and not options.running.history
    return has_past(path) and (has_start or options.running.follow)


def open_database(paths: Sequence[str], options: Options) -> "PollingSource":
    """A connector's function is called with the `Endpoint`, or SQLAlchemy's URL, and `Options`."""
    from copstream.connectors.databases.polling import PollingSource

    if len(paths) > 1 or options.reading.key_from_file:
        raise SettingsError("give one database as the source, and no --key-from-file")
    refuse_foreign_flags(options.running, "Prometheus")  # all databases take the same
    if paths[0].lower().startswith(SQL):
        database = load(__package__, "sql.database:open_database")(paths[0][len(SQL) :], options)
    else:
        endpoint = Endpoint.parse(paths[0])
        opener = endpoint.connector.past or endpoint.connector.source
        database = load(__package__, str(opener))(endpoint, options)
    return PollingSource(database, options)


def database_batches(
    address: str, columns: ReadOptions, time_range: TimeRange, settings: Settings
) -> list[Records]:
    """Read a whole range, for the library's analyses."""
    if not has_past(address):
        raise SettingsError("this function takes the address of a database; feeds are for run")
    options = Options(settings, columns, RunOptions(), time_range=time_range)
    with contextlib.closing(open_database([address], options)) as source:
        batches = [records for records in source.read(None) if not records.is_empty()]
    for reject in (reject for records in batches for reject in records.rejects):
        raise DataError(f"{reject.place}: {reject.reason}")
    return batches


def refuse_query(options: Options) -> None:
    """For a source that is no database. With --history, these flags may be for that."""
    for name in "query", "step":
        if getattr(options.reading, name) is not None and not options.running.history:
            raise SettingsError(f"--{name} is for databases only")


def await_source(
    addresses: Sequence[Address], options: Options, stop: threading.Event
) -> RecordSource:
    """Open a source. With a state folder, wait until its server is up or `stop` is set."""
    outage = None
    try:
        while True:
            try:
                source = open_source(addresses, options)
            except DownError as error:
                if not options.running.state or options.running.check:
                    raise
                outage = outage or Outage(Endpoint.parse(os.fspath(addresses[0])))
                if stop.wait(outage.failed(error.reason)):
                    raise
            else:
                if outage:
                    outage.over()
                return source
    finally:
        if outage:
            outage.failures = 0


def refuse_foreign_flags(options: RunOptions, kind: str | None) -> None:
    """Reject flags that belong to another kind of source.

    `kind` is None for a user's own source.
    """
    flags = {"files": FILE_FLAGS} | {each.title: each.flags for each in CONNECTORS}
    for only, names in flags.items():
        for name in names:
            if getattr(options, name) and name not in flags.get(kind or "", ()):
                takers = "files and databases" if name == "follow" else only
                raise SettingsError(f"--{name.replace('_', '-')} is for {takers} only")


def split_types(address: Address) -> tuple[frozenset[str] | None, str]:
    """Split `alert,forecast=WHERE` into the event types and the address of the sink."""
    text = os.fspath(address)
    match = re.fullmatch(r"([a-z,]+)=(.+)", text)
    if not match or not isinstance(address, str):
        return None, text
    types = frozenset(match[1].split(","))
    if not types <= set(EVENT_TYPES):
        raise SettingsError(
            f"a sink's types must be among {', '.join(EVENT_TYPES)}, not {match[1]}; "
            "start a file's name with ./ if it holds ="
        )
    return types, match[2]


def open_sink(address: Address, options: Options, source: RecordSource) -> Sink:
    """Open a sink. A connector's function is called with the `Endpoint` and the run's source.

    It returns a `Transport`, which gets an outbox and a sender, or a `Sink` that needs neither.
    """
    types, where = split_types(address)
    sink: Sink | Transport
    if not is_address(where):
        sink = StdoutSink() if where == "-" else FileSink(where, append=bool(options.running.group))
    elif where.lower().startswith(APPRISE):
        sink = load(__package__, "notify.sink:Apprise")(where[len(APPRISE) :])
    elif where.lower().startswith(SQL):
        sink = load(__package__, "sql.sink:open_sink")(where[len(SQL) :])
    elif opener := (endpoint := Endpoint.parse(where)).connector.sink:
        sink = load(__package__, opener)(
            replace(endpoint, options=options.running.kafka_option), source
        )
    else:
        raise SettingsError(f"{endpoint} cannot be a sink")
    if isinstance(sink, Transport):
        if sink.tracks_incidents:
            if not (types or _OF_INCIDENTS) <= _OF_INCIDENTS:
                raise SettingsError(f"{sink.name} takes only alert and resolved events")
            types = _OF_INCIDENTS
        # Even a digest of a short password would give it away.
        without_login = re.sub(r"://[^/]*@", "://", os.fspath(address), count=1)
        if sink.identity:
            without_login = os.fspath(address).removesuffix(where) + sink.identity
        sink = Sender(sink, without_login, options.running.outbox_mb * 1e6)
    sink.types = types or sink.types
    return sink
