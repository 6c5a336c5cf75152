"""Alerts as messages to whatever service an Apprise URL names."""

import logging
import re
from collections.abc import Sequence

import msgspec

from copstream.base.system.extras import require
from copstream.connectors.digest import digest
from copstream.connectors.redaction import Redactor
from copstream.connectors.registry import APPRISE
from copstream.connectors.webhook.client import is_retryable
from copstream.errors import SettingsError
from copstream.runtime.delivery.transport import Receipt, RefusedError, Transport, UnavailableError

apprise = require("apprise", "apprise")
# Its log quotes addresses and payloads. What matters of it is reported with the secrets taken out.
logging.getLogger("apprise").propagate = False

_MOST_ROOM = 12_000  # characters
_BREAK = "\N{ZERO WIDTH SPACE}"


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
        self._one_line = service.body_max_line_count > 0
        # Discord reads even a plain message as Markdown. Apprise escapes for the formats it knows.
        self._hidden_markdown = service.service_name == "Discord"
        self._redact = Redactor(rest, [service.password or ""])

    def _escape(self, text: str) -> str:
        """Insert zero-width spaces, so that a key cannot become a mention, a tag or a link."""
        text = re.sub(r"[@<]|\](?=\()", rf"\g<0>{_BREAK}", text)
        return re.sub(r"[\\*_~`|\[\]]|^[#>-]", r"\\\g<0>", text) if self._hidden_markdown else text

    def send(self, events: Sequence[bytes]) -> Receipt:
        fields = [msgspec.json.decode(event) for event in events]
        text, count = digest(fields, self._room, self._escape)
        over = all(event.get("type") == "resolved" for event in fields[:count])
        with self._apprise.notify(
            text.replace("\n", " ") if self._one_line else text,
            notify_type="success" if over else "warning",
            body_format="text",
        ) as result:
            if result:
                return Receipt(range(count))
            said = " ".join(entry.message for entry in result.logs())
        reason = self._redact(said) or "Apprise could not send"
        status = re.search(r"error=(\d{3})\b", said)  # its plugins give it in no other way
        lasting = status and not is_retryable(int(status[1]))
        raise RefusedError(reason) if lasting else UnavailableError(reason)
