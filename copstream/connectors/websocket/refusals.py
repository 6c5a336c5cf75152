"""Logs a feed's error messages, without secrets."""

import logging
import re
import time
from collections.abc import Iterable

from copstream.base.records import Reject
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.redaction import Redactor
from copstream.connectors.websocket.session import SessionOptions, filled, secrets_in

log = logging.getLogger("copstream")

# The names in JSON, and the verbs that feeds are addressed with. All else may be a key.
_HARMLESS = re.compile(r'"(?:action|op|type|method|event)"\s*:\s*"[a-z_]+"|"\w+"\s*:')
_SHORTEST_KEY = 4
_ERROR_MESSAGE = re.compile(
    rb'(?i):\s*"(?:error|\w*fail(?:ed|ure))"|"success"\s*:\s*false|"err(?:or)?"\s*:\s*(?:"\w|\{\s*"|\[\s*")'
)
_LONGEST_ERROR = 2000  # bytes
_LOGS_A_MINUTE = 3


class ErrorReporter:
    """Redacts and logs one connection's errors.

    Each connection gets a new one, because secrets may be renewed.
    """

    def __init__(self, endpoint: Endpoint, session: SessionOptions) -> None:
        self._endpoint = endpoint
        self._secrets = [s for text in (*session.texts, endpoint.path) for s in secrets_in(text)]
        sent = _HARMLESS.sub(" ", " ".join(map(filled, session.texts)))
        words = [word for word in re.split(r"\W", sent) if len(word) >= _SHORTEST_KEY]
        logins = [header.partition(" ")[2] for header in endpoint.authorization().values()]
        hidden = [*words, *logins, *self._secrets, *(endpoint.credentials() or ())]
        self.redact = Redactor(endpoint.path, hidden)
        self._logged_at: list[float] = []

    def log_errors(self, messages: Iterable[bytes]) -> None:
        """Log messages that look like errors.

        Some feeds refuse a subscription but keep the connection.
        """
        for message in messages:
            if len(message) < _LONGEST_ERROR and _ERROR_MESSAGE.search(message):
                self._logged_at = [at for at in self._logged_at if time.monotonic() - at < 60]
                if len(self._logged_at) < _LOGS_A_MINUTE:
                    self._logged_at.append(time.monotonic())
                    words = self.redact(message.decode(errors="replace"))
                    log.warning("%s reports an error: %s", self._endpoint, words)

    def without_secrets(self, text: str) -> str:
        """Mask only the environment's secrets, and leave the rest of the text as it is."""
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text

    def redact_reject(self, reject: Reject) -> Reject:
        """Redact a reject, because it may quote a message in which the feed echoes a key."""
        is_quote = reject.reason.startswith(("'", '"'))
        reason = (self.redact if is_quote else self.without_secrets)(reject.reason)
        return reject._replace(reason=reason, record=self.without_secrets(reject.record))
