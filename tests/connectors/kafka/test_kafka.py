"""On the broker of `make broker`."""

import json
import random
import signal
import time

import numpy as np
from cases import walk
from command import EVERY_VALUE, copstream, free_port, lines, read_line, running, wait_for
from kafka import KafkaProducer, TopicPartition


def test_feed_and_run_give_the_files_events_and_resume(topics, tmp_path):
    path = tmp_path / "in.csv"
    rows = [f"{10**9 + n},{'xyz'[n % 3]},{value}" for n, value in enumerate(walk(1, 900))]
    sinks = ("--sink", topics.url(topics.output), "--prefix", "1,3,2")
    for part in rows[:500], rows[500:]:
        path.write_text(lines(["time,k,value", *part]))
        copstream("feed", path, topics.url("new-" + topics.input), "--key", "k")
        copstream(
            "run",
            topics.url("new-" + topics.input),
            *sinks,
            "--stop-at-end",
            "--state",
            tmp_path / "state",
        )
    path.write_text(lines(["time,k,value", *rows]))
    events = copstream(
        "run", path, "--key", "k", "--prefix", "1,3,2", "--state", tmp_path / "other"
    ).events
    assert topics.events() == {key: [e for e in events if e["key"] == key] for key in "xyz"}


def test_nothing_in_the_input_stalls_a_partition(topics):
    transactional = KafkaProducer(bootstrap_servers=topics.server, transactional_id=topics.group)
    transactional.init_transactions()

    def transaction(value, commit):
        transactional.begin_transaction()
        transactional.send(topics.input, value, b"k")
        transactional.flush()
        transactional.commit_transaction() if commit else transactional.abort_transaction()

    bad = [
        b"\xff\xfe",
        b"",
        b"{",
        b'{"value": "x"}',
        b"[" * 999,
        b'{"time": "01/02/2024", "value": 1}',
    ]
    for value in b"1", None, *bad, b'{"value": null}':
        topics.producer.send(topics.input, value, b"k")
    topics.producer.flush()
    noise = random.Random(0).randbytes(1_000_000)
    topics.producer.send(topics.input, noise, b"k").get()
    topics.producer.send(topics.input, b"5", noise).get()
    transaction(b"666", commit=False)
    transaction(b"2", commit=True)
    transaction(b"666", commit=False)
    transactional.close()
    result = copstream(
        *topics.worker(*EVERY_VALUE, "--stop-at-end", "--rejects", topics.url(topics.rejects))
    )
    assert [event["value"] for event in topics.events()["k"]] == [1, 2]
    assert "read 12 = used 2 + missing 1 + filtered 1 + rejected 8" in result.err
    letters = [json.loads(message.value) for message in topics.messages(topics.rejects)]
    assert {letter["place"].split()[-1] for letter in letters} >= set("2345679")
    assert len(letters) == 8
    alone = copstream("run", topics.url(topics.input), *EVERY_VALUE, "--stop-at-end")
    assert alone.events == topics.events()["k"]


def test_a_state_above_a_megabyte_is_saved_and_restored(topics):
    rng = random.Random(0)
    settings = (
        "--prefix",
        "1,3,2,5,4,7,6",
        "--keypoints",
        "none",
        "--window",
        "all",
        "--emit",
        "cops",
    )
    values = [rng.random() for _ in range(150_000)]
    for start in range(0, len(values), 1000):  # as arrays, which keeps the test quick
        batch = json.dumps([{"value": value} for value in values[start : start + 1000]])
        topics.producer.send(topics.input, batch.encode(), b"k")
    topics.sent["k"] += values
    topics.producer.flush()
    copstream(*topics.worker(*settings, "--minsup", 2, "--stop-at-end"))
    chunks = {m.key: m.value for m in topics.messages(topics.state) if m.partition}
    assert sum(len(chunk or b"") for chunk in chunks.values()) > 1_000_000
    [partition] = {message.partition for message in topics.messages(topics.input)}
    topics.admin.delete_records({TopicPartition(topics.input, partition): 150})
    topics.send(("k", value) for value in [1, 3, 2, 5, 4, 7, 6, 8] * 3)
    copstream(*topics.worker(*settings, "--minsup", 2, "--stop-at-end"))
    assert topics.events() == topics.expected(
        prefix="1,3,2,5,4,7,6", keypoints="none", window="all", emit="cops", minsup=2
    )


def test_quiet_input_is_committed_and_a_replay_that_is_gone_is_an_error(topics):
    def committed_within_two_seconds(value):
        topics.send([("k", value)])
        time.sleep(2)
        return len(topics.events()["k"]) == len(topics.sent["k"])

    with running(*topics.worker(*EVERY_VALUE)):
        for count in 1, 2, 3:
            topics.send([("k", count)])
            wait_for(lambda count=count: len(topics.events()["k"]) == count)
        assert any(map(committed_within_two_seconds, range(3)))  # a busy machine may spoil a try
    [partition] = {message.partition for message in topics.messages(topics.input)}
    topics.admin.delete_records({TopicPartition(topics.input, partition): 3})
    refusal = copstream(*topics.worker(*EVERY_VALUE), status=1).err
    assert "the broker has deleted. Give --accept-loss" in refusal
    topics.send([("k", 99)])
    copstream(*topics.worker(*EVERY_VALUE, "--accept-loss", "--stop-at-end"))
    events = topics.events()["k"]
    assert [event["value"] for event in events] == topics.sent["k"]
    assert events[-1]["seq"] > events[-2]["seq"]


