"""Two workers on three real brokers, with ticks flowing, and things that go wrong."""

import contextlib
import json
import signal
import threading
import time

import broker
from cases import walk
from command import copstream, free_port, lines, running, wait_for
from kafka import KafkaAdminClient, TopicPartition
from kafka.errors import KafkaError
from link import SlowLink
from topics import Topics

FLAGS = "--prefix", "1,3,2", "--minsup", 3, "--window", 100
PATIENCE = 120  # seconds


class Brokers:
    """Each can also be reached through a link that can be cut."""

    def __init__(self, folder):
        self.links, self.nodes = [SlowLink(free_port()) for _ in range(3)], []
        for number, link in enumerate(self.links):
            port = free_port()
            shown = f"PLAINTEXT://127.0.0.1:{port},FAR://127.0.0.1:{link.port}"
            far, more = {"FAR": (link.target, "PLAINTEXT")}, {"advertised.listeners": shown}
            self.nodes.append(broker.Broker(folder / str(number), port, free_port(), far, more))
        self.ports = [node.port for node in self.nodes]
        self.processes = broker.start_all(broker.joined(self.nodes))

    @contextlib.contextmanager
    def killed(self, number):
        self.processes[number].kill()
        self.processes[number].wait()
        yield
        self.processes[number] = self.nodes[number].start()

    def close(self):
        for process, link in zip(self.processes, self.links, strict=True):
            process.kill()
            process.wait()
            link.open.set()
            link.close()


@contextlib.contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


