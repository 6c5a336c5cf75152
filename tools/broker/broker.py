"""Fetches, starts and stops Apache Kafka on loopback. Needs Java 17 and Maven.

python tools/broker/broker.py start            # one node
python tools/broker/broker.py stop
python tools/broker/broker.py start cluster    # three
python tools/broker/broker.py stop cluster
"""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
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
        self.folder, self.port, self.cluster_id = Path(folder), port, f"copstream{port:012}A"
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
            tool = [*JAVA, "kafka.tools.StorageTool"]
            command = [*tool, "format", "-t", self.cluster_id, "-c", properties]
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


def joined(brokers):
    """Makes one cluster of them. New topics still get one replica unless they ask for more."""
    voters = [each.settings["controller.quorum.voters"].partition("@")[2] for each in brokers]
    for number, each in enumerate(brokers, 1):
        each.cluster_id = brokers[0].cluster_id
        each.settings |= {
            "node.id": number,
            "controller.quorum.voters": ",".join(f"{n}@{at}" for n, at in enumerate(voters, 1)),
            "offsets.topic.replication.factor": len(brokers),
            "offsets.topic.num.partitions": 3,
            "transaction.state.log.replication.factor": len(brokers),
            "transaction.state.log.min.isr": len(brokers) // 2 + 1,
            "transaction.state.log.num.partitions": 6,
        }
    return brokers


def start_all(brokers):
    """Side by side, for none serves until most are up."""
    with ThreadPoolExecutor() as pool:
        return list(pool.map(Broker.start, brokers))


def own_process(folder=HOME):
    """The id of the broker that `start` left running, if that process is still the broker."""
    with contextlib.suppress(OSError, ValueError):
        pid = int((folder / "pid").read_text())
        shown = subprocess.run(
            ["ps", "-ww", "-o", "args=", "-p", str(pid)], capture_output=True, text=True
        )
        return pid if str(folder / "server.properties") in shown.stdout else None
    return None


def named(kind):
    if kind == "broker":
        return [Broker(HOME, 9092, 9094)]
    return joined([Broker(HOME / f"node{n}", 9092 + 100 * n, 9094 + 100 * n) for n in (1, 2, 3)])


def start(kind="broker"):
    brokers = named(kind)
    absent = [each for each in brokers if not own_process(each.folder)]
    for each in absent:
        if answers(each.port):
            sys.exit(f"port {each.port} is in use by another program")
    fetch()
    for each, process in zip(absent, start_all(absent), strict=True):
        (each.folder / "pid").write_text(str(process.pid))
    servers = ",".join(f"127.0.0.1:{each.port}" for each in brokers)
    print(f"Kafka serves on {servers}; `make {kind}-stop` stops it")


def stop(kind="broker"):
    for each in named(kind):
        if pid := own_process(each.folder):
            # The last of a cluster would wait for minutes to hand its partitions over.
            os.kill(pid, signal.SIGTERM if kind == "broker" else signal.SIGKILL)
            while own_process(each.folder):
                time.sleep(0.2)
    print("Kafka is stopped; its data stays in .broker")


if __name__ == "__main__":
    {"start": start, "stop": stop, "fetch": fetch}[sys.argv[1]](*sys.argv[2:])
