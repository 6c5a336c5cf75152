"""Events to a web address."""

import contextlib
import email.utils
import html
import http.client
import threading
import time
import urllib.request
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import msgspec

from copstream.base.times import SECOND, parse_duration
from copstream.base.version import __version__
from copstream.connectors.endpoint import Endpoint
from copstream.errors import CopstreamError
from copstream.ports import Sink
from copstream.runtime.outage import Outage, StopDeadline
from copstream.runtime.source import RecordSource

_BATCH, _SLACK_BATCH = 500, 10
_WORTH_A_RETRY = (408, 409, 423, 425, 429)  # and every 5xx
_TOO_LARGE = 413
_LONGEST_RETRY_AFTER = 3600.0


class WebhookSink(Sink):
    """Posts one batch at a time, and tries again for as long as that may help."""

    def __init__(self, endpoint: Endpoint, stop: threading.Event, slack: bool) -> None:
        self.endpoint = endpoint
        self.slack = slack or endpoint.hosts[0][0] == "hooks.slack.com"
        if self.slack:
            self.types = frozenset(["alert"])
        timeout = endpoint.setting("TIMEOUT") or "10s"
        self._timeout = parse_duration(timeout, endpoint.variable("TIMEOUT")) / SECOND
        self._headers = {
            "Content-Type": "application/json",
            "User-Agent": f"copstream/{__version__}",
        }
        if not self.slack or endpoint.login:  # the environment's secrets are not Slack's to see
            self._headers |= endpoint.authorization()
        self._outage, self._deadline = Outage(endpoint), StopDeadline(endpoint, stop)
        # No redirects: urllib would follow one with a GET, and the events would be gone.
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.ProxyHandler())
        self._opener.add_handler(urllib.request.HTTPHandler())
        self._opener.add_handler(urllib.request.HTTPSHandler(context=endpoint.tls()))
        proxied = endpoint.scheme in urllib.request.getproxies()
        if not proxied or urllib.request.proxy_bypass(endpoint.hosts[0][0]):
            endpoint.probe()

    def write(self, events: Sequence[Any]) -> None:
        size = _SLACK_BATCH if self.slack else _BATCH
        for start in range(0, len(events), size):
            self._deliver(events[start : start + size])

    def _deliver(self, events: Sequence[Any]) -> None:
        body = msgspec.json.encode(_for_slack(events) if self.slack else events)
        while True:
            try:
                status, wait = self._post(body)
                reason = f"it answered with HTTP status {status}"
            except (OSError, http.client.HTTPException) as error:
                cause = getattr(error, "reason", error)
                status, wait = 500, 0.0
                reason = self.endpoint.explain(cause if isinstance(cause, Exception) else error)
            if 200 <= status < 300:
                self._outage.over()
                return
            if status == _TOO_LARGE and len(events) > 1:
                self._deliver(events[: len(events) // 2])
                self._deliver(events[len(events) // 2 :])
                return
            if status < 500 and status not in _WORTH_A_RETRY:
                hint = f"check its address and {self.endpoint.variable('TOKEN')}"
                raise CopstreamError(f"{self.endpoint} refused the events: {reason}; {hint}")
            self._deadline.sleep(max(wait, self._outage.failed(reason)))

    def _post(self, body: bytes) -> tuple[int, float]:
        """The status, and the seconds that the server asks us to wait.

        On a thread, for a socket's time-out does not end an answer that trickles in.
        """
        answer: Future[tuple[int, float]] = Future()

        def ask() -> None:
            try:
                answer.set_result(self._request(body))
            except Exception as error:
                answer.set_exception(error)

        threading.Thread(target=ask, daemon=True).start()
        return answer.result(self._timeout)

    def _request(self, body: bytes) -> tuple[int, float]:
        request = urllib.request.Request(self.endpoint.url, body, self._headers)
        with self._opener.open(request, timeout=self._timeout) as response:
            return response.status, _retry_after(response.headers.get("Retry-After", "").strip())


def _retry_after(header: str) -> float:
    seconds = 0.0
    with contextlib.suppress(ValueError, OverflowError):
        if header.replace(".", "").isdecimal():
            seconds = float(header)
        else:
            seconds = email.utils.parsedate_to_datetime(header).timestamp() - time.time()
    return min(seconds, _LONGEST_RETRY_AFTER)


def _for_slack(events: Sequence[Any]) -> dict[str, Any]:
    """With &, < and > escaped and markup off, a key cannot mention a channel or make a link."""
    lines = [
        getattr(event, "message", None) or msgspec.json.encode(event).decode() for event in events
    ]
    return {
        "text": html.escape("\n".join(line[:3000] for line in lines), quote=False),
        "mrkdwn": False,
    }


def open_sink(endpoint: Endpoint, source: RecordSource, stop: threading.Event) -> WebhookSink:
    return WebhookSink(endpoint, stop, slack=endpoint.connector.title == "Slack")
