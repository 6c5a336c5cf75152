"""Events to a web address: as they are, or as sentences for Slack."""

import html
from collections.abc import Sequence
from functools import partial

import msgspec

from copstream.connectors.digest import digest
from copstream.connectors.endpoint import Endpoint
from copstream.connectors.webhook.client import HttpTransport, send_halving
from copstream.runtime.delivery.transport import Receipt, Transport
from copstream.runtime.source import RecordSource

_SLACK_ROOM = 12_000  # characters


class Webhook(HttpTransport):
    def send(self, events: Sequence[bytes]) -> Receipt:
        return send_halving(events, self._post_some)

    def _post_some(self, events: Sequence[bytes]) -> int:
        self.post(b"[%b]" % b",".join(events))
        return len(events)


class Slack(Webhook):
    types = frozenset(["alert"])
    batch = 2000
    pause = 1.0

    def _post_some(self, events: Sequence[bytes]) -> int:
        """Post a digest, and return how many events it covers.

        Escaping keeps a key from mentioning a channel or making a link.
        """
        fields = [msgspec.json.decode(event) for event in events]
        text, count = digest(fields, _SLACK_ROOM, partial(html.escape, quote=False))
        self.post(msgspec.json.encode({"text": text, "mrkdwn": False}))
        return count


def open_sink(endpoint: Endpoint, source: RecordSource) -> Transport:
    if endpoint.connector.title == "Slack" or endpoint.hosts[0][0] == "hooks.slack.com":
        return Slack(endpoint, shares_login=False)
    return Webhook(endpoint, shares_login=True)
