"""--id: tells the records that a feed sends again."""

from collections import OrderedDict
from collections.abc import Iterable

import numpy as np

from copstream.base.records import Records

KEPT = 2000  # ids of each series

SavedIds = list[tuple[str | None, list[str]]]


class Repeats:
    def __init__(self, saved: Iterable[tuple[str | None, list[str]]] = ()) -> None:
        self._seen = {key: OrderedDict.fromkeys(ids) for key, ids in saved}

    def filter(self, records: Records) -> Records:
        """The batch, with the records filtered out whose id was lately seen in their series."""
        if records.ids is None:
            return records
        repeated = np.zeros(len(records), bool)
        for row, name in enumerate(records.ids.tolist()):
            seen = self._seen.setdefault(records.key(row), OrderedDict())
            repeated[row] = name in seen
            seen[name] = None
            if len(seen) > KEPT:
                seen.popitem(last=False)
        kept = records.without(repeated)
        kept.filtered += len(records) - len(kept)
        return kept

    def save(self) -> SavedIds:
        return [(key, list(seen)) for key, seen in self._seen.items()]
