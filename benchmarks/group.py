"""Kafka.

One broker (`make broker`), the producer and the workers share the machine. The topics have 4
partitions and 1,000 keys, the messages are JSON ticks of random walks, and the workers run with
`--group`, the prefix 1,3,2,5,4,6 and the default events, into a topic. Rates are taken from the
first message to the last commit, so start-up is not counted. Latency runs from the send of a tick
to the committed read of its event, at 200 ticks a second that each make one. Takeover runs from
the `kill -9` of one of two workers until events come from all partitions again. The client is
kafka-python unless a row says otherwise.
"""

import contextlib
import json
import os
import subprocess
import threading
import time

import broker
import numpy as np
from harness import COMMAND, PREFIX, Figure, UnavailableError, figures, walk
from kafka import KafkaConsumer
from topics import Topics

from copstream.app.run import Run
from copstream.connectors.kafka.clients.port import POLL
from copstream.runtime.options import make_options

MESSAGES, KEYS = 400_000, 1000


def bare_rate(topics):
    options = {
        "auto_offset_reset": "earliest",
        "isolation_level": "read_committed",
        "max_poll_records": POLL,
    }
    count, start = 0, None
    with contextlib.closing(
        KafkaConsumer(topics.input, bootstrap_servers=topics.server, **options)
    ) as consumer:
        while count < MESSAGES:
            for messages in consumer.poll(100).values():
                start = start or time.perf_counter()
                count += len([json.loads(message.value) for message in messages])
        return count / (time.perf_counter() - start)


def worker_rate(topics, group, client):
    """Messages a second, and a second of processor time."""
    os.environ["COPSTREAM_KAFKA_CLIENT"] = client
    options, started = make_options(prefix=PREFIX, group=group, stop_at_end=True), []
    source, sinks = topics.url(topics.input), [topics.url(topics.output)]
    with Run(source, sinks, options, threading.Event()) as run:

        def start_the_clock(loop):
            if loop.summary.read and not started:
                started.extend([time.perf_counter(), time.process_time(), loop.summary.read])

        run.loop.watchers.append(start_the_clock)
        run.loop.run()
        count = run.summary.read - started[2]
        return count / (time.perf_counter() - started[0]), count / (
            time.process_time() - started[1]
        )


def throughput(topics):
    for number, value in enumerate(walk(MESSAGES).reshape(KEYS, -1).T.ravel()):
        tick = {"time": 1_700_000_000_000 + number, "price": round(1000 + value, 2)}
        topics.producer.send(topics.input, json.dumps(tick).encode(), b"S%04d" % (number % KEYS))
        if number % 20_000 == 0:
            topics.producer.flush()
    topics.producer.flush()
    rates = [
        (
            bare_rate(topics),
            *worker_rate(topics, f"{topics.group}{suffix}-c", "confluent-kafka"),
            *worker_rate(topics, topics.group + suffix, "kafka-python"),
        )
        for suffix in ("", "-2", "-3", "-4")
    ]
    bare, _, fast_work, ours, work = np.max(rates, 0)
    yield Figure(
        "Messages for a worker's processor time, confluent-kafka over kafka-python",
        fast_work / work,
        f"{1e6 / fast_work:.1f} µs against {1e6 / work:.1f} µs a message",
        at_least=1.7,
    )
    yield Figure(
        "A worker's rate over a bare consumer's",
        ours / bare,
        f"{ours:,.0f} against {bare:,.0f} messages a second",
        at_least=0.7,
    )
    state, read = (
        sum(len(m.key) + len(m.value or b"") for m in topics.messages(t))
        for t in (topics.state, topics.input)
    )
    yield Figure(
        "The state topic's bytes over the input's",
        state / read,
        f"{state / 1e6:.1f} MB against {read / 1e6:.1f} MB, before compaction",
        at_most=2,
    )


def liveness(topics):
    command = [COMMAND, *topics.worker("--keypoints", "none", "--emit", "keypoint")]
    workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
    done, seen = threading.Event(), []

    def tick():
        number = 0
        while not done.wait(0.005):
            topics.send([(f"S{(number := number + 1) % KEYS}", time.time())], flush=False)

    def listen(seconds):
        end = time.time() + seconds
        while time.time() < end:
            for messages in consumer.poll(10).values():
                seen.extend((json.loads(m.value)["value"], time.time()) for m in messages)

    threading.Thread(target=tick, daemon=True).start()
    try:
        with topics.consumer(topics.output) as consumer:
            listen(8)
            steady = time.time()
            listen(10)
            workers[0].kill()
            killed = time.time()
            listen(14)
    finally:
        done.set()
        for worker in workers:
            worker.kill()
            worker.wait()
    delays = [1000 * (read - sent) for sent, read in seen if steady < sent < killed - 1]
    for share in 50, 99:
        yield Figure(
            f"Latency, p{share}, in ms", np.percentile(delays, share), f"{len(delays):,} ticks"
        )
    takeover = max(read for sent, read in seen if sent < killed + 1) - killed
    yield Figure("Takeover, in seconds", takeover, "of which 6 are the group's session time-out")


def report():
    if not broker.own_process():
        raise UnavailableError("no Kafka is running; `make broker` starts one")
    found = []
    for measure in throughput, liveness:
        with contextlib.closing(Topics(9092)) as topics:
            found += measure(topics)
    del os.environ["COPSTREAM_KAFKA_CLIENT"]
    return figures(found)
