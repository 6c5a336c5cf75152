"""The lock that a run holds on its state folder."""

import sys
import time
from pathlib import Path

from filelock import FileLock, Timeout

from copstream.errors import StateError

_NAME = "lock"


def lock_folder(folder: Path) -> FileLock:
    """Take the lock. It waits for whoever is only asking `is_locked`, and never for a run."""
    lock = FileLock(folder / _NAME, timeout=0, thread_local=False)
    while True:
        try:
            lock.acquire()
        except Timeout:
            if is_locked(folder) is not False:
                raise StateError(
                    f"{folder} is in use by another run; stop that one first"
                ) from None
            time.sleep(0.01)
        else:
            return lock


def is_locked(folder: Path) -> bool | None:
    """Return whether a run holds the folder, or None where the system cannot tell."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        with (folder / _NAME).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        return False
    except OSError:
        return None
    return False
