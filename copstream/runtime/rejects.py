"""What becomes of the records that are skipped."""

import logging
import time
from collections.abc import Sequence
from typing import Any

from copstream.base.records import Reject

log = logging.getLogger("copstream")

_TOLD_AT_ONCE = 3
_THEN_EVERY = 60.0  # seconds


class Rejects:
    """Keeps them all in `sink`, if there is one, and warns without flooding the log."""

    def __init__(self, sink: Any) -> None:
        self.sink = sink
        self._count = 0
        self._told_at = 0.0

    def take(self, rejects: Sequence[Reject]) -> None:
        if not rejects:
            return
        if self.sink:
            self.sink.write(
                [{"place": r.place, "reason": r.reason, "record": r.record} for r in rejects]
            )
        for reject in rejects:
            self._count += 1
            if self._count <= _TOLD_AT_ONCE or time.monotonic() - self._told_at > _THEN_EVERY:
                self._told_at = time.monotonic()
                tally = (
                    ""
                    if self._count < _TOLD_AT_ONCE
                    else f" ({self._count:,} so far; --rejects keeps all)"
                )
                log.warning("skipped %s: %s%s", reject.place, reject.reason, tally)

    def flush(self) -> None:
        if self.sink:
            self.sink.flush()
