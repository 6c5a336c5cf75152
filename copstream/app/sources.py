"""Opens whatever a caller gives as a source, or as history."""

import os
import threading
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from copstream.base.settings.options import options_from
from copstream.connectors.addresses import Address, await_source, refuse_foreign_flags
from copstream.connectors.files.frame import FrameSource
from copstream.connectors.files.paths import matching
from copstream.connectors.files.state_folder import FolderSource, state_folder_in
from copstream.connectors.registry import database_files, has_past, is_address, takes_flag
from copstream.errors import CopstreamError, SettingsError
from copstream.formats.frames import is_frame
from copstream.formats.options import ReadOptions
from copstream.ports import Source
from copstream.results import DataFrameLike
from copstream.runtime.history_options import History
from copstream.runtime.options import Options, RunOptions
from copstream.runtime.source import RecordSource, UserSource

AnySource = Source | DataFrameLike | Address | Sequence[Address]


def listed(given: Any, own: type, name: str) -> list[Any]:
    """Return one or several addresses, or objects of the class `own`, as a list."""
    kinds = (own, str, os.PathLike)
    items = [given] if isinstance(given, kinds) or not isinstance(given, Iterable) else list(given)
    for item in items:
        if not isinstance(item, kinds):
            wanted = f"an address or a copstream.{own.__name__}"
            raise SettingsError(f"{name} must be {wanted}, not {type(item).__name__}")
    return items


def open_any_source(source: AnySource, options: Options, stop: threading.Event) -> RecordSource:
    if isinstance(source, Source):
        refuse_foreign_flags(options.running, None)
        if options.reading != ReadOptions():
            raise SettingsError(
                "a source of your own gives finished values, so it takes no options of "
                "reading, such as value, where, na or timezone"
            )
        return UserSource(source)
    if is_frame(source):
        refuse_foreign_flags(options.running, "files")
        return FrameSource(source, options.reading, options.running.speed)
    addresses = listed(source, Source, "the source")
    if any(isinstance(address, Source) for address in addresses):
        raise SettingsError("give a source of your own by itself, not in a list")
    return await_source(addresses, options, stop)


def open_history(history: History, options: Options) -> RecordSource:
    """History is read as the run's own source is, but for the options in its table."""
    own = msgspec.structs.asdict(options.reading)
    if isinstance(history.source, Source):
        own = {}
    elif options.reading.time == "arrival":
        own |= {"time": None}
    given = {name: None if value == "" else value for name, value in history.reading.items()}
    paths = history.source if isinstance(history.source, list | tuple) else [history.source]
    if not any(isinstance(path, str) and has_past(path) for path in paths):
        own |= {"query": None, "step": None} | ({"table": None} if own.get("query") else {})
    for address in (path for path in paths if isinstance(path, str)):
        own = {name: value for name, value in own.items() if takes_flag(address, name)}
    try:
        if folder := state_folder_in(
            [os.fspath(p) for p in paths if isinstance(p, str | os.PathLike)]
        ):
            # The run's other options are about the form of its own source.
            keys = options.reading.conditions.get(options.reading.key or "", ())
            own = {name: own[name] for name in ("value", "exclude")}
            reading = options_from(ReadOptions, own | {"where": [f"key={k}" for k in keys]} | given)
            return FolderSource(folder, reading, options.time_range, as_history=True)
        reading = options_from(ReadOptions, own | given)
        own_options = Options(
            options.settings, reading, RunOptions(), time_range=options.time_range
        )
        source = open_any_source(history.source, own_options, threading.Event())
    except CopstreamError as error:
        raise type(error)(f"history: {error}") from None
    if source.is_live:
        source.close()
        advice = "; for its candles, give --since" * has_past(str(paths[0]))
        raise SettingsError(f"history must come to an end, so it cannot be a live source{advice}")
    return source


def files_of(history: History | None) -> list[str]:
    """Return the files of a history that exist. It need not be there once it has been read."""
    given = history.source if history else []
    patterns = given if isinstance(given, list | tuple) else [given]
    names = [os.fspath(each) for each in patterns if isinstance(each, str | os.PathLike)]
    files = [path for name in names if not is_address(name) for path in matching(name)]
    return files + database_files(names)
