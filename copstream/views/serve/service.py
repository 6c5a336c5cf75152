"""What --serve adds to a run."""

import logging

from copstream.base.system.extras import require
from copstream.base.system.secrets import secret
from copstream.ports import Sink
from copstream.runtime.loop import Loop
from copstream.runtime.options import Options
from copstream.views.serve.dashboard import Dashboard
from copstream.views.serve.metrics import CONTENT_TYPE, Metrics
from copstream.views.serve.server import Response, Route, Server

log = logging.getLogger("copstream")


class Service:
    def __init__(self, options: Options) -> None:
        require("plotly", "serve")
        running = options.running
        self.metrics = Metrics(running.metrics_series)
        self.dashboard = Dashboard(options)
        self.sinks: list[Sink] = [self.metrics, self.dashboard]
        routes = {
            "/": Route(self.dashboard.page, private=True),
            "/events": Route(self.dashboard.events, private=True),
            "/like": Route(self.dashboard.search.answer, private=True),
            "/metrics": Route(
                lambda _: self._metrics(False), trusted=lambda _: self._metrics(True)
            ),
            "/healthz": Route(lambda _: self._health()),
        }
        token = secret("COPSTREAM_SERVE_TOKEN")
        self.server = Server(str(running.serve), routes, token, running.serve_host)

    def watch(self, loop: Loop) -> None:
        self.metrics.loop = loop
        loop.watchers.append(self.metrics.figures.refresh)
        self.dashboard.watch(loop)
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
