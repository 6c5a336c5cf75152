"""What a feed says when it turns a client away, made fit for a log."""

import re

from copstream.connectors.endpoint import Endpoint
from copstream.connectors.redaction import Redactor
from copstream.connectors.websocket.link import Manners

# The names in JSON, and the verbs that feeds are addressed with. All else may be a key.
_HARMLESS = re.compile(r'"(?:action|op|type|method|event)"\s*:\s*"[a-z_]+"|"\w+"\s*:')
_SHORTEST_KEY = 4


def redactor(endpoint: Endpoint, manners: Manners) -> Redactor:
    sent = _HARMLESS.sub(" ", " ".join([*manners.subscribe, manners.ping or ""]))
    words = [word for word in re.split(r"\W", sent) if len(word) >= _SHORTEST_KEY]
    logins = [header.partition(" ")[2] for header in endpoint.authorization().values()]
    return Redactor(endpoint.path, [*words, *logins, *(endpoint.credentials() or ())])
