"""A quick trial on three brokers. `make trials` has every fault."""

import contextlib
import shutil

import broker
import pytest
from command import copstream, read_line, running, wait_for
from kafka.admin import ConfigResource
from real import absent
from trial import Brokers, Trial


@pytest.fixture
def brokers(tmp_path):
    if not broker.LIBS.exists() or not shutil.which("java"):
        absent("Kafka has not been fetched; `make broker` does that")
    with contextlib.closing(Brokers(tmp_path)) as brokers:
        yield brokers


def test_commits_go_on_and_the_events_equal_a_replay(brokers, tmp_path):
    with Trial(brokers, tmp_path) as trial:
        topics = trial.topics
        trial.moved_leaders()
        trial.added_partitions()
        trial.finish()
        [state] = topics.admin.describe_topics([topics.state])
        assert {len(part["replica_nodes"]) for part in state["partitions"]} == {3}

        strict = {"min.insync.replicas": "3"}
        topics.admin.alter_configs([ConfigResource("TOPIC", topics.output, strict)])
        brokers.processes[0].terminate()
        brokers.processes[0].wait(60)
        copstream("feed", "-", topics.url(topics.input), stdin="1\n2\n")
        sink = topics.url(topics.output)
        with running("run", "-", "--sink", sink, "--emit", "keypoint") as process:
            process.stdin.write(b"1\n")
            wait_for(lambda: "too few in-sync replicas: 2" in read_line(process.stderr, 60))
            process.terminate()
            process.wait(30)
