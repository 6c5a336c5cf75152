"""What becomes of the records that are skipped."""

import logging
import re
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

from copstream.base.records import Reject
from copstream.errors import DataError
from copstream.results import Summary

log = logging.getLogger("copstream")

_TOLD_AT_ONCE = 3
_SORTED = 10_000
_THEN_EVERY = 60.0  # seconds


class Rejects:
    """Keeps them all in `sink`, if there is one, and warns without flooding the log."""

    def __init__(self, sink: Any) -> None:
        self.sink = sink
        self._count = 0
        self._told_at = 0.0
        self._kinds = Counter[str]()  # of the first ones: their reasons, less what those quote
        self._examples: dict[str, Reject] = {}

    def take(self, rejects: Sequence[Reject]) -> None:
        if not rejects:
            return
        if self.sink:
            self.sink.write(
                [{"place": r.place, "reason": r.reason, "record": r.record} for r in rejects]
            )
        for reject in rejects:
            self._count += 1
            if self._count <= _SORTED:
                kind = re.sub(r"'.*'|\d+", "", reject.reason)
                self._kinds[kind] += 1
                self._examples.setdefault(kind, reject)
            if self._count <= _TOLD_AT_ONCE or time.monotonic() - self._told_at > _THEN_EVERY:
                self._told_at = time.monotonic()
                tally = (
                    ""
                    if self._count < _TOLD_AT_ONCE
                    else f" ({self._count:,} so far; --rejects keeps all)"
                )
                what = "part of " * reject.is_partial + reject.place
                log.warning("skipped %s: %s%s", what, reject.reason, tally)

    def refuse_if_all(self, summary: Summary) -> None:
        """For a run that has finished: to have used nothing and rejected something is to fail."""
        if self._kinds and not (summary.used or summary.series):
            example = self._examples[self._kinds.most_common(1)[0][0]]
            raise DataError(
                f"no usable values: {summary.rejected:,} of {summary.read:,} records were "
                f"rejected, most often as at {example.place}: {example.reason}"
            )

    def flush(self) -> None:
        if self.sink:
            self.sink.flush()
