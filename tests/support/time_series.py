"""Real time-series databases on loopback, and a stand-in that answers as it is told."""

import contextlib
import json
import os
import shutil
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import urllib3
from command import free_port, wait_for
from real import absent


class Server:
    program = ready = ""
    env = None

    def __init__(self, folder):
        if not shutil.which(self.program):
            absent(f"{self.program} is not installed")
        self.folder, self.host = folder, f"127.0.0.1:{free_port()}"

    def ask(self, path, body=None):
        method = "GET" if body is None else "POST"
        with urllib3.PoolManager(retries=False, timeout=60) as pool:
            response = pool.request(method, f"http://{self.host}/{path}", body=body)
        assert response.status < 300, response.data
        return response.data

    def start(self):
        quiet = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
        self.process = subprocess.Popen([self.program, *self.flags()], env=self.env, **quiet)

        def answers():
            assert self.process.poll() is None
            with contextlib.suppress(AssertionError, urllib3.exceptions.HTTPError):
                return self.ask(self.ready) is not None

        wait_for(answers)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


class Prometheus(Server):
    program, ready = "prometheus", "-/ready"

    def load(self, samples):
        """Before it starts. Each sample is a series, a time in seconds and a value."""
        lines = [f"{series} {value} {time}\n" for series, time, value in sorted(samples)]
        (self.folder / "in.txt").write_text("".join(lines) + "# EOF\n")
        command = "promtool tsdb create-blocks-from openmetrics --max-block-duration=999h in.txt"
        subprocess.run(command.split(), cwd=self.folder, check=True, capture_output=True)
        return self

    def flags(self):
        (self.folder / "config.yml").write_text("{}")
        return [
            f"--config.file={self.folder}/config.yml",
            f"--storage.tsdb.path={self.folder}/data",
            f"--web.listen-address={self.host}",
            "--query.max-samples=15000",
        ]


class VictoriaMetrics(Server):
    program, ready = "victoria-metrics", "health"

    def flags(self):
        return [f"-storageDataPath={self.folder}/data", f"-httpListenAddr={self.host}"]

    def load(self, samples):
        lines = [f"{series} {value} {time * 1000}\n" for series, time, value in samples]
        self.ask("api/v1/import/prometheus", "".join(lines))

        def count():
            self.ask("internal/force_flush")
            found = self.ask("api/v1/export?" + urlencode({"match[]": '{__name__!=""}'}))
            return sum(len(json.loads(line)["values"]) for line in found.splitlines())

        wait_for(lambda: count() == len(samples))


class InfluxDB(Server):
    program, ready = "influxd", "ping"

    def flags(self):
        (self.folder / "config.toml").write_text("")
        settings = {
            "BIND_ADDRESS": f"127.0.0.1:{free_port()}",
            "HTTP_BIND_ADDRESS": self.host,
            "HTTP_MAX_ROW_LIMIT": "100",
            "REPORTING_DISABLED": "true",
            "MONITOR_STORE_ENABLED": "false",
            "META_DIR": f"{self.folder}/meta",
            "DATA_DIR": f"{self.folder}/data",
            "DATA_WAL_DIR": f"{self.folder}/wal",
        }
        self.env = os.environ | {f"INFLUXDB_{name}": text for name, text in settings.items()}
        return ["-config", self.folder / "config.toml"]

    def write(self, lines):
        self.ask("query?q=CREATE+DATABASE+plant", "")
        self.ask("write?db=plant", "\n".join(lines))


class StandIn(ThreadingHTTPServer):
    """`answer` takes a request's parameters, and returns a status and a body."""

    def __init__(self, answer, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answer, self.logins = answer, []
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.logins.append(self.headers["Authorization"])
        status, body = self.server.answer(dict(parse_qsl(urlsplit(self.path).query)))
        self.send_response(status)
        self.end_headers()
        self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    def log_message(self, *_):
        pass
