"""The values that a run has kept in its state folder, as a source."""

import contextlib
import logging
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from copstream.base.records import Records, series_name
from copstream.base.series import groups_of
from copstream.base.text import label
from copstream.connectors.files.kept_choice import choose_kept
from copstream.connectors.files.pacing import paced
from copstream.connectors.files.paths import shown
from copstream.connectors.files.position import after, bookmark_of
from copstream.errors import DataError, SettingsError
from copstream.formats.options import ReadOptions
from copstream.formats.time_range import ALL_TIMES, TimeRange
from copstream.runtime.source import RecordSource
from copstream.runtime.stores.folder import is_state_folder, kept_values, saved_settings
from copstream.runtime.stores.relearning import NO_VALUES

log = logging.getLogger("copstream")

Key = str | None


def state_folder_in(paths: Sequence[str]) -> str | None:
    """Return the state folder that the paths name, if they name one."""
    folder = next(filter(is_state_folder, filter(None, paths)), None)
    if folder and len(paths) > 1:
        raise SettingsError(f"{shown(folder)} is a state folder, so give it as the only source")
    return folder


class FolderSource(RecordSource):
    """Gives the values up to the folder's last checkpoint, after a batch of `first_indexes`.

    With `as_history`, series are named as a file with the same --value would name them.
    """

    is_divisible = replays = True

    def __init__(
        self,
        path: str,
        options: ReadOptions,
        time_range: TimeRange = ALL_TIMES,
        speed: float | None = None,
        as_history: bool = False,
    ) -> None:
        self.paths, self.name = [path], shown(path)
        self._time_range, self._speed = time_range, speed
        with contextlib.ExitStack() as stack:
            if (kept := stack.enter_context(kept_values(Path(path)))) is None:
                raise DataError(f"{self.name} holds no values to read: {NO_VALUES}")
            saved = saved_settings(Path(path))
            self.choice = choose_kept(self.name, kept.series, options, saved, as_history)
            self._kept, self._open = kept, stack.pop_all()

    def share(self) -> float:
        return self._kept.share()

    def read(self, position: Any) -> Generator[Records, None, None]:
        self._counts = bookmark_of(position).counts()
        yield Records(first_indexes=self._first_indexes())
        batches = after(self._batches(), self._counts.counts(), self.name)
        yield from paced(batches, self._speed) if self._speed else batches

    def position_after(self, part: Records) -> Any:
        self._counts.advance(part)
        return self._counts.counts()

    def _batches(self) -> Iterator[Records]:
        for records in self._kept.batches(self.choice.series):
            records.origin = f"{self.name}, record"
            if self.choice.drops_times:
                records.times = None
            if not records.has_ranges:
                names = map(self.choice.names.get, records.columns or [""])
                records.columns = tuple(filter(None, names))
            yield records

    def _first_indexes(self) -> dict[Key, int]:
        """Return the run's index of each series' first value within the range of times."""
        firsts = {
            series_name(each.key, self.choice.names[each.field or ""]): each.first
            for each in self.choice.series.values()
        }
        if self._time_range.flag:
            firsts = {name: firsts[name] + count for name, count in self._passed_over().items()}
        return firsts

    def _passed_over(self) -> dict[Key, int]:
        """Count the values of each series before its first in the range, if it has one."""
        seen, used = Counter[Key](), Counter[Key]()
        before: dict[Key, int] = {}
        strays: list[Key] = []
        for batch in self._batches():
            records = batch.one_value_each()
            self._time_range.refuse_untimed(records)
            assert records.times is not None
            outside = self._time_range.excludes(records.times)
            for name, rows in groups_of(records):
                if len(inside := seen[name] + np.flatnonzero(~outside[rows])):
                    before.setdefault(name, int(inside[0]))
                    used[name] += len(inside)
                    strays += [name] * bool(inside[-1] - before[name] >= used[name])
                seen[name] += len(outside[rows])
        if strays:
            log.warning(
                "%stime goes back, so %s leaves out values in between, and later indexes are "
                "lower than the run's",
                *(label(strays[0]), self._time_range.flag),
            )
        return before

    def close(self) -> None:
        self._open.close()


def kept_batches(path: str, columns: ReadOptions, time_range: TimeRange) -> list[Records]:
    """Read a whole folder, for the library's analyses."""
    if not is_state_folder(path):
        raise DataError(
            "the values must be a list, an array, a DataFrame or the path of a state folder, "
            f"and {shown(path)!r:.80} is none of these"
        )
    with contextlib.closing(FolderSource(path, columns, time_range)) as source:
        return list(source.read(None))
