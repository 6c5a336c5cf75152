"""What watches over a run's rules between batches: reloads, and patterns that match nothing."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Sequence

import msgspec

from copstream.base.settings.changes import differences
from copstream.engine.settings import AlertRule, Settings
from copstream.errors import CopstreamError, SettingsError
from copstream.formats.fields import listed
from copstream.runtime.loop import Loop
from copstream.runtime.options import Options
from copstream.runtime.stores.store import StateStore
from copstream.views.text import counted

log = logging.getLogger("copstream")

_PATIENCE = 10.0  # seconds from the first series, before a pattern is called idle


def warn_of_idle_rules(rules: Iterable[AlertRule], keys: Sequence[str | None]) -> None:
    for rule in rules:
        if keys and not any(map(rule.is_for, keys)):
            names = listed([key or "one with no name" for key in keys[:5]])
            more = f" and {len(keys) - 5:,} more" if len(keys) > 5 else ""
            log.warning("the alert %s matches no series so far; there are %s%s", rule, names, more)


class Supervisor:
    """`settings` are those that the run's pipelines have now."""

    def __init__(
        self, store: StateStore, options: Options, for_sinks: Callable[[Settings], Settings]
    ) -> None:
        self._store, self._options, self._for_sinks = store, options, for_sinks
        self.settings = for_sinks(options.settings)
        self._read_again: Callable[[], Options] | None = None
        self._check_at: float | None = None  # infinite once the patterns have been checked

    def ask_for_reload(self, read: Callable[[], Options]) -> None:
        """It only leaves a note, so a signal's handler may call it."""
        self._read_again = read

    def turn(self, loop: Loop) -> None:
        if read := self._read_again:
            self._read_again = None
            try:
                self._reload(read(), loop)
            except (CopstreamError, OSError) as error:
                log.error("the reload failed, so the old rules stay: %s", error)
        if self._check_at is None and loop.summary.series:
            self._check_at = time.monotonic() + _PATIENCE
        if self._check_at is not None and time.monotonic() > self._check_at:
            self.check_patterns()

    def check_patterns(self) -> None:
        if self._check_at != math.inf:
            self._check_at = math.inf
            keys = [key for pipeline in self._store.pipelines() for key in pipeline.alert_keys()]
            warn_of_idle_rules(self.settings.alerts, keys)

    def _reload(self, new: Options, loop: Loop) -> None:
        old = self._options
        was, now = (
            each.settings.arguments() | msgspec.to_builtins(each.reading) for each in (old, new)
        )
        if changed := differences(was, now):
            raise SettingsError(f"{changed}, which takes a restart")
        if new.running != old.running:
            log.warning("only rules and events are reloaded; the other changes take a restart")
        self.settings = self._for_sinks(new.settings)
        self._store.change(self.settings)
        loop.withheld = frozenset(self.settings.emit) - set(new.settings.emit)
        self._check_at = None
        log.info("reloaded: %s", counted(len(self.settings.alerts), "alert rule"))
