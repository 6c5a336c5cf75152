"""What --serve adds to a run."""

import logging
from collections.abc import Iterable

from copstream.base.system.extras import require
from copstream.base.system.secrets import secret
from copstream.ports import Sink
from copstream.runtime.loop import Loop
from copstream.views.serve.dashboard import Dashboard
from copstream.views.serve.metrics import CONTENT_TYPE, Metrics
from copstream.views.serve.server import Response, Route, Server

log = logging.getLogger("copstream")


class Service:
    def __init__(
        self, address: str, host_names: Iterable[str], has_targets: bool, most_series: int
    ) -> None:
        require("plotly", "serve")
        self.metrics = Metrics(most_series)
        self.dashboard = Dashboard(has_targets)
        self.sinks: list[Sink] = [self.metrics, self.dashboard]
        routes = {
            "/": Route(self.dashboard.page, private=True),
            "/events": Route(self.dashboard.events, private=True),
            "/metrics": Route(
                lambda _: self._metrics(False), trusted=lambda _: self._metrics(True)
            ),
            "/healthz": Route(lambda _: self._health()),
        }
        self.server = Server(address, routes, secret("COPSTREAM_SERVE_TOKEN"), host_names)

    def watch(self, loop: Loop) -> None:
        self.metrics.loop = loop
        loop.watchers += [self.dashboard.answer, self.metrics.figures.refresh]
        log.info("serving on %s", self.server.url)
        if not self.server.is_local and not self.server.token:
            log.warning("the dashboard is off: off loopback it needs COPSTREAM_SERVE_TOKEN set")

    def _metrics(self, shows_series: bool) -> Response:
        return Response(self.metrics.exposition(shows_series), CONTENT_TYPE)

    def _health(self) -> Response:
        trouble = self.metrics.trouble()
        return Response(f"{trouble or 'ok'}\n".encode(), status=503 if trouble else 200)

    def close(self) -> None:
        self.dashboard.close()
        self.server.close()
