"""A real PostgreSQL server on loopback."""

import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path
from urllib.parse import quote

import psycopg
from command import free_port, wait_for
from real import absent

PASSWORD = "s3cr/et#pa55"


def postgres_programs():
    """The folder of the server's programs, which Debian keeps off the PATH."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=""
    )
    return Path(found).resolve().parent if found else None


class Postgres:
    def __init__(self):
        self.programs = postgres_programs() or absent("PostgreSQL is not installed")
        self.folder, self.port = Path(tempfile.mkdtemp()), free_port()
        self._as = {"cwd": self.folder, "user": "postgres" if os.geteuid() == 0 else None}
        if self._as["user"]:  # it refuses to run as root
            shutil.chown(self.folder, "postgres")
        (self.folder / "password").write_text(PASSWORD)
        flags = "-D data -U ann -A password --pwfile password -E UTF8 --no-locale --no-sync"
        subprocess.run(
            [self.programs / "initdb", *flags.split()], check=True, capture_output=True, **self._as
        )
        self.bare_url = f"sql+postgresql://127.0.0.1:{self.port}/postgres"
        self.url = self.bare_url.replace("//", f"//ann:{quote(PASSWORD, safe='')}@")
        self.start()

    def start(self, *settings):
        settings = "fsync=off", "unix_socket_directories=", "timezone=Asia/Kolkata", *settings
        command = [self.programs / "postgres", "-D", "data", "-h", "127.0.0.1", f"-p{self.port}"]
        self.process = subprocess.Popen(
            command + [f"--{each}" for each in settings], stderr=subprocess.DEVNULL, **self._as
        )

        def answers():
            try:
                return self.execute("SELECT 1")
            except psycopg.OperationalError:
                assert self.process.poll() is None, "PostgreSQL has ended"

        wait_for(answers)

    def connect(self):
        return psycopg.connect(self.url.removeprefix("sql+"))

    def execute(self, statement, *parameters):
        with self.connect() as connection:
            cursor = connection.execute(statement, parameters or None)
            return cursor.fetchall() if cursor.description else None

    def stop(self):
        """Ends every session at once."""
        self.process.send_signal(signal.SIGINT)
        self.process.wait()

    def close(self):
        self.stop()
        shutil.rmtree(self.folder)
