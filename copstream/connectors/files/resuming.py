"""Finds where in its files a saved run goes on."""

import contextlib
import logging
from typing import NamedTuple

from copstream.connectors.files.anchors import checksum_of, known_among
from copstream.connectors.files.paths import comes_after, name_of, shown
from copstream.connectors.files.position import (
    Anchor,
    Bookmark,
    Counts,
    Edge,
    Finished,
    OtherInputError,
    after,
)
from copstream.connectors.files.replay import Replay, quiet
from copstream.errors import CopstreamError
from copstream.formats.options import ReadOptions

log = logging.getLogger("copstream")


class Start(NamedTuple):
    """Read from `anchor` in the path `first`, or from that file's start, and go on after `mark`."""

    mark: Bookmark
    first: int = 0
    anchor: Anchor | None = None
    finished: tuple[Finished, ...] = ()


def find_start(paths: list[str], mark: Bookmark, options: ReadOptions, follow: bool) -> Start:
    """Resume at the anchor if the records after it are unchanged, and else at the start."""
    known = tuple(known_among(paths[:-1], mark.finished))
    anchor, first = mark.anchor, len(known)
    if anchor and _holds(paths[first], anchor.edge):
        start = Start(mark, first, anchor, known)
        if not (follow or anchor.edge.offset) and name_of(paths[first]) == anchor.name:
            return start  # no other start could do better, and the run itself checks this one
        with contextlib.suppress(CopstreamError):
            return _checked(start, paths, options)
    if anchor and all(comes_after(path, anchor.name) for path in paths[first:]):
        with contextlib.suppress(OtherInputError):
            return _checked(Start(mark), paths, options)
        log.warning("%s is gone; going on with %s", anchor.name, shown(paths[first]))
        return Start(Bookmark(header=anchor.header, units=anchor.units), first, None, known)
    start = Start(mark)
    if mark.rotated_among:
        last = len(paths) - 1 if mark.rotated_among == len(paths) else first
        start = Start(mark, last, None, known)
    # A follower would wait for ever for the rest of a shorter file.
    return _checked(start, paths, options) if follow and mark.rows else start


def _holds(path: str, edge: Edge) -> bool:
    with open(path, "rb") as file:
        return checksum_of(file, edge.offset) == edge.checksum


def _checked(start: Start, paths: list[str], options: ReadOptions) -> Start:
    """Return `start` if reading from it reaches the bookmark, and raise otherwise."""
    trial = Replay(paths, options, resumable=True)
    trial.restore_carryover(start.mark)
    seen = start.anchor.counts.counts() if start.anchor else Counts()
    with quiet(), contextlib.closing(trial.batches(start.first, start.anchor)) as batches:
        for _ in after(batches, start.mark, trial.name, seen):
            if seen.rows >= start.mark.rows:
                break
    return start
