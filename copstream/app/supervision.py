"""Looks after a run's rules between batches: reloads, what they do, and idle patterns."""

import logging
import math
import time
from collections.abc import Callable

import msgspec

from copstream.base.settings.changes import differences
from copstream.base.text import label, printable
from copstream.engine.learning import changes_for
from copstream.engine.settings import Settings
from copstream.engine.unmatched import warn_of_idle_rules, warn_of_idle_tables
from copstream.errors import CopstreamError, SettingsError
from copstream.runtime.loop import Loop
from copstream.runtime.options import Options
from copstream.runtime.pipelines.rule_status import status_lines
from copstream.runtime.stores.store import StateStore
from copstream.views.text import counted

log = logging.getLogger("copstream")

_PATIENCE = 10.0  # seconds from the first series, before a pattern is said to match nothing
_LOOK_EVERY = 5.0  # seconds between two looks at what the rules are doing
_SAY_EVERY = 60.0  # seconds, at least, between two reports of that
_WORK_TO_LOOK = 100  # looking may take a hundredth of the time at most


class Supervisor:
    """`settings` are those that the run's pipelines have now.

    `for_sinks` fits settings to the run's sinks, and raises an error if they cannot take them.
    """

    def __init__(
        self, store: StateStore, options: Options, for_sinks: Callable[[Settings], Settings]
    ) -> None:
        self._store, self._options, self._for_sinks = store, options, for_sinks
        self.settings = for_sinks(options.settings)
        self._read_again: Callable[[], Options] | None = None
        self._check_at: float | None = None  # infinite once the patterns have been checked
        self._look_at = time.monotonic() + _LOOK_EVERY
        self._said: dict[str, str] = {}  # the last line about each rule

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

        if time.monotonic() > self._look_at:
            self.log_statuses()

    def log_statuses(self, again: bool = False) -> None:
        """Log a count for each rule whose count has changed or, with `again`, for all."""
        started = time.monotonic()
        statuses = [each for one in self._store.pipelines() for each in one.rule_statuses()]
        lines, said = status_lines(statuses, self.settings), self._said
        news = [line for name, line in lines.items() if again or said.get(name) != line]
        if ended := said.keys() - lines.keys():
            names = sorted(ended & {each.name for each in statuses})
            news += [f"the alert {printable(name)}: all watching" for name in names]
        for line in news:
            log.info("%s", line)
        self._said, now = lines, time.monotonic()
        least = _SAY_EVERY if news else _LOOK_EVERY
        self._look_at = now + max(least, _WORK_TO_LOOK * (now - started))

    def check_patterns(self) -> None:
        settings = self.settings
        if self._check_at != math.inf and (settings.alerts or settings.mutes or settings.series):
            pipelines = list(self._store.pipelines())
            series = [key for pipeline in pipelines for key in pipeline.series()]
            keys = sorted((key for each in pipelines for key in each.intake.keys), key=str)
            warn_of_idle_rules(settings, series, keys)
            warn_of_idle_tables(settings, series)
        self._check_at = math.inf

    def _refuse_relearning(self, new: Settings) -> None:
        old = self.settings
        if not old.series and not new.series:
            return
        for key in [key for pipeline in self._store.pipelines() for key in pipeline.series()]:
            if changed := changes_for(key, old, new):
                raise SettingsError(f"{label(key)}{changed}, which takes a restart")

    def _reload(self, new: Options, loop: Loop) -> None:
        old = self._options
        was, now = (
            each.settings.arguments() | msgspec.to_builtins(each.reading) for each in (old, new)
        )
        if changed := differences(was, now):
            raise SettingsError(f"{changed}, which takes a restart")
        self._refuse_relearning(new.settings)
        self.settings = self._for_sinks(new.settings)
        was, now = ({**msgspec.structs.asdict(each.running), **each.flags} for each in (old, new))
        if names := [name.replace("_", "-") for name in now if now[name] != was.get(name)]:
            log.warning("a change of %s is not reloaded, and takes a restart", ", ".join(names))
        self._store.change(self.settings)
        loop.withheld = frozenset(self.settings.emit) - set(new.settings.emit)
        self._check_at = None
        mutes = f", {counted(len(self.settings.mutes), 'mute')}" * bool(self.settings.mutes)
        log.info("reloaded: %s%s", counted(len(self.settings.alerts), "alert rule"), mutes)
