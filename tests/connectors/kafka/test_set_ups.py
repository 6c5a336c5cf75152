"""Set-ups that could lose or misread messages without a word."""

import json
import signal
import time
import urllib.request

import pytest
from cases import walk
from command import EVERY_VALUE, copstream, free_port, read_line, running, wait_for
from kafka import OffsetAndMetadata, TopicPartition
from kafka.admin import ConfigResource

ALL = *EVERY_VALUE, "--stop-at-end"


def values(topics, key="k"):
    return [event["value"] for event in topics.events()[key]]


def saved_run(topics, kind, folder, *flags):
    if kind == "group":
        return topics.worker(*flags)
    sink = topics.url(topics.output)
    return "run", topics.url(topics.input), "--state", folder / "state", "--sink", sink, *flags


def test_a_state_topic_that_expires_is_refused_and_so_is_one_that_has(one):
    one.make(one.state, 2, **{"cleanup.policy": "delete"})
    assert "--add-config cleanup.policy=compact" in copstream(*one.worker(*ALL), status=1).err

    def keep(policy):
        one.admin.alter_configs([ConfigResource("TOPIC", one.state, {"cleanup.policy": policy})])
        time.sleep(0.5)

    keep("compact")
    one.send([("k", 1)])
    copstream(*one.worker(*ALL))
    keep("delete")
    one.admin.delete_records({TopicPartition(one.state, 1): -1})
    keep("compact")
    one.send([("k", 2)])
    assert "has lost the state" in copstream(*one.worker(*ALL), status=1).err
    copstream(*one.worker(*ALL, "--accept-loss"))
    assert len({event["seq"] for event in one.events()["k"]}) == 2


@pytest.mark.parametrize("kind", ["group", "state"])
def test_from_latest_skips_only_what_came_before_the_first_start(one, kind, tmp_path):
    command = saved_run(one, kind, tmp_path, *ALL, "--from-latest")
    one.send([("k", 1)])
    copstream(*command)
    one.admin.create_partitions({one.input: 2})
    one.producer.send(one.input, b"2", b"k", partition=0).get()
    copstream("feed", "-", one.url(one.input), "--key", "k", stdin="k,value\nd,3\ne,4\n")
    copstream(*command)
    assert [values(one, key) for key in "kde"] == [[2], [3], [4]]
    assert {message.partition for message in one.messages(one.input)[1:]} == {0, 1}


def test_a_start_time(one):
    now = int(time.time() * 1000)
    for value, hours in (1, 9), (2, 5), (3, 1):
        one.producer.send(one.input, b"%d" % value, b"k", timestamp_ms=now - hours * 3600_000).get()
    for start, expected in ("6h", [2, 3]), ("2001-01-01", [1, 2, 3]), ("2200-01-01T00:00Z", []):
        events = copstream("run", one.url(one.input), *ALL, "--from-time", start).events
        assert [event["value"] for event in events] == expected
    assert "how long ago" in copstream("run", one.url(one.input), "--from-time", "x", status=2).err


def test_retention_that_overtakes_a_worker_is_told_and_a_crash_then_does_no_harm(one):
    with running(*one.worker(*EVERY_VALUE)) as worker:
        one.send([("k", 1)])
        wait_for(lambda: values(one))
        worker.send_signal(signal.SIGSTOP)
        time.sleep(0.5)  # until its last fetch has been answered
        one.send([("k", 2), ("k", 3), ("k", 4)])
        one.admin.delete_records({TopicPartition(one.input, 0): 3})
        worker.send_signal(signal.SIGCONT)
        wait_for(lambda: "deleted offsets 1 to 2 unread" in read_line(worker.stderr))
        wait_for(lambda: values(one) == [1, 4])
    one.send([("k", 5)])
    copstream(*one.worker(*ALL))
    assert [(e["seq"], e["value"]) for e in one.events()["k"]] == [(0, 1), (1, 4), (2, 5)]


def test_a_replay_that_compaction_has_thinned_is_noticed(one):
    compact = {"cleanup.policy": "compact"}
    one.admin.alter_configs([ConfigResource("TOPIC", one.input, compact)])
    one.send([("k", 1)])
    assert "is compacted" in copstream(*one.worker(*ALL)).err
    one.send([("k", 2), ("k", 3)])
    # As after a crash, and a commit that had seen three messages where two are left.
    commit = {TopicPartition(one.input, 0): OffsetAndMetadata(3, "copstream 0 3 x", -1)}
    one.admin.alter_group_offsets(one.group, commit)
    assert "compaction has removed" in copstream(*one.worker(*ALL), status=1).err


@pytest.mark.parametrize("kind", ["group", "state"])
def test_a_topic_that_was_made_again_is_noticed(one, kind, tmp_path):
    command = saved_run(one, kind, tmp_path, *ALL)
    one.send([("k", 1)])
    copstream(*command)
    one.admin.delete_topics([one.input])
    wait_for(lambda: one.input not in one.admin.list_topics())
    copstream(
        "feed",
        "-",
        one.url(one.input),
        "--key",
        "k",
        "--partitions",
        1,
        stdin="k,value\nk,2\nk,3\n",
    )
    assert "has been replaced" in copstream(*command, status=1).err
    copstream(*command, "--accept-loss")
    copstream(*command)
    assert values(one) == [1, 2, 3]
    assert len({event["seq"] for event in one.events()["k"]}) == 3


