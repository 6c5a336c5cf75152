"""Opens, locks and syncs files, which each operating system does in its own way."""

import contextlib
import errno
import os
import sys
from importlib import import_module
from pathlib import Path
from typing import IO, Any

PLATFORM: str = sys.platform

_UNSUPPORTED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY, errno.EINVAL)
_LOCKED_BYTE = 1 << 40  # far past the end, as nobody else may read what Windows has locked
# From the Windows API.
_READ, _WRITE, _SHARE_ALL, _OPEN_EXISTING, _OPEN_ALWAYS, _NORMAL = 1 << 31, 1 << 30, 7, 3, 4, 128
_NO_INHERIT = 128


def sync(descriptor: int) -> None:
    """Return once what was written would survive a power cut.

    On macOS `fsync` leaves it in the drive's cache, but is all that some file systems offer.
    """
    if PLATFORM == "darwin":
        fcntl = import_module("fcntl")
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
        else:
            return
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """Sync the names in a folder, which Windows cannot do."""
    if PLATFORM != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def try_lock(file: IO[bytes]) -> bool:
    """Lock a file until it is closed. False if another has it; without locks, none has."""
    try:
        if PLATFORM == "win32":
            _lock_on_windows(file.fileno())
        else:
            fcntl = import_module("fcntl")
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, PermissionError if PLATFORM == "win32" else BlockingIOError)
    return True


def _lock_on_windows(descriptor: int) -> None:
    msvcrt, place = import_module("msvcrt"), os.lseek(descriptor, 0, os.SEEK_CUR)
    with contextlib.ExitStack() as after:
        after.callback(os.lseek, descriptor, place, os.SEEK_SET)
        os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)


def open_shared(path: str, mode: str = "rb", buffering: int = -1) -> IO[bytes]:
    """Open a file to read or append bytes, and leave others free to rename or delete it."""
    return open(path, mode, buffering, opener=_open_on_windows if PLATFORM == "win32" else None)


def _open_on_windows(path: str, flags: int) -> int:
    """Python's own `open` does not pass FILE_SHARE_DELETE."""
    ctypes: Any = import_module("ctypes")
    handle, word = ctypes.c_void_p, ctypes.c_uint32
    create = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
    create.argtypes = ctypes.c_wchar_p, word, word, handle, word, word, handle
    create.restype = handle
    access = _READ | _WRITE if flags & os.O_RDWR else _WRITE if flags & os.O_WRONLY else _READ
    how = _OPEN_ALWAYS if flags & os.O_CREAT else _OPEN_EXISTING
    opened = create(os.fspath(path), access, _SHARE_ALL, None, how, _NORMAL, None)
    if opened == handle(-1).value:
        error = ctypes.WinError(ctypes.get_last_error())
        error.filename = path
        raise error
    return int(import_module("msvcrt").open_osfhandle(opened, flags & os.O_APPEND | _NO_INHERIT))
