"""Files, pipes and jobs on macOS and Windows, against mocks of those systems' calls."""

import contextlib
import ctypes
import errno
import os
import select
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import copstream
from copstream.base.system import files, jobs
from copstream.connectors.files import chunks, paths
from copstream.connectors.files.sink import FileSink
from copstream.errors import CopstreamError
from copstream.runtime.delivery.outbox import Outbox
from copstream.runtime.stores.database import Database

fcntl = pytest.importorskip("fcntl")


@pytest.mark.parametrize(
    ("failure", "expected"),
    [(0, ["full"]), (errno.ENOTSUP, ["full", "plain"]), (errno.EIO, ["full", "raised"])],
)
def test_macos_empties_the_drives_cache_where_it_can(monkeypatch, tmp_path, failure, expected):
    calls = []

    def control(descriptor, command):
        calls.append({51: "full"}[command])
        if failure:
            raise OSError(failure, os.strerror(failure))

    monkeypatch.setattr(files, "PLATFORM", "darwin")
    monkeypatch.setitem(sys.modules, "fcntl", SimpleNamespace(fcntl=control, F_FULLFSYNC=51))
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("plain"))
    try:
        files.sync_folder(tmp_path)
    except OSError:
        calls.append("raised")
    assert calls == expected


def test_every_sync_is_a_full_one(tmp_path):
    sources = Path(copstream.__file__).parent.rglob("*.py")
    assert [path for path in sources if b"os.fsync" in path.read_bytes()] == [Path(files.__file__)]
    outbox, database = Outbox(tmp_path / "a.db"), Database.for_writing(tmp_path / "b.db", "")
    for connection in outbox._db, database.connection:
        with contextlib.closing(connection):
            assert connection.execute("PRAGMA fullfsync").fetchall() == [(1,)]


@pytest.fixture
def windows(monkeypatch):
    """Notes how each file is shared, and which bytes are locked."""
    seen = SimpleNamespace(shares=[], locked=[])

    def create(path, access, share, security, how, attributes, template):
        seen.shares.append(share)
        flags = {0x80000000: os.O_RDONLY, 0x40000000: os.O_WRONLY, 0xC0000000: os.O_RDWR}[access]
        try:
            return os.open(path, flags | {3: 0, 4: os.O_CREAT}[how])
        except FileNotFoundError:
            return ctypes.c_void_p(-1).value

    def adopt(handle, flags):
        fcntl.fcntl(handle, fcntl.F_SETFL, flags & os.O_APPEND)
        return handle

    def locking(descriptor, mode, count):
        seen.locked.append(os.lseek(descriptor, 0, os.SEEK_CUR))
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    for name, mock in {
        "WinDLL": lambda *_, **__: SimpleNamespace(CreateFileW=create),
        "get_last_error": lambda: 2,
        "WinError": lambda code: OSError(code, "The system cannot find the file specified"),
    }.items():
        monkeypatch.setattr(ctypes, name, mock, raising=False)
    msvcrt = SimpleNamespace(open_osfhandle=adopt, locking=locking, LK_NBLCK=2)
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setattr(files, "PLATFORM", "win32")
    return seen


def test_windows_locks_an_output_and_lets_it_be_read_and_renamed(windows, tmp_path):
    path = tmp_path / "out"
    path.write_bytes(b"1\n")
    with contextlib.closing(FileSink(str(path), append=True)) as sink:
        with pytest.raises(CopstreamError, match="in use by another run"):
            FileSink(str(path))
        sink.write([2])
        path.rename(tmp_path / "old")
        sink.write([3])
    assert ((tmp_path / "old").read_bytes(), path.read_bytes()) == (b"1\n2\n", b"3\n")
    assert windows.shares == [7] * 3  # FILE_SHARE_READ, _WRITE and _DELETE
    assert min(windows.locked) > 10**12


def test_windows_lets_an_input_be_renamed(windows, tmp_path):
    (path := tmp_path / "in").write_bytes(b"1\n")
    with paths.open_input(str(path)) as file:
        assert (file.read(), windows.shares) == (b"1\n", [7])
    with pytest.raises(FileNotFoundError, match="absent"):
        files.open_shared(str(tmp_path / "absent"))


def test_windows_hears_that_a_pipe_is_quiet(windows, monkeypatch):
    monkeypatch.delattr(select, "select")
    monkeypatch.setattr(chunks, "MAX_RECORD", 4)
    reading, writing = os.pipe()
    with open(reading, "rb") as pipe:
        stream = chunks.read_chunks(pipe)
        assert next(stream) == b""
        os.write(writing, b"1\n2\n3\n")
        assert next(filter(None, stream)) == b"1\n2\n"
        assert [next(stream), next(stream)] == [b"3\n", b""]
        os.write(writing, b"4")
        os.close(writing)
        assert b"".join(stream) == b"4"


def test_windows_keeps_ctrl_c_from_the_jobs(windows, monkeypatch):
    flags, start = [], subprocess.Popen

    def popen(command, creationflags, **others):
        flags.append(creationflags)
        return start(command, **others)

    monkeypatch.setattr(subprocess, "Popen", popen)
    with jobs.Jobs(1) as pool:
        pool.keep(list)
    assert flags == [0x200]  # CREATE_NEW_PROCESS_GROUP
