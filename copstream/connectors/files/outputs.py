"""Keeps the files that a command writes from harming any other."""

import contextlib
import os
import stat
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from copstream.connectors.registry import is_address
from copstream.errors import CopstreamError, SettingsError
from copstream.runtime.options import Options

_OF_THE_STATE = (
    "checkpoint*",
    "journal-*",
    "lock",
    "running",
    "outbox-*.db*",
    "values.db*",
    "incidents.db*",
)


def refuse_overwriting(
    inputs: Sequence[str], outputs: Sequence[str | None], options: Options
) -> None:
    """No output may be a file that the run reads or keeps its state in, or another output."""
    taken = {identity_of(path): "is the config file" for path in filter(None, [options.config])}
    for name, file in os.environ.items():
        if name.startswith("COPSTREAM_") and name.endswith("_FILE") and file:
            taken[identity_of(file)] = f"is the file in {name}"
    used = "is already an input or an output of this run"
    taken |= {identity_of(0 if path == "-" else path): used for path in inputs}
    state = options.running.state and Path(options.running.state).resolve()
    folders = {Path(path).resolve(): path for path in inputs if os.path.isdir(path)}
    if state and state in folders:
        raise SettingsError(
            f"{folders[state]} is this run's own --state folder, so it cannot be its source or "
            "its history; give another --state"
        )
    for path in outputs:
        if path and path != "-" and not is_address(path) and (identity := identity_of(path)):
            real = Path(path).resolve()
            if real.parent == state and any(map(real.match, _OF_THE_STATE)):
                taken[identity] = "is a name that --state needs"
            if real.parent in folders and any(map(real.match, _OF_THE_STATE)):
                taken[identity] = "belongs to the state folder that is being read"
            if identity in taken:
                raise SettingsError(f"{path} {taken[identity]}; write to another file")
            taken[identity] = used


def identity_of(path: str | int) -> object:
    """None for what is not a plain file, such as /dev/null."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(str(path))
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


@contextlib.contextmanager
def replacing(path: str) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole. `-` is standard output."""
    if path == "-" or identity_of(path) is None:
        with open(sys.stdout.fileno() if path == "-" else path, "wb", closefd=path != "-") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise SettingsError(f"there is no folder {Path(path).parent} to write {target.name} into")
    partial = target.with_name(f".{target.name[:200]}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        if error.filename not in (None, str(partial)):
            raise
        raise CopstreamError(f"cannot write to {path}: {error.strerror or error}") from None
    finally:
        partial.unlink(missing_ok=True)