def test_a_key_on_two_partitions_is_reported_across_workers(topics):
    topics.producer.send(topics.input, b"1", b"k", partition=0).get()
    copstream(*topics.worker("--stop-at-end"))
    with running(*topics.worker()) as worker:
        topics.producer.send(topics.input, b"2", b"k", partition=3).get()
        wait_for(lambda: "the key 'k' comes on two partitions" in read_line(worker.stderr))
        worker.send_signal(signal.SIGTERM)
        assert worker.wait(30) == 0
    assert "two partitions" in copstream("run", topics.url(topics.input), "--stop-at-end").err


def test_a_wrong_start_is_a_clear_error(topics):
    assert "there is no topic nothing" in copstream("run", topics.url("nothing"), status=1).err
    assert (
        "cannot reach kafka://"
        in copstream("run", f"kafka://127.0.0.1:{free_port()}/t", status=1).err
    )
    source = topics.url(topics.input)
    assert "cannot be a sink too" in copstream("run", source, "--sink", source, status=2).err
    topics.send([("k", 1)])
    copstream(*topics.worker("--stop-at-end"))
    assert "minsup was 10 and is now 3" in copstream(*topics.worker("--minsup", 3), status=1).err


def test_compressed_messages_are_read(topics):
    for codec in "gzip", "lz4", "snappy", "zstd":
        producer = KafkaProducer(bootstrap_servers=topics.server, compression_type=codec)
        producer.send(topics.input, b"7" + b" " * 500, b"k").get()
        producer.close()
    assert "used 4" in copstream("run", topics.url(topics.input), "--stop-at-end").err


def test_an_event_above_a_megabyte_reaches_the_topic(topics):
    batch = [{"value": value} for value in walk(1, 6000)]
    topics.producer.send(topics.input, json.dumps(batch).encode(), b"k").get()
    flags = ("--keypoints", "none", "--emit", "cops", "--minsup", 1, "--max-length", 14)
    copstream(*topics.worker(*flags, "--full", "--every", 5000, "--stop-at-end"))
    assert max(len(message.value) for message in topics.messages(topics.output)) > 1_200_000


def test_shapes_bars_and_the_automatic_swing_survive_a_change_of_worker(topics):
    flags = "--shape", "double-top", "--bars", 3, "--min-swing", "auto:1"
    values = walk(1, 3000)
    for part in values[:1000], values[1000:]:
        topics.send(("k", value) for value in part)
        copstream(*topics.worker(*flags, "--stop-at-end"))
    expected = topics.expected(shape="double-top", bars=3, min_swing="auto:1")
    assert topics.events() == expected != {}


def test_rules_change_after_a_crash_with_no_event_lost_or_doubled(topics):
    flags = *EVERY_VALUE[:-1], "keypoint,resolved"
    with running(*topics.worker(*flags, "--alert", "above:80")):
        for count, value in enumerate([70, 85, 85], 1):  # the last two are in no snapshot
            topics.send([("k", value)])
            wait_for(lambda least=count: len(topics.events()["k"]) >= least + (least > 1))
    topics.send([("k", 95)])
    copstream(*topics.worker(*flags, "--alert", "above:90", "--stop-at-end"))
    events = topics.events()["k"]
    assert [event["seq"] for event in events] == list(range(7))
    old, ended, new = (event for event in events if event["type"] != "keypoint")
    assert (ended["incident"], new["level"]) == (old["incident"], 90)
    assert old["time"] < new["time"]


def test_no_data_is_about_all_partitions(topics):
    with running(*topics.worker("--emit", "resolved", "--alert", "no-data:1s")):
        [alert] = wait_for(lambda: topics.events()[""])
        topics.send([("k", 1)])
        wait_for(lambda: topics.events()[""][1:])
    assert topics.events()[""][1]["incident"] == alert["incident"]


def test_together_survives_a_change_of_worker(topics):
    flags = "--value", "*", "--alert", "together", "--emit", "resolved", "--stop-at-end"
    first, second = np.diff([walk(1, 701), walk(2, 701)]).tolist()
    for part in range(520), range(520, 700):
        for row in part:
            record = {"a": first[row], "b": second[row] + 8 * (500 < row < 550)}
            topics.producer.send(topics.input, json.dumps(record).encode(), b"rig")
        topics.producer.flush()
        copstream(*topics.worker(*flags))
    alert, resolved = topics.events()["rig"]
    assert (alert["fields"], resolved["incident"]) == (["b"], alert["incident"])
    assert 500 < alert["index"] < 520 < resolved["index"]


def test_ids_and_the_chosen_field_survive_a_change_of_worker(topics):
    first = [{"id": 1, "watts": 5}, {"id": 2, "watts": 6}]
    for messages in first, [{"id": 3, "volts": 230}, first[1], {"id": 4, "watts": 7, "volts": 9}]:
        for message in messages:
            topics.producer.send(topics.input, json.dumps(message).encode(), b"k").get()
        copstream(*topics.worker(*EVERY_VALUE, "--id", "id", "--stop-at-end"))
    assert [event["value"] for event in topics.events()["k"]] == [5, 6, 7]
    assert (
        "--value watts"
        in copstream("inspect", topics.url(topics.input), "--id", "id", "--wait", "3s").out
    )
