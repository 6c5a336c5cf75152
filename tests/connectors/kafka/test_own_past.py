"""--history with a duration: the topic's past and then its present give one unbroken run."""

import json
import math
import threading
import time
from collections import defaultdict

import pytest
from runs import ListSink

import copstream
from copstream.connectors.kafka import partition
from copstream.connectors.kafka import topics as topics_module
from copstream.runtime.pipelines.mining import MiningPipeline

SETTINGS = {"alerts": "above:70", "emit": "keypoint,resolved"}
KEYS = "abcdef"


def values(start, end):
    """Three of the keys are above the level at 60."""
    return [
        (key, round(60 + 30 * math.sin(n / 3 + number), 2))
        for n in range(start, end)
        for number, key in enumerate(KEYS)
    ]


def essence(events):
    found = defaultdict(list)
    for each in events:
        found[each.key].append((each.type, each.index))
    return found


def unbroken(sent, cut):
    """What one miner gives after `cut` values, after the alert that is then open."""
    events = []
    for key, series in sent.items():
        miner = copstream.Miner(**SETTINGS, key=key)
        past = [each for each in miner.extend(series[:cut]) if each.type != "keypoint"]
        events += [each for each in past[-1:] if each.type == "alert"]
        events += miner.extend(series[cut:])
    return essence(events)


@pytest.mark.long
@pytest.mark.parametrize("saving", ["none", "state", "group", "group that dies"])
def test_history_and_then_live_is_one_unbroken_run(topics, tmp_path, monkeypatch, saving):
    long_ago = int(time.time() - 7200) * 1000
    for key in KEYS:
        topics.producer.send(topics.input, b'{"value": 99}', key.encode(), timestamp_ms=long_ago)
    topics.send(values(0, 60))
    options = SETTINGS | {"history": "1h"}
    options |= {"none": {}, "state": {"state": tmp_path}}.get(saving, {"group": topics.group})
    source, sink, stop = topics.url(topics.input), ListSink(), threading.Event()
    poll, process = topics_module.TopicSource.poll, MiningPipeline.process
    learned = []

    def poll_after_live_values(self):
        if len(topics.sent["a"]) == 60:
            topics.send(values(60, 90))
        batches = poll(self)
        if saving != "none" and not stop.is_set():  # history is then cut short in each partition
            batches = {place: each.part(0, 7) for place, each in batches.items()}
            self.drop_reader() if batches else None
        return batches

    def process_and_stop(self, batch):
        yield from process(self, batch)
        learned.extend(batch.places if batch.is_history else ())
        is_over = sum(map(len, essence(sink.events).values())) >= wanted
        if is_over or (saving != "none" and len(learned) > 40):
            stop.set()

    monkeypatch.setattr(topics_module.TopicSource, "poll", poll_after_live_values)
    monkeypatch.setattr(MiningPipeline, "process", process_and_stop)
    if saving == "group that dies":  # it leaves no last snapshot, so the next owner must replay
        plan = partition.Partition.plan
        monkeypatch.setattr(partition.Partition, "plan", lambda *given: plan(*given[:-1], False))
        monkeypatch.setattr("copstream.connectors.kafka.worker._COMMIT_WITHIN", 0.0)
    sent = {key: [value for k, value in values(0, 90) if k == key] for key in KEYS}
    expected = unbroken(sent, 60)
    wanted = sum(map(len, expected.values()))
    copstream.run(source, sink, stop=stop, **options)
    monkeypatch.undo()
    if saving != "none":
        assert not sink.events
        assert len(learned) < 60 * len(KEYS)
        assert copstream.run(source, sink, stop_at_end=True, **options).used == 30 * len(KEYS)
        topics.send(values(90, 100))
        copstream.run(source, sink, stop_at_end=True, **options)
    assert essence(sink.events) == unbroken(topics.sent, 60)
    assert len({(each.key, each.seq) for each in sink.events}) == len(sink.events)


@pytest.mark.long
def test_open_trouble_alerts_though_no_message_follows(topics):
    topics.send([("a", 1), ("a", 80), ("b", 80), *[("b", 1)] * 50])
    url = topics.url
    options = SETTINGS | {"history": "1h", "group": topics.group, "stop_at_end": True}
    copstream.run(url(topics.input), url(topics.output), **options)
    events = [json.loads(each.value) for each in topics.messages(topics.output)]
    assert [(each["key"], each["type"]) for each in events] == [("a", "alert")]


def test_the_end_of_history_is_saved_before_a_message_is_read(one, tmp_path, monkeypatch):
    one.send([("a", 1)])
    options = {"history": "1h", "state": tmp_path, "stop_at_end": True}
    with monkeypatch.context() as patch:
        patch.setattr(topics_module.TopicSource, "poll", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            copstream.run(one.url(one.input), **options)
    one.send([("a", 2)])
    assert copstream.run(one.url(one.input), **options).used == 1


@pytest.mark.parametrize("flag", [{"from_latest": True}, {"from_time": "1h"}])
def test_one_flag_says_where_to_start(flag):
    with pytest.raises(copstream.SettingsError, match="drop --from-"):
        copstream.run("kafka://127.0.0.1:9092/none", history="1d", **flag)
