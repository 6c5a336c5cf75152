"""A server on loopback as it looks from far away."""

import contextlib
import queue
import socket
import threading
import time


class SlowLink:
    """Passes connections on to `target`, and holds each answer back for `delay` seconds.

    While it is not `open`, nothing gets through, and what was on the way comes later.
    """

    def __init__(self, target, port=0):
        self.target, self.delay = target, 0.0
        self.open = threading.Event()
        self.open.set()
        self._server = socket.create_server(("127.0.0.1", port))
        self.port = self._server.getsockname()[1]
        _start(self._accept)

    def _accept(self):
        with contextlib.suppress(OSError):  # closed
            while True:
                _start(self._join, self._server.accept()[0])

    def _join(self, near):
        with (
            contextlib.suppress(OSError),
            near,
            socket.create_connection(("127.0.0.1", self.target)) as far,
        ):
            for each in near, far:
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            answers = _start(_pass_on, far, near, self.delay, self.open)
            _pass_on(near, far, 0.0, self.open)
            answers.join()

    def close(self):
        with contextlib.suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()


def _start(job, *arguments):
    thread = threading.Thread(target=job, args=arguments, daemon=True)
    thread.start()
    return thread


def _pass_on(source, sink, delay, is_open):
    on_the_way = queue.SimpleQueue()

    def deliver():
        with contextlib.suppress(OSError):
            for due, data in iter(on_the_way.get, None):
                time.sleep(max(due - time.monotonic(), 0))
                is_open.wait()
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    delivery = _start(deliver)
    with contextlib.suppress(OSError):
        while data := source.recv(1 << 16):
            on_the_way.put((time.monotonic() + delay, data))
    on_the_way.put(None)
    delivery.join()
