"""The worker processes of --jobs.

Each is a fresh interpreter, which needs no guard in the user's script and inherits no threads. It
ends as soon as its pipe closes, so none outlives its parent, however that ends.
"""

import contextlib
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from functools import partial
from typing import IO, Any, Self, TypeVar

from copstream.base.settings.checks import check_int
from copstream.base.settings.table import MOST_JOBS
from copstream.base.system import files
from copstream.errors import CopstreamError

S = TypeVar("S")
T = TypeVar("T")

log = logging.getLogger("copstream")

_NAMED = 5
_NEW_PROCESS_GROUP = 0x200  # subprocess names it only on Windows
_CLOSED = object()
_START = (
    "import sys; sys.path[:] = sys.argv[1:]; from copstream.base.system.jobs import serve; serve()"
)


def check_jobs(jobs: Any) -> int:
    return check_int("jobs", jobs, 1, MOST_JOBS)


class _Job:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # Ctrl-C is for the parent to handle. Windows ignores the first of these two.
            start_new_session=True,
            creationflags=_NEW_PROCESS_GROUP if files.PLATFORM == "win32" else 0,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        _enlarge_pipe(self.process.stdout)
        self.answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.listener = threading.Thread(
            target=_forward, args=(self.process.stdout, self.answers), daemon=True
        )
        self.listener.start()


def _enlarge_pipe(pipe: Any) -> None:
    """Enlarge a pipe where that is allowed, so that a job seldom blocks on writing its result."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)


class Jobs:
    """A pool of worker processes.

    Each answers its calls in order, and all arguments must be picklable.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self._jobs: dict[int, _Job] = {}

    def keep(self, make: Callable[..., Any], *arguments: Any) -> None:
        """Start the jobs. Each makes an object of its own, which `call` then reaches."""
        for number in range(self.count):
            self._jobs[number] = _Job()
        for number in self._jobs:
            self._send(number, (make, arguments))

    def call(self, number: int, method: str, *arguments: Any) -> None:
        self._send(number, (method, arguments))

    def _send(self, number: int, task: object) -> None:
        pipe = self._jobs[number].process.stdin
        assert pipe is not None
        with contextlib.suppress(BrokenPipeError):  # `receive` reports it
            pickle.dump(task, pipe, pickle.HIGHEST_PROTOCOL)
            pipe.flush()

    def receive(self, number: int, series: Iterable[str | None]) -> Any:
        """Return a job's next result, or raise its error.

        If the job has died, the error names `series`.
        """
        job = self._jobs[number]
        if (answer := job.answers.get()) is _CLOSED:
            job.answers.put(_CLOSED)
            status, names = job.process.wait(), [name or "the series" for name in series]
            how = f"signal {-status}" if status < 0 else f"status {status}"
            more = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
            raise CopstreamError(
                f"a job ended with {how} while it worked on {', '.join(names[:_NAMED])}{more}; "
                "if memory ran out, try fewer --jobs"
            )
        result, error, logs = answer
        for level, text in logs:
            log.log(level, "%s", text)
        if error:
            raise error
        return result

    def close(self) -> None:
        for job in self._jobs.values():
            job.process.kill()
        for job in self._jobs.values():
            job.listener.join()
            with contextlib.suppress(BrokenPipeError), job.process:
                pass
        self._jobs = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def spread(
    function: Callable[[S], T], tasks: Iterable[tuple[str | None, S]], count: int
) -> Generator[T, None, None]:
    """Yield `function` of each item, in order, using `count` processes.

    Each task is the name of a series and an item.
    """
    if count <= 1:
        yield from (function(item) for _, item in tasks)
        return
    with Jobs(count) as jobs:
        jobs.keep(partial, function)
        sent = deque[tuple[int, list[str | None]]]()
        for place, (name, item) in enumerate(tasks):
            jobs.call(place % count, "__call__", item)
            sent.append((place % count, [name]))
            if len(sent) > 2 * count:
                yield jobs.receive(*sent.popleft())
        while sent:
            yield jobs.receive(*sent.popleft())


def _forward(pipe: IO[bytes], items: "queue.SimpleQueue[Any]") -> None:
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            items.put(pickle.load(pipe))
    items.put(_CLOSED)


class _LogCapture(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.made: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.made.append((record.levelno, record.getMessage()))


def serve() -> None:
    """Run a worker process: answer calls from standard input until it closes."""
    import gc

    gc.set_threshold(50_000)
    tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
    answers, logs = os.fdopen(os.dup(1), "wb"), _LogCapture()
    os.dup2(2, 1)
    log.addHandler(logs)
    log.setLevel(logging.INFO)

    def listen() -> None:
        try:
            _forward(sys.stdin.buffer, tasks)
        finally:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    make, arguments = tasks.get()
    worker = make(*arguments)
    for method, arguments in iter(tasks.get, _CLOSED):
        result = error = None
        try:
            result = getattr(worker, method)(*arguments)
        except (CopstreamError, MemoryError) as raised:
            error = raised
        with contextlib.suppress(BrokenPipeError):
            pickle.dump((result, error, logs.made), answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
        logs.made = []
