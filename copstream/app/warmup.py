"""--history SOURCE: a source that gives the records of history, and then the live ones."""

import contextlib
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

from copstream.app.history import Progress
from copstream.app.seam import Seam
from copstream.base.records import Records
from copstream.errors import DataError, SettingsError
from copstream.runtime.history_options import PLACEHOLDER
from copstream.runtime.pipelines.mining import MiningPipeline
from copstream.runtime.source import RecordSource, UserSource

log = logging.getLogger("copstream")

_LISTEN_EVERY = 1.0  # seconds of work on history
_LONGEST_LISTEN = 0.5  # seconds
_MOST_WAITING = 2_000_000  # live records. Beyond that, the source holds its sender back.


class AfterHistory(RecordSource):
    """History counts whole or not at all: nothing is saved until it ends.

    A live feed is listened to first, and what it sends meanwhile waits here. In a run that
    `is_durable` that is acknowledged only once it has been mined, so a kill loses nothing that the
    feed's broker keeps. Any other run acknowledges it at once, so the broker's queue cannot fill.
    """

    def __init__(
        self,
        open_history: Callable[[], RecordSource],
        rename: str | None,
        live: RecordSource,
        pipeline: MiningPipeline,
        is_durable: bool,
    ) -> None:
        self._is_durable = is_durable
        self._open_history, self._rename = open_history, rename
        self._live, self._pipeline = live, pipeline
        self._history: RecordSource | None = None  # while it is being read
        self._waiting = deque[Records]()
        self._has_mined_waiting = False
        self.progress: Progress = lambda *_: contextlib.nullcontext()
        self._ending = contextlib.ExitStack()

    def share(self) -> float | None:
        """Return how much of history has been read, while that goes on."""
        share: Callable[[], float | None] | None = getattr(self._history, "share", None)
        return share() if share else None

    def read(self, position: Any) -> Iterator[Records]:
        live = self._live.read(position)
        if not self._pipeline.is_blank():
            log.info("the run goes on from its state, so history is not read")
            yield from live
            return
        seam, time_range = Seam(), self._pipeline.intake.time_range
        history = self._ending.enter_context(contextlib.closing(self._open_history()))
        if listens := self._live.is_live and not isinstance(self._live, UserSource):
            yield from self._connect(live)
        self._history = history
        self._ending.enter_context(self.progress("history", self.share))
        listened_at = time.monotonic()
        for records in history.read(None):
            records = _renamed(records, self._rename) if self._rename else records
            seam.note_history(records := time_range.filter(records))
            yield replace(records, is_history=True, position=None)
            if listens and time.monotonic() - listened_at > _LISTEN_EVERY:
                self._listen(live)
                listened_at = time.monotonic()
        self._ending.close()
        if not seam.has_history:
            within = f" within {time_range}" * bool(time_range.flag)
            raise DataError(f"the history holds no usable values{within}; see copstream inspect")
        self._pipeline.intake.handover.begin(seam.last_times())
        self._history = None
        yield Records(ends_history=True)
        try:
            for records in chain(self._release(), live):
                seam.note_live(records)
                yield records
        finally:
            seam.finish()

    def _connect(self, live: Iterator[Records]) -> Iterator[Records]:
        """Pass on what the feed must have saved before it connects, and keep its first batch."""
        for records in live:
            if not records.is_empty() or records.position is None:
                self._waiting.append(records)
                return
            yield records

    def _listen(self, live: Iterator[Records]) -> None:
        until = time.monotonic() + _LONGEST_LISTEN
        if self._live.replays and self._live.reads_own_history:  # so its records can wait there
            return
        room = _MOST_WAITING - sum(map(len, self._waiting))
        while room > 0 and time.monotonic() < until and (records := next(live, None)) is not None:
            if records.is_empty() and not records.gap and records.position is None:
                break
            self._waiting.append(records)
            room -= len(records) + 1
            if not self._is_durable:
                self._live.commit()

    def _release(self) -> Iterator[Records]:
        while self._waiting:
            self._has_mined_waiting = True
            yield self._waiting.popleft()

    @property
    def is_live(self) -> bool:  # type: ignore[override]
        return self._live.is_live

    @property
    def ends_series(self) -> bool:  # type: ignore[override]
        return self._live.ends_series

    @property
    def replays(self) -> bool:  # type: ignore[override]
        return self._live.replays

    @property
    def is_divisible(self) -> bool:  # type: ignore[override]
        return self._history is not None or self._live.is_divisible

    def keeps_up(self) -> bool:
        return self._history is None and not self._waiting and self._live.keeps_up()

    def position_after(self, part: Records) -> Any:
        return None if part.is_history or part.ends_history else self._live.position_after(part)

    def lags(self) -> dict[tuple[str, int], int]:
        return self._live.lags()

    def hide_secrets(self, text: str) -> str:
        return self._live.hide_secrets(text)

    def commit_within(self) -> float:
        return self._live.commit_within()

    def may_commit(self) -> bool:
        return self._history is None and not (self._waiting and self._has_mined_waiting)

    def commit(self) -> None:
        if not self._waiting:
            self._live.commit()

    def close(self) -> None:
        """The live source is closed by its owner."""
        self._ending.close()


def _renamed(records: Records, template: str) -> Records:
    """With {field}, each value becomes a record of its own, as when it has its own topic."""
    records.first_indexes = None  # under other names they are new series
    fields = records.field_names if "{field}" in template else ()
    names: list[str | None] = [
        PLACEHOLDER.sub(lambda found: {"key": key or "", "field": field}[found[1]], template)  # noqa: B023
        for key in records.keys
        for field in fields or [""]
    ]
    if fields:
        rejects = [each._replace(after=each.after * len(fields)) for each in records.rejects]
        records = replace(records.one_value_each(), rejects=rejects, filtered=records.filtered)
    if len(set(names)) < len(names):
        raise SettingsError(
            f"history's rename {template!r} gives several keys one name; add {{key}}"
        )
    return replace(records, keys=names)
