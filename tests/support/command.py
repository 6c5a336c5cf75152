"""Runs the installed command as a user would."""

import contextlib
import json
import os
import select
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

COMMAND = str(Path(sys.executable).with_name("copstream"))
EVERY_VALUE = ("--keypoints", "none", "--emit", "keypoint")


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def events(self):
        return [json.loads(line) for line in self.out.splitlines()]


def copstream(*arguments, stdin=b"", status=0, env=None, **options):
    done = subprocess.run(
        [COMMAND, *map(str, arguments)],
        input=stdin.encode() if isinstance(stdin, str) else stdin,
        capture_output=True,
        timeout=240,
        env=os.environ | (env or {}),
        **options,
    )
    result = Result(done.returncode, done.stdout.decode(), done.stderr.decode())
    assert "Traceback" not in result.err
    assert result.status == status, result.err
    return result


@contextlib.contextmanager
def running(*arguments, env=None, **options):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    command, env = [COMMAND, *map(str, arguments)], os.environ | (env or {})
    with subprocess.Popen(command, bufsize=0, env=env, **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


def read_line(stream, timeout=30):
    assert select.select([stream], [], [], timeout)[0], "no line came"
    return stream.readline().decode()


def wait_for(condition, timeout=60):
    """The condition's first true result."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def lines(values):
    return "".join(f"{value}\n" for value in values)
