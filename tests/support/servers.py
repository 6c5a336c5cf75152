"""Real servers on loopback."""

import contextlib
import getpass
import json
import os
import shutil
import socket
import ssl
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import trustme
from command import free_port, wait_for
from real import absent
from websockets.sync.server import serve


def mosquitto_program():
    return shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")


class Certificates:
    def __init__(self, folder):
        authority, self.ca_file, self.server_file = (
            trustme.CA(),
            folder / "ca.pem",
            folder / "server.pem",
        )
        authority.cert_pem.write_to_path(self.ca_file)
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
            self.server_file
        )
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.context.load_cert_chain(self.server_file)


class Mosquitto:
    def __init__(self, folder, *settings):
        if not mosquitto_program():
            absent("Mosquitto is not installed")
        self.port, self.config = free_port(), folder / "mosquitto.conf"
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [
            f"user {getpass.getuser()}",
            f"listener {self.port} 127.0.0.1",
            "persistence true",
            f"persistence_location {folder}/",
            *(settings or ["allow_anonymous true", "max_queued_messages 100000"]),
        ]
        self.config.write_text("\n".join(lines) + "\n")
        self.start()

    def start(self):
        self.process = subprocess.Popen(
            [mosquitto_program(), "-c", self.config], stderr=subprocess.DEVNULL
        )

        def answers():
            with socket.socket() as probe:
                return not probe.connect_ex(("127.0.0.1", self.port))

        wait_for(answers)

    def close(self):
        self.process.terminate()
        self.process.wait()


@contextlib.contextmanager
def websocket_server(handler, **options):
    with serve(handler, "127.0.0.1", 0, **options) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"ws{'s' * ('ssl' in options)}://127.0.0.1:{server.socket.getsockname()[1]}"


class Webhook(ThreadingHTTPServer):
    """Answers by `script` (a status, "hang", "trickle" or "drop" each time), and then 200."""

    def __init__(self, script=(), tls=None, words=""):
        super().__init__(("127.0.0.1", 0), _Hook)
        self.script, self.requests, self.accepted = iter(script), [], []
        self.words, self.clients = words.encode(), set()  # the body of an error; who has posted
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def answer(self, body):
        """What to do with a request. A stand-in for a service overrides it."""
        return next(self.script, 200)

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Hook(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        self.server.clients.add(self.client_address)
        body = self.rfile.read(int(self.headers["Content-Length"]))
        action = self.server.answer(body)
        self.server.requests.append((time.monotonic(), self.headers))
        self.close_connection |= isinstance(action, str)
        if action == 200:
            self.server.accepted.append(json.loads(body))
        if action == "hang":
            time.sleep(5)
        elif action == "trickle":
            with contextlib.suppress(OSError):
                for byte in b"HTTP/1.0 200 OK\r\nSlow: " + b"x" * 100:
                    self.wfile.write(bytes([byte]))
                    time.sleep(0.1)
        elif action != "drop":
            self.send_response(action)
            if action == 429:
                self.send_header("Retry-After", "2")
            words = b"" if action == 200 else self.server.words
            self.send_header("Content-Length", str(len(words)))
            self.end_headers()
            self.wfile.write(words)

    def log_message(self, *_):
        pass