@pytest.mark.parametrize("kind", ["group", "state"])
def test_a_wrong_flag_at_the_start_can_be_mended(one, kind, tmp_path):
    one.send([("k", 1), ("k", 2)])
    wrong = copstream(*saved_run(one, kind, tmp_path, *ALL, "--value", "valeu"), status=1)
    assert "no usable values" in wrong.err
    copstream(*saved_run(one, kind, tmp_path, *ALL, "--value", "value"))
    assert values(one) == [1, 2]


def test_offsets_that_were_set_back_are_told_of(one):
    one.send([("k", 1), ("k", 2)])
    copstream(*one.worker(*ALL))
    one.admin.alter_group_offsets(
        one.group, {TopicPartition(one.input, 0): OffsetAndMetadata(0, "", -1)}
    )
    assert "was set back to 0" in copstream(*one.worker(*ALL)).err
    assert values(one) == [1, 2]


def test_what_a_row_held_before_a_change_is_no_value(one):
    changes = [("c", None, 1), ("u", 1, 2), ("d", 2, None), ("c", None, 3)]
    for op, *prices in changes:
        before, after = (price and {"id": 7, "price": price} for price in prices)
        change = {"before": before, "after": after, "op": op, "source": {"lsn": 5}}
        for key, message in (b"a", change), (b"b", {"schema": {}, "payload": change}):
            one.producer.send(one.input, json.dumps(message).encode(), key).get()
    result = copstream("run", one.url(one.input), *ALL)
    assert [event["value"] for event in result.events] == [1, 1, 2, 2, 3, 3]
    assert "filtered 2 + rejected 0" in result.err


@pytest.mark.parametrize("kind", ["group", "state"])
def test_several_topics_keep_their_series_apart(one, kind, tmp_path):
    other = one.input + ".2"
    one.make(other, 2)
    for value in 1, 2:
        one.send([("k", value)])
        one.producer.send(other, b"%d0" % value, b"k").get()
        copstream(*saved_run(one, kind, tmp_path, *ALL, one.url(other)))
    assert [values(one, f"{topic}/k") for topic in (one.input, other)] == [[1, 2], [10, 20]]


def test_alerts_by_the_clock_cost_little_and_are_not_repeated(one):
    one.producer.send(
        one.input, json.dumps([{"value": v} for v in walk(1, 20_000)]).encode(), b"big"
    )
    command = one.worker("--emit", "resolved", "--alert", "s*=stale:1s")
    with running(*command):
        for number in range(4):
            one.send([(f"s{number}", 1)])
            wait_for(lambda number=number: one.events()[f"s{number}"])
    sizes = [len(message.value or b"") for message in one.messages(one.state) if message.partition]
    assert sum(sizes) < 2.5 * max(sizes)
    with running(*command):
        one.send([("s0", 2)])
        wait_for(lambda: len(one.events()["s0"]) == 3)
    found = {key: [event["seq"] for event in events] for key, events in one.events().items()}
    assert found == {"s0": [0, 1, 2], "s1": [0], "s2": [0], "s3": [0]}


def test_a_forgotten_series_comes_back_with_new_numbers_after_a_crash(one):
    flags = *EVERY_VALUE[:-1], "keypoint,cops", "--idle", "1s"
    with running(*one.worker(*flags)):
        one.send([("k", 1)])
        wait_for(lambda: any(event.get("full") for event in one.events()["k"][1:]))
    one.send([("k", 2)])
    copstream(*one.worker(*flags, "--stop-at-end"))
    events = one.events()["k"]
    assert [event["seq"] for event in events] == list(range(len(events)))
    assert [(e["index"], e["value"]) for e in events if "value" in e] == [(0, 1), (0, 2)]


def test_lag_is_a_metric_and_is_seen_by_other_tools(one, tmp_path):
    port, folder = free_port(), tmp_path / one.group
    one.send([("k", 1), ("k", 2)])
    with running("run", one.url(one.input), "--state", folder, "--serve", port):
        group = f"copstream:{one.group}"
        [done] = wait_for(
            lambda: [o for o in one.admin.list_group_offsets(group)[group].values() if o.offset]
        )
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as page:
            assert (
                b'copstream_kafka_lag{partition="0",topic="%s"}' % one.input.encode() in page.read()
            )
    assert done.offset == 2


def test_client_options(one):
    def said(option, status):
        return copstream(
            "run", one.url(one.input), "--stop-at-end", "--kafka-option", option, status=status
        ).err

    said("fetch.max.wait.ms=20", 0)
    assert "could be lost" in said("acks=1", 2)
    assert "no.such" in said("no.such=1", 2)
    assert "hunter2" not in said("sasl.password=hunter2", 2) + said("hunter2 !", 2)
    alone = {"COPSTREAM_KAFKA_MECHANISM": "PLAIN"}
    assert "USERNAME is not" in copstream("run", one.url(one.input), env=alone, status=2).err


def test_both_clients_put_a_key_on_the_same_partition(topics):
    rows = "k,value\n" + "".join(f"key{n},1\n" for n in range(20))
    for client in "kafka-python", "confluent-kafka":
        env = {"COPSTREAM_KAFKA_CLIENT": client}
        copstream("feed", "-", topics.url(topics.input), "--key", "k", stdin=rows, env=env)
        copstream("feed", "-", topics.url(topics.input), stdin="1\n2\n3\n4\n", env=env)
    assert len({(m.key or b"", m.partition) for m in topics.messages(topics.input)}) == 21
