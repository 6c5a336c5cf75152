"""Chooses which of an Apprise URL's targets get a message, and notes which have taken it."""

from collections.abc import Callable
from typing import Any


class Targets:
    """Extends the two methods by which Apprise's plugins skip a target within their own retries."""

    def __init__(self, service: Any) -> None:
        self.wanted: Callable[[str], bool] = lambda _: True
        self.reached: set[str] = set()
        self._is_delivered, self._mark_delivered = service.is_delivered, service.mark_delivered
        service.is_delivered, service.mark_delivered = self._skips, self._note

    def _skips(self, key: Any, *more: Any, **named: Any) -> bool:
        is_unwanted = _is_target(key) and not self.wanted(repr(key))
        return is_unwanted or bool(self._is_delivered(key, *more, **named))

    def _note(self, key: Any, *more: Any, **named: Any) -> None:
        if _is_target(key):
            self.reached.add(repr(key))
        self._mark_delivered(key, *more, **named)


def _is_target(key: Any) -> bool:
    return type(key) is not object  # which stands for a whole piece of a message
