"""A test's own topics on a real broker."""

import contextlib
import json
import uuid
from collections import defaultdict

import broker
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from real import absent

import copstream.connectors.kafka.clients.python_internals  # noqa: F401 (so that these clients close refused sockets)
from copstream import Miner


def shared_port():
    if not broker.own_process():
        absent("no Kafka is running; `make broker` starts one")
    return 9092


class Topics:
    def __init__(self, *ports, partitions=4):
        """The input has a replica on each broker."""
        self.servers = [f"127.0.0.1:{port}" for port in ports]
        self.server = ",".join(self.servers)
        self.group = f"test-{uuid.uuid4().hex[:12]}"
        self.input, self.output, self.rejects = (f"{self.group}-{n}" for n in ("in", "out", "bad"))
        self.state = f"copstream-state-{self.group}"
        self.admin = KafkaAdminClient(bootstrap_servers=self.servers)
        for name in self.input, self.output:
            self.make(name, partitions)
        self.producer = KafkaProducer(
            bootstrap_servers=self.servers, linger_ms=5, request_timeout_ms=5000
        )
        self.sent = defaultdict(list)

    def make(self, name, partitions, **configs):
        replicas = len(self.servers)
        configs = {"min.insync.replicas": str(replicas // 2 + 1)} | configs
        wish = {"num_partitions": partitions, "replication_factor": replicas, "configs": configs}
        self.admin.create_topics({name: wish}, wait_for_metadata=True)

    def close(self):
        self.producer.close(5)
        self.admin.close()

    def url(self, topic):
        return f"kafka://{self.server}/{topic}"

    def worker(self, *flags):
        return (
            "run",
            self.url(self.input),
            "--group",
            self.group,
            "--sink",
            self.url(self.output),
            *flags,
        )

    def send(self, pairs, flush=True):
        for key, value in pairs:
            self.producer.send(self.input, json.dumps({"value": value}).encode(), key.encode())
            self.sent[key].append(value)
        if flush:
            self.producer.flush()

    def expected(self, **settings):
        """The events of one unbroken run over what was sent."""
        runs = {key: Miner(**settings, key=key).extend(values) for key, values in self.sent.items()}
        return {
            key: [event.to_dict() for event in events] for key, events in runs.items() if events
        }

    def consumer(self, topic):
        consumer = KafkaConsumer(
            bootstrap_servers=self.servers,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            fetch_max_wait_ms=20,
        )
        consumer.assign([TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)])
        return contextlib.closing(consumer)

    def messages(self, topic):
        """All that is committed."""
        found = []
        with self.consumer(topic) as consumer:
            ends = consumer.end_offsets(list(consumer.assignment()))
            while any(consumer.position(partition) < end for partition, end in ends.items()):
                found += [
                    message for each in consumer.poll(100, 10_000).values() for message in each
                ]
        return found

    def events(self):
        found = defaultdict(list)
        for message in self.messages(self.output):
            found[message.key.decode()].append(json.loads(message.value))
        return found
