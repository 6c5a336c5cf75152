"""What a pipeline needs of its engines, whether they are in this process or in jobs."""

from collections.abc import Collection, Iterator
from typing import NamedTuple, Protocol

from copstream.base.arrays import Floats
from copstream.base.records import Records
from copstream.base.shapes import Target
from copstream.engine.alerts.sequencer import EventSequencer
from copstream.engine.settings import Settings
from copstream.events import Event
from copstream.runtime.pipelines.rule_status import RuleStatus


class WithoutCops(NamedTuple):
    """A target that has no COPs in a series' window, with what is needed to explain that."""

    key: str | None
    target: Target | None
    keypoints: Floats


class Engines(Protocol):
    """One engine for each series.

    A method that returns events may hold some back and return them from a later call, in order.
    `flush` returns all that are held back.
    """

    def mine(self, records: Records, epoch: int) -> list[Event]:
        """Feed records of one value each. New series start their incidents' ids from `epoch`."""

    def start_at(self, key: str | None, index: int) -> None:
        """Begin a series whose first value has that index. Bars are counted from 0."""

    def gap(self) -> list[Event]:
        """Values were lost here, in every series."""

    def wait(self, seconds: float) -> list[Event]:
        """So much time has passed by the clock."""

    def flush(self) -> list[Event]: ...

    def change(self, settings: Settings) -> None: ...

    def announce(self) -> list[Event]:
        """Send the alert of each open incident, because its first was discarded."""

    def end(self, keys: list[str | None]) -> list[Event]:
        """Finish these series, resolve their incidents and forget them."""

    def finish(self) -> Iterator[list[Event]]:
        """Finish every series, a few at a time."""

    def series(self) -> Collection[str | None]:
        """The keys, in the order in which they first came."""

    def first_seq(self, key: str | None) -> int:
        """A `seq` above all that a forgotten series of this key has used, or 0."""

    def retire(self, key: str | None, seq: int) -> None:
        """Note that a forgotten series has used the numbers below `seq`."""

    def step_back(self) -> str | None:
        """The place of the first record whose time went back, if there has been one."""

    def without_cops(self, most: int) -> list[WithoutCops]: ...

    def rule_statuses(self) -> list[RuleStatus]: ...


def continue_numbers(sequencer: EventSequencer, first_seq: int, epoch: int) -> None:
    """Make a new sequencer repeat no `seq` and no incident id of one that was forgotten."""
    if first_seq > 0:
        sequencer.seq, sequencer.epoch = first_seq, (sequencer.epoch or epoch) + first_seq
