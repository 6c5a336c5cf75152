"""Tells the user of an outage, without flooding the log."""

import logging
import random
import time
import weakref

log = logging.getLogger("copstream")

_REMIND = 60.0  # seconds
_REASONS = 5  # that are told in that time
_every: "weakref.WeakSet[Outage]" = weakref.WeakSet()


def ongoing() -> list[str]:
    """The sources and sinks of this process that are being waited for."""
    return sorted({str(outage.name) for outage in list(_every) if outage.failures})


class Outage:
    def __init__(self, name: object) -> None:
        self.name = name
        self.failures = 0
        self._told_at = 0.0
        self._told: set[str] = set()
        _every.add(self)

    def failed(self, reason: str) -> float:
        """Returns the seconds to wait before the next try: up to 30, with jitter."""
        if not self.failures or time.monotonic() - self._told_at > _REMIND:
            self._told_at, self._told = time.monotonic(), set()
        if reason not in self._told and len(self._told) < _REASONS:
            self._told.add(reason)
            log.warning("%s: %s; waiting for it", self.name, reason)
        self.failures += 1
        return min(0.1 * 2.0 ** min(self.failures, 10), 30.0) * random.uniform(0.5, 1.0)

    def over(self) -> None:
        if self.failures:
            self.failures = 0
            log.info("%s is back", self.name)
