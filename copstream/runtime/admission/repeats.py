"""--id: tells the records that a feed sends again."""

from collections import Counter, OrderedDict
from collections.abc import Iterable
from itertools import islice

import numpy as np

from copstream.base.records import Records

KEPT = 2000  # ids of each series

SavedIds = list[tuple[str | None, list[str]]]


class Repeats:
    def __init__(self) -> None:
        self._seen: dict[str | None, OrderedDict[str, None]] = {}
        self._unsaved = Counter[str | None]()

    def filter(self, records: Records) -> Records:
        """The batch, with the records filtered out whose id was lately seen in their series."""
        if records.ids is None:
            return records
        repeated = np.zeros(len(records), bool)
        for row, name in enumerate(records.ids.tolist()):
            repeated[row] = not self._add(records.key(row), name)
        kept = records.without(repeated)
        kept.filtered += len(records) - len(kept)
        return kept

    def _add(self, key: str | None, name: str) -> bool:
        seen = self._seen.setdefault(key, OrderedDict())
        if name in seen:
            return False
        seen[name] = None
        self._unsaved[key] += 1
        if len(seen) > KEPT:
            seen.popitem(last=False)
        return True

    def forget(self, key: str | None) -> None:
        self._seen.pop(key, None)
        self._unsaved.pop(key, None)

    def mark_unsaved(self, key: str | None) -> None:
        """Its ids outlive its series, with which a replay of the journal drops them."""
        if key in self._seen:
            self._unsaved[key] = KEPT

    def save(self, whole: bool) -> SavedIds:
        """All ids, or those since the last call."""
        counts = dict.fromkeys(self._seen, KEPT) if whole else self._unsaved
        saved = [(key, [*islice(reversed(self._seen[key]), n)][::-1]) for key, n in counts.items()]
        self._unsaved = Counter()
        return saved

    def restore(self, saved: Iterable[tuple[str | None, list[str]]]) -> None:
        for key, names in saved:
            for name in names:
                self._add(key, name)
        self._unsaved.clear()
