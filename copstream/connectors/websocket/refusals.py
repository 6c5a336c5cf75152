"""What a feed says when it turns a client away, made fit for a log."""

import logging
import re
import time
from collections.abc import Iterable

from copstream.base.records import Reject
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.redaction import Redactor
from copstream.connectors.websocket.manners import Manners, filled, secrets_in

log = logging.getLogger("copstream")

# The names in JSON, and the verbs that feeds are addressed with. All else may be a key.
_HARMLESS = re.compile(r'"(?:action|op|type|method|event)"\s*:\s*"[a-z_]+"|"\w+"\s*:')
_SHORTEST_KEY = 4
_COMPLAINT = re.compile(
    rb'(?i):\s*"(?:error|\w*fail(?:ed|ure))"|"success"\s*:\s*false|"err(?:or)?"\s*:\s*(?:"\w|\{\s*"|\[\s*")'
)
_LONGEST_COMPLAINT = 2000  # bytes
_TOLD_A_MINUTE = 3


class Refusals:
    """Made for each connection, since the secrets may have been renewed."""

    def __init__(self, endpoint: Endpoint, manners: Manners) -> None:
        self._endpoint = endpoint
        self._secrets = [s for text in (*manners.texts, endpoint.path) for s in secrets_in(text)]
        sent = _HARMLESS.sub(" ", " ".join(map(filled, manners.texts)))
        words = [word for word in re.split(r"\W", sent) if len(word) >= _SHORTEST_KEY]
        logins = [header.partition(" ")[2] for header in endpoint.authorization().values()]
        hidden = [*words, *logins, *self._secrets, *(endpoint.credentials() or ())]
        self.redact = Redactor(endpoint.path, hidden)
        self._told_at: list[float] = []

    def tell_of_any(self, messages: Iterable[bytes]) -> None:
        """Some feeds refuse a subscription in a message, and keep the connection."""
        for message in messages:
            if len(message) < _LONGEST_COMPLAINT and _COMPLAINT.search(message):
                self._told_at = [at for at in self._told_at if time.monotonic() - at < 60]
                if len(self._told_at) < _TOLD_A_MINUTE:
                    self._told_at.append(time.monotonic())
                    words = self.redact(message.decode(errors="replace"))
                    log.warning("%s reports an error: %s", self._endpoint, words)

    def without_secrets(self, text: str) -> str:
        """Only those of the environment, so that the rest of a message stays as it was."""
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text

    def quiet(self, reject: Reject) -> Reject:
        """A reason that opens by quoting the message is logged, and the feed may echo a key."""
        is_quote = reject.reason.startswith(("'", '"'))
        reason = (self.redact if is_quote else self.without_secrets)(reject.reason)
        return reject._replace(reason=reason, record=self.without_secrets(reject.record))
