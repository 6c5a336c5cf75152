"""Tells the user of an outage, without flooding the log."""

import logging
import random
import time

log = logging.getLogger("copstream")

_REMIND = 60.0  # seconds


class Outage:
    def __init__(self, name: object) -> None:
        self.name = name
        self.failures = 0
        self._told_at = 0.0

    def failed(self, reason: str) -> float:
        """Returns the seconds to wait before the next try: up to 30, with jitter."""
        if not self.failures or time.monotonic() - self._told_at > _REMIND:
            self._told_at = time.monotonic()
            log.warning("%s: %s; waiting for it", self.name, reason)
        self.failures += 1
        return min(0.1 * 2.0 ** min(self.failures, 10), 30.0) * random.uniform(0.5, 1.0)

    def over(self) -> None:
        if self.failures:
            self.failures = 0
            log.info("%s is back", self.name)
