"""Internal. From the addresses that users give to the sources and sinks behind them."""

import os
from collections.abc import Sequence

from copstream.errors import SettingsError
from copstream.formats.options import ReadOptions
from copstream.ports import Sink, Source
from copstream.runtime.options import RunOptions
from copstream.sinks.jsonl import FileSink, StdoutSink
from copstream.sources.files import FileSource

Address = str | os.PathLike[str]


def open_source(addresses: Sequence[Address], reading: ReadOptions, options: RunOptions) -> Source:
    paths = [os.fspath(address) for address in addresses]
    if not paths:
        raise SettingsError("give a source")
    return FileSource(paths, reading, options.follow, options.speed, bool(options.state))


def open_sink(address: Address) -> Sink:
    path = os.fspath(address)
    return StdoutSink() if path == "-" else FileSink(path)
