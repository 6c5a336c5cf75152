"""One input partition in the hands of a worker: what it has read, and what it has to commit."""

import secrets
import time
from typing import Any, NamedTuple

from copstream.connectors.kafka.clients.port import LARGE, Committed, Message, Place
from copstream.connectors.kafka.state_topic import Patch, Snapshot, StateTopic, Stored, pack
from copstream.runtime.pipelines.mining import MiningPipeline

_INPUT_A_SNAPSHOT = 3  # a snapshot is written once the input since the last is so many times it
_LEAST_INPUT = 4_000_000  # bytes: about a second of replay
_MOST_PATCHES = 1000
SNAPSHOT_EVERY = 3600.0  # seconds at most, so that what must be replayed is still retained


class Note(NamedTuple):
    """What a commit says beside its offset."""

    writer: str  # the partition that names its transactional id
    messages: int  # that a replay up to it must find

    def text(self) -> str:
        """No two are alike, so a worker knows its own commit from any other."""
        return f"copstream {self.writer} {self.messages} {secrets.token_hex(4)}"

    @classmethod
    def of(cls, committed: Committed | None) -> "Note | None":
        match committed.note.split() if committed else []:
            case ["copstream", writer, messages, _] if messages.isdecimal():
                return cls(writer, int(messages))
        return None


class Commit(NamedTuple):
    committed: Committed
    events: list[Message]
    state: list[Message]
    stored: Stored
    covered: int  # the messages that `stored` holds, and the state before it did not


class Partition:
    """`offset` is the pipeline's next message. Below the committed one, it is replayed."""

    def __init__(
        self,
        place: Place,
        name: str,
        pipeline: MiningPipeline,
        stored: Stored,
        committed: Committed | None,
        topic_id: str,
    ) -> None:
        self.place, self.name, self.pipeline, self.topic_id = place, name, pipeline, topic_id
        self.stored, self.committed = stored, committed
        self.offset = stored.offset
        self.replay_end = max(committed.offset if committed else 0, stored.offset)
        note = Note.of(committed) if self.is_replaying() else None
        self.to_replay = note.messages if note else None
        self.taken = self.taken_bytes = 0  # messages since `stored`, and bytes since its snapshot
        self.has_gap = False
        self.history_end = 0  # the messages before this offset are only learned from
        self.outbox: list[Message] = []
        self.claimed = set(pipeline.intake.keys)
        self.attempt: Commit | None = None  # whose outcome is not known
        self._done = self.replay_end
        self._stored_at = time.monotonic()
        self._worth_trying = _LEAST_INPUT
        self._mark_saved()

    def is_replaying(self) -> bool:
        return self.offset < self.replay_end

    def skip_to(self, offset: int) -> None:
        self.offset, self.to_replay, self.has_gap = offset, None, True
        self.pipeline.require_snapshot()

    def start_again(self, first: int, topic_id: str) -> None:
        """In a new topic of the same name."""
        self.stored, self.topic_id = self.stored._replace(offset=first), topic_id
        self.replay_end = self._done = first
        self.history_end = 0
        self.skip_to(first)

    def _mark_saved(self) -> None:
        """Track the changes from here, so that one by the clock costs a patch and no snapshot."""
        stored, pipeline = self.stored, self.pipeline
        is_useful = pipeline.changes_by_clock and stored.patches < _MOST_PATCHES
        room = 2 * stored.size - stored.patches_size if is_useful else 0
        pipeline.mark_saved(min(room, LARGE), 1.0)

    def _is_old(self, offset: int) -> bool:
        return offset > self.stored.offset and time.monotonic() - self._stored_at > SNAPSHOT_EVERY

    def has_work(self, may_advance: bool) -> bool:
        offset = self.offset if may_advance else self._done
        return not self.is_replaying() and bool(
            offset > self._done
            or self.outbox
            or self.pipeline.needs_saving()
            or self._is_old(offset)
        )

    def plan(
        self,
        topic: StateTopic,
        settings: dict[str, Any],
        writer: str,
        may_advance: bool,
        closing: bool,
    ) -> Commit | None:
        """What to commit now. Until it `may_advance`, its messages stay to be read again."""
        offset = self.offset if may_advance else self._done
        is_due = self._is_old(offset) or (closing and offset > self.stored.offset)
        if self.is_replaying() or not (is_due or self.has_work(may_advance)):
            return None
        state, stored = self._state(topic, settings, offset, is_due or not self.stored.size)
        covered = self.taken if state and may_advance else 0
        note = Note(writer, self.taken - covered if may_advance else 0)
        self.attempt = Commit(
            Committed(offset, note.text()), [*self.outbox], state, stored, covered
        )
        return self.attempt

    def _state(
        self, topic: StateTopic, settings: dict[str, Any], offset: int, is_due: bool
    ) -> tuple[list[Message], Stored]:
        pipeline, stored = self.pipeline, self.stored
        if pipeline.needs_saving() and not is_due and (changes := pipeline.changes()):
            data = pack(Patch(offset, changes))
            if len(data) <= LARGE:
                patched = Stored(
                    offset, stored.size, stored.patches + 1, stored.patches_size + len(data)
                )
                return [topic.patch(self.name, data, stored)], patched
        is_due = is_due or pipeline.needs_saving()
        if is_due or self.taken_bytes >= max(self._worth_trying, _INPUT_A_SNAPSHOT * stored.size):
            settings = settings | pipeline.settings.arguments()
            max_keys, idle = pipeline.intake.limits
            settings |= {"max_keys": max_keys, "idle": idle or None}
            data = pack(Snapshot(offset, settings, pipeline.snapshot(), self.topic_id))
            if is_due or _INPUT_A_SNAPSHOT * len(data) <= self.taken_bytes:
                return topic.chunks(self.name, data, stored), Stored(offset, len(data))
            self._worth_trying = 2 * max(self.taken_bytes, _INPUT_A_SNAPSHOT * len(data))
        return [], stored

    def settle(self, at_once: bool) -> None:
        """The attempt has been committed. Unless `at_once`, the miners may have changed since."""
        assert self.attempt is not None
        attempt, self.attempt = self.attempt, None
        del self.outbox[: len(attempt.events)]
        self.committed, self._done = attempt.committed, attempt.committed.offset
        self.stored, self.taken = attempt.stored, self.taken - attempt.covered
        if attempt.state and not attempt.stored.patches:
            self.taken_bytes, self._worth_trying = 0, _LEAST_INPUT
        if attempt.state and at_once:
            self._stored_at = time.monotonic()
            self._mark_saved()

    def is_still(self, committed: Committed | None) -> bool:
        """Whether no other worker has committed since, so that what is in memory can go on."""
        if self.attempt:
            if self.attempt.committed == committed:
                self.settle(at_once=False)
            self.attempt = None
        return self.committed == committed
