"""Manages a run's network sinks: opens their outboxes, and decides when the loop waits.

Without --state the outboxes are in memory, so a source's commit waits until they are empty. That
holds for a Kafka group and for a user's own `Source`. The other sinks go on meanwhile, and get
repeats if the run then stops.
"""

import contextlib
import hashlib
import logging
import math
import re
import threading
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from copstream.errors import CopstreamError
from copstream.runtime.delivery.outbox import Outbox
from copstream.runtime.delivery.sender import Sender

log = logging.getLogger("copstream")

_POLL_INTERVAL = 0.005  # seconds
_GRACE = 5.0  # seconds that the end of a run waits for a sink that it may give up
_COMMIT_WAIT = 0.25  # seconds that a commit waits for a healthy sink
_WARN_EVERY = 60.0


class Delivery:
    """Applies backpressure and holds back commits for all senders. With none it never waits."""

    def __init__(self, senders: Sequence[Sender], stop: threading.Event) -> None:
        self.senders = senders
        self.stop = stop
        self.holding: list[Sender] = []  # those that hold the source back
        self.guards_commits = False  # whether a commit must wait for delivery
        self.most_uncommitted = math.inf  # events; beyond this the source is held back
        self._saved = False
        self._warned_at = -math.inf
        self._open = contextlib.ExitStack()

    def start(self, state: Path | None) -> None:
        """Open the outboxes and start the senders.

        `state` is the run's locked folder, if it has one.
        """
        seen: Counter[str] = Counter()
        for sender in self.senders:
            seen[sender.name] += 1
            if seen[sender.name] > 1:
                sender.name += f" #{seen[sender.name]}"
        self._saved = state is not None
        paths = _outbox_paths(self.senders, state) if state else [None] * len(self.senders)
        for sender, path in zip(self.senders, paths, strict=True):
            outbox = self._open.enter_context(contextlib.closing(Outbox(path)))
            if outbox.count:
                log.info("%s: %s events are left to deliver", sender, f"{outbox.count:,}")
            self._open.callback(sender.close)
            sender.start(outbox)

    def make_room(self) -> None:
        """Wait while an outbox is full, unless its sink has failed for good."""
        while self._hold(
            [each for each in self.senders if each.is_full and not each.refused],
            "its outbox is full",
        ):
            time.sleep(_POLL_INTERVAL)

    def _hold(self, senders: list[Sender], why: str) -> bool:
        self.holding = [] if self.stop.is_set() else senders
        if self.holding and time.monotonic() - self._warned_at > _WARN_EVERY:
            self._warned_at = time.monotonic()
            log.warning("%s: %s, so the source is held back", senders[0], why)
        return bool(self.holding)

    def _busy(self) -> list[Sender]:
        return [sender for sender in self.senders if sender.outbox.count]

    def allows_commit(self, uncommitted: int) -> bool:
        """Return whether the source may commit the input behind the last `uncommitted` events."""
        if not self.guards_commits:
            return True
        started = time.monotonic()
        while busy := self._busy():
            since = min(started, *(sender.moved_at for sender in busy))
            if uncommitted > self.most_uncommitted:
                if not self._hold(busy, "too many events wait for it to be committed"):
                    return False
            elif time.monotonic() - since > _COMMIT_WAIT:
                return False
            time.sleep(_POLL_INTERVAL)
        self.holding = []
        return not any(sender.dropped for sender in self.senders) or self._overrun(uncommitted)

    def _overrun(self, uncommitted: int) -> bool:
        """Refuse to commit past a dropped event, and end the run if too many are uncommitted."""
        if uncommitted > self.most_uncommitted:
            self.account()
        return False

    def drain(self, patient: bool = True) -> None:
        """Wait until the outboxes are empty.

        It waits out outages, but only briefly for a sink that was never reached, or after a stop.
        """
        started, deadline = time.monotonic(), math.inf
        while (now := time.monotonic()) < deadline and any(
            not each.refused and (each.connected or not each.reason or now < started + _GRACE)
            for each in self._busy()
        ):
            if self.stop.is_set() or not patient:
                deadline = min(deadline, now + _GRACE)
            time.sleep(_POLL_INTERVAL)

    def account(self) -> None:
        """Report undelivered events, and raise an error if any of them are lost."""
        losses = []
        for sender in self.senders:
            if sender.dropped:
                losses.append(f"{sender} lost {_events(sender.dropped)}: {sender.drop_reason}")
            if count := sender.outbox.count:
                left = f"{sender} has not taken {_events(count)}"
                left += f": {sender.reason}" if sender.reason else ""
                if self._saved:
                    log.warning("%s; the outbox is saved for the next run", left)
                else:
                    losses.append(left)
        if losses:
            raise CopstreamError("; ".join(losses))

    def close(self) -> None:
        self._open.close()


def _events(count: int) -> str:
    return f"{count:,} event{'s' * (count != 1)}"


def _outbox_paths(senders: Sequence[Sender], state: Path) -> list[Path]:
    """Choose each outbox's file, named for the sink's server and a digest of its address."""
    paths: list[Path] = []
    for sender in senders:
        server = re.sub(r"[^A-Za-z0-9.]+", "-", sender.transport.name)[:100]
        digest = hashlib.sha256(sender.address.encode(errors="replace")).hexdigest()[:12]
        while (path := state / f"outbox-{server}_{digest}.db") in paths:
            digest += "0"
        paths.append(path)

    def alike(one: Path, among: Sequence[Path]) -> list[Path]:
        return [path for path in among if path.name.split("_")[0] == one.name.split("_")[0]]

    new = [path for path in paths if not path.exists()]
    former = sorted(set(state.glob("outbox-*.db")) - set(paths))
    for path in former:
        with contextlib.closing(Outbox(path)) as outbox:  # this also folds its journal in
            count, has_open = outbox.count, bool(outbox.incidents)
        successors = alike(path, new)
        if len(successors) == len(alike(path, former)) == 1:  # the same sink, with a new token
            path.rename(successors[0])
        elif count:
            log.warning("%s holds %s for a sink that this run lacks", path, _events(count))
        elif not has_open:  # or else the sink is owed resolutions, if it comes back
            path.unlink()
    return paths
