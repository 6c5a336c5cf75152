"""Fetches, starts and stops a one-node Apache Kafka on loopback. Needs Java 17 and Maven.

python tools/broker/broker.py start
python tools/broker/broker.py stop
"""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
HOME = (HERE.parents[1] / ".broker").resolve()  # several checkouts may link to one
LIBS = HOME / "libs"
JAVA = ["java", "-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", f"{LIBS}/*"]


def fetch():
    if not shutil.which("java") or not (LIBS.exists() or shutil.which("mvn")):
        sys.exit("the broker needs Java 17 or later and Maven (mvn)")
    if not LIBS.exists():
        goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
        partial = HOME / "fetching"
        subprocess.run(
            ["mvn", "-q", "-B", "-f", HERE / "pom.xml", goal, f"-DoutputDirectory={partial}"],
            check=True,
        )
        partial.rename(LIBS)


def answers(port):
    with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False


class Broker:
    """`listeners` adds names with their port and protocol, and `settings` any other property."""

    def __init__(self, folder, port, controller_port, listeners=(), settings=()):
        self.folder, self.port = Path(folder), port
        every = {
            "PLAINTEXT": (port, "PLAINTEXT"),
            "CONTROLLER": (controller_port, "PLAINTEXT"),
            **dict(listeners),
        }
        self.settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@127.0.0.1:{controller_port}",
            "controller.listener.names": "CONTROLLER",
            "listeners": ",".join(f"{name}://127.0.0.1:{at}" for name, (at, _) in every.items()),
            "listener.security.protocol.map": ",".join(
                f"{n}:{kind}" for n, (_, kind) in every.items()
            ),
            "log.dirs": self.folder / "data",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 2,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 2,
            "group.initial.rebalance.delay.ms": 0,
            **dict(settings),
        }

    def start(self):
        """Returns the process, once the broker serves."""
        self.folder.mkdir(parents=True, exist_ok=True)
        properties, log = self.folder / "server.properties", self.folder / "broker.log"
        properties.write_text("".join(f"{name}={value}\n" for name, value in self.settings.items()))
        if not (self.folder / "data/meta.properties").exists():
            cluster = f"copstream{self.port:012}A"
            command = [*JAVA, "kafka.tools.StorageTool", "format", "-t", cluster, "-c", properties]
            subprocess.run(command, check=True, capture_output=True)
        with log.open("w") as output:
            process = subprocess.Popen(
                [*JAVA, "kafka.Kafka", properties],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        deadline = time.monotonic() + 120
        while "Kafka Server started" not in log.read_text(errors="replace"):
            if process.poll() is not None or time.monotonic() > deadline:
                process.kill()
                raise RuntimeError(f"the broker did not start; see {log}")
            time.sleep(0.1)
        return process


def own_process():
    """The id of the broker that `start` left running, if that process is still the broker."""
    with contextlib.suppress(OSError, ValueError):
        pid = int((HOME / "pid").read_text())
        shown = subprocess.run(
            ["ps", "-ww", "-o", "args=", "-p", str(pid)], capture_output=True, text=True
        )
        return pid if str(HOME / "server.properties") in shown.stdout else None
    return None


def start():
    if not own_process():
        if answers(9092):
            sys.exit("port 9092 is in use by another program")
        fetch()
        (HOME / "pid").write_text(str(Broker(HOME, 9092, 9094).start().pid))
    print("Kafka serves on 127.0.0.1:9092; `make broker-stop` stops it")


def stop():
    if pid := own_process():
        os.kill(pid, signal.SIGTERM)
        while own_process():
            time.sleep(0.2)
    print("Kafka is stopped; its data stays in .broker/data")


if __name__ == "__main__":
    {"start": start, "stop": stop, "fetch": fetch}[sys.argv[1]]()
