"""Alerts as messages to whatever service an Apprise URL names.

If a URL names several targets and one fails, the others go on at the pace of the retries until they
are 2,000 events ahead, and a restart sends them those events again. Separate sinks keep targets
wholly apart.
"""

import json
import logging
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import msgspec

from copstream.base.system.extras import require
from copstream.connectors.digest import Size, digest
from copstream.connectors.notify.targets import Targets
from copstream.connectors.redaction import Redactor
from copstream.connectors.registry import APPRISE
from copstream.connectors.retry import is_retryable
from copstream.errors import SettingsError
from copstream.runtime.delivery.transport import Receipt, RefusedError, Transport, UnavailableError

apprise = require("apprise", "apprise")
# Its log quotes addresses and payloads. What matters of it is reported with the secrets taken out.
logging.getLogger("apprise").propagate = False

_MOST_ROOM = 12_000  # characters
_NTFY_ROOM = 3800  # as `_ntfy_size` counts
_BREAK = "\N{ZERO WIDTH SPACE}"


def _ntfy_size(text: str) -> int:
    """Return a size that reflects both limits beyond which a message becomes an attachment.

    They are ntfy's 4,096 bytes of text, and Apprise's 8,000 bytes of JSON in ASCII.
    """
    return max(len(text.encode()), len(json.dumps(text)) // 2)


class _Message(NamedTuple):
    text: str
    events: int
    is_good_news: bool
    reached: set[str]  # the targets that have it


class Apprise(Transport):
    types = frozenset(["alert", "resolved"])
    batch = 2000
    pause = 1.0  # Apprise adds to it for a service that is slower

    def __init__(self, url: str) -> None:
        self._apprise = apprise.Apprise()
        if not self._apprise.add(url) or len(self._apprise) != 1:
            raise SettingsError(
                f"what follows {APPRISE} must be one URL that Apprise knows, as in "
                f"{APPRISE}ntfys://HOST/TOPIC; see its documentation for your service's form"
            )
        service = self._apprise[0]
        scheme, _, rest = url.partition("://")
        self.name = f"{APPRISE}{scheme}"  # with many services, even the host is a token
        self._room = min(service.body_maxlen or _MOST_ROOM, _MOST_ROOM) * 9 // 10
        self._targets = Targets(service)
        self._pending: list[_Message] = []  # of the oldest events, which not every target has
        self._size: Size = len
        if service.service_name == "ntfy":
            is_escaped = service.notify_format != "text"  # by Apprise, which may double the text
            self._room, self._size = _NTFY_ROOM // (1 + is_escaped), _ntfy_size
        self._one_line = service.body_max_line_count > 0
        # Discord reads even a plain message as Markdown. Apprise escapes for the formats it knows.
        self._hidden_markdown = service.service_name == "Discord"
        self._redact = Redactor(rest, [service.password or ""])

    def _escape(self, text: str) -> str:
        """Insert zero-width spaces, so that a key cannot become a mention, a tag or a link."""
        text = re.sub(r"[@<]|\](?=\()", rf"\g<0>{_BREAK}", text)
        return re.sub(r"[\\*_~`|\[\]]|^[#>-]", r"\\\g<0>", text) if self._hidden_markdown else text

    def send(self, events: Sequence[bytes]) -> Receipt:
        """Send the oldest message. While some targets fail, the others go on to later ones."""
        pending = self._pending
        if not pending:
            pending.append(self._compose(events))
        if (failure := self._notify(pending[0])) is None:
            return Receipt(range(pending.pop(0).events))
        while pending and not pending[-1].reached:
            pending.pop()  # to be written anew, with what happens meanwhile
        if pending and (later := events[sum(message.events for message in pending) :]):
            pending.append(self._compose(later))
        for before, message in pairwise(pending):
            if before.reached - message.reached:
                self._notify(message, only=before.reached)
        raise failure

    def _compose(self, events: Sequence[bytes]) -> _Message:
        fields = [msgspec.json.decode(event) for event in events]
        text, count = digest(fields, self._room, self._escape, self._size)
        over = all(event.get("type") == "resolved" for event in fields[:count])
        return _Message(text.replace("\n", " ") if self._one_line else text, count, over, set())

    def _notify(self, message: _Message, only: set[str] | None = None) -> Exception | None:
        """Send a message to the targets that lack it, and return the failure if there is one."""
        targets = self._targets
        targets.wanted = lambda name: name not in message.reached and (only is None or name in only)
        targets.reached.clear()
        kind = "success" if message.is_good_news else "warning"
        with self._apprise.notify(message.text, notify_type=kind, body_format="text") as result:
            message.reached.update(targets.reached)
            if result:
                return None
            said = " ".join(entry.message for entry in result.logs())
        reason = self._redact(said) or "Apprise could not send"
        # Its plugins give the status in no other way. ntfy adds two digits of its own.
        status = re.search(r"error=(\d{3})(\d\d)?\b", said)
        lasting = status and not is_retryable(int(status[1]))
        return RefusedError(reason) if lasting else UnavailableError(reason)
