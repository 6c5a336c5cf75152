"""A progress bar that appears only when work turns out to be long."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

T = TypeVar("T")

Share = Callable[[], float | None]  # of the work that is done, if that is known


@contextmanager
def progress(label: str, share: Share = lambda: None) -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    finished = threading.Event()
    drawer = threading.Thread(target=_draw, args=(label, share, finished), daemon=True)
    drawer.start()
    try:
        yield
    finally:
        finished.set()
        drawer.join()


def each_with_progress(label: str, results: Iterator[T]) -> Iterator[T]:
    """The bar is gone while a result is printed."""
    while True:
        with progress(label):
            coming = list(islice(results, 1))
        if not coming:
            return
        yield coming[0]


def _draw(label: str, share: Share, finished: threading.Event) -> None:
    if finished.wait(0.5):
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=None)
        while not finished.wait(0.1):
            if (done := share()) is not None:
                bar.update(task, total=1, completed=done)


@contextmanager
def reported_progress(label: str) -> Iterator[Callable[[float], None]]:
    """For work that tells its own share, through the function that this gives."""
    latest = [0.0]
    with progress(label, lambda: latest[0]):
        yield lambda share: latest.__setitem__(0, share)