class Trial(contextlib.ExitStack):
    """Each fault returns the seconds until all that was sent after it had been committed."""

    def __init__(self, brokers, folder, env=None):
        super().__init__()
        self.brokers, self.folder = brokers, folder
        self.env = {"PYTHONFAULTHANDLER": "1", **(env or {})}
        self.topics = self.enter_context(contextlib.closing(Topics(*brokers.ports, partitions=16)))
        self.log = folder / "workers.log"
        self._errors = self.enter_context(self.log.open("wb"))
        self.homes = {f"key{number}": number % 16 for number in range(32)}
        self._sent, self._enough = [], threading.Event()
        self._feeder = threading.Thread(target=self._feed)
        self._feeder.start()
        self.callback(self._feeder.join)
        self.callback(self._enough.set)
        self.workers = [self.start_worker(), self.start_worker()]
        self.recovery()

    def _feed(self):
        walks = {}
        while not self._enough.wait(0.2):
            for key, partition in list(self.homes.items()):
                value = next(walks.setdefault(key, iter(())), None)
                if value is None:
                    walks[key] = iter(walk(len(self._sent), 1000))
                    continue
                data = json.dumps({"value": value}).encode()
                producer, topic = self.topics.producer, self.topics.input
                answer = producer.send(topic, data, key.encode(), partition=partition)
                self._sent.append((key, value, answer))

    def start_worker(self, ports=None):
        server = ",".join(f"127.0.0.1:{port}" for port in ports or self.brokers.ports)
        command = [part.replace(self.topics.server, server) for part in self.topics.worker()]
        before = self._rebalances()
        worker = self.enter_context(running(*command, *FLAGS, stderr=self._errors, env=self.env))
        wait_for(lambda: self._rebalances() > before, PATIENCE)
        return worker

    def _rebalances(self):
        return self.log.read_text().count("has the partitions")

    def recovery(self, ports=None):
        """`ports` are those of the brokers that answer."""
        started, first, count = time.monotonic(), len(self._sent), 3 * len(self.homes)
        wait_for(lambda: len(self._sent) >= first + count or self._enough.is_set())
        answers = [answer for _, _, answer in self._sent[: first + count][-count:]]
        wait_for(lambda: all(answer.succeeded() for answer in answers), PATIENCE)
        ends = {answer.value.topic_partition: answer.value.offset for answer in answers}
        servers, group = (
            [f"127.0.0.1:{port}" for port in ports or self.brokers.ports],
            self.topics.group,
        )

        def are_committed():
            time.sleep(0.3)
            with (
                contextlib.suppress(KafkaError),
                KafkaAdminClient(
                    bootstrap_servers=servers, request_timeout_ms=2000, bootstrap_timeout_ms=2000
                ) as admin,
            ):
                done = admin.list_group_offsets(group)[group]
                return all(p in done and done[p].offset > end for p, end in ends.items())

        try:
            wait_for(are_committed, PATIENCE)
        except AssertionError as error:
            for worker in self.workers:  # which then say where they stand
                worker.send_signal(signal.SIGABRT)
                worker.wait()
            error.add_note(f"The workers said:\n{self.log.read_text()[-12_000:]}")
            raise
        return time.monotonic() - started

    def _others(self, number):
        return self.brokers.ports[:number] + self.brokers.ports[number + 1 :]

    def _wait_for_replicas(self):
        def are_in_sync():
            with contextlib.suppress(KafkaError):
                parts = (p for t in self.topics.admin.describe_topics() for p in t["partitions"])
                return all(len(p["isr_nodes"]) == len(p["replica_nodes"]) for p in parts)

        wait_for(are_in_sync, PATIENCE)
        with contextlib.suppress(KafkaError):
            self.topics.admin.elect_leaders(0, raise_errors=False)
        self.recovery()

    def killed_broker(self, number=0):
        with self.brokers.killed(number):
            seconds = self.recovery(self._others(number))
        self._wait_for_replicas()
        return seconds

    def frozen_broker(self, number=1):
        """A new worker must be able to start meanwhile."""
        with frozen(self.brokers.processes[number]):
            seconds = self.recovery(self._others(number))
            self._replace(0, signal.SIGTERM, self._others(number))
        self._wait_for_replicas()
        return seconds

    def moved_leaders(self):
        """Of all the group's topics. Then a worker leaves, and the other has to read its state."""
        topics, admin = self.topics, self.topics.admin
        names = [topics.input, topics.output, topics.state]
        moves = {
            TopicPartition(topic["name"], part["partition_index"]): [*nodes[1:], nodes[0]]
            for topic in admin.describe_topics(names)
            for part in topic["partitions"]
            for nodes in [part["replica_nodes"]]
        }
        admin.alter_partition_reassignments(moves)

        def have_moved():
            admin.elect_leaders(0, raise_errors=False)
            return all(
                part["leader_id"] == moves[topic["name"], part["partition_index"]][0]
                for topic in admin.describe_topics(names)
                for part in topic["partitions"]
            )

        wait_for(have_moved)
        return self._replace(1, signal.SIGTERM)

    def killed_worker(self):
        return self._replace(0, signal.SIGKILL)

    def _replace(self, number, how, ports=None):
        self.workers[number].send_signal(how)
        seconds = self.recovery(ports)
        assert self.workers[number].wait(30) in (0, -signal.SIGKILL)
        self.workers[number] = self.start_worker()
        self.recovery(ports)
        return seconds

    def frozen_worker(self):
        with frozen(self.workers[1]):
            seconds = self.recovery()
        time.sleep(5)
        return max(seconds, self.recovery())

    def worker_cut_off(self):
        links = self.brokers.links
        far = self.start_worker([link.port for link in links])
        self.recovery()
        for link in links:
            link.open.clear()
        seconds = self.recovery()
        for link in links:
            link.open.set()
        time.sleep(5)
        seconds = max(seconds, self.recovery())
        far.terminate()
        assert far.wait(30) == 0
        self.recovery()
        return seconds

    def added_partitions(self):
        self.topics.admin.create_partitions({self.topics.input: 20})
        producer, topic = self.topics.producer, self.topics.input

        def are_known():  # the broker that is asked may not have heard of them yet
            producer._metadata.request_update()
            return len(producer.partitions_for(topic)) == 20

        wait_for(are_known)
        self.homes = self.homes | {f"new{number}": 16 + number % 4 for number in range(8)}
        return self.recovery()

    def finish(self):
        """How many events there are, once it is seen that they equal those of a file's replay."""
        self._enough.set()
        self._feeder.join()
        self.recovery()
        for worker in self.workers:
            worker.terminate()
        assert [worker.wait(30) for worker in self.workers] == [0, 0]
        assert "Traceback" not in self.log.read_text()
        path = self.folder / "sent.csv"
        path.write_text(lines(["k,value", *(f"{key},{value!r}" for key, value, _ in self._sent)]))
        state = self.folder / self.topics.group
        replay = copstream("run", path, "--key", "k", *FLAGS, "--state", state).events
        found = self.topics.events()
        assert found == {key: [event for event in replay if event["key"] == key] for key in found}
        assert sum(map(len, found.values())) == len(replay) > 0
        return len(replay)
