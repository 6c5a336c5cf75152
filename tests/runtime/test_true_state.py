"""Whatever befalls a run, its incidents are a plain model's, and each pager ends up with them."""

import contextlib
import json
import math
import random
import shutil
import sqlite3
import threading
from datetime import UTC, datetime
from pathlib import Path

import pytest
from command import lines
from incident_model import Model
from runs import ListSink, events_of

import copstream
from copstream.app.run import Run
from copstream.runtime import loop
from copstream.runtime.delivery import delivery, sender
from copstream.runtime.delivery.transport import Receipt, Transport, UnavailableError
from copstream.runtime.options import make_options

START = 1_700_000_000
MUTED = range(START + 1200, START + 2400)
BAD = [None, "n/a", "ERR", math.inf, "absent"]


@pytest.fixture(autouse=True)
def _no_waiting(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(delivery, "_GRACE", 0.0)
    monkeypatch.setattr(sender, "_LONGEST_BACKOFF", 0.005)
    monkeypatch.setattr(loop, "_TURN", -1.0)
    monkeypatch.setattr(loop, "_WORK_TO_COMMIT", 0)


class Pager(Transport):
    """Knows an incident by its id, as PagerDuty does."""

    tracks_incidents = True
    types = frozenset(["alert", "resolved"])
    batch = 3

    def __init__(self, name):
        self.name, self.is_down, self.got, self.open = name, False, [], {}

    def send(self, events):
        if self.is_down:
            raise UnavailableError("it is down")
        for event in map(json.loads, events):
            self.got.append(event)
            self.open[event["incident"]] = event["key"], event["name"]
            if event["type"] == "resolved":
                del self.open[event["incident"]]
        return Receipt(range(len(events)))

    def sink(self):
        return sender.Sender(self, self.name, math.inf)


def draw_rules(rng, devices):
    """Every rule that a case may have."""
    rules = []
    for name in "rst":
        level = rng.choice([78, 80, 84])
        options = {
            "for": rng.choice([None, None, 2, "120s"]),
            "clear": rng.choice([None, level - 5]),
            "clear-for": rng.choice([None, 1, 3, "120s"]),
            "remind": rng.choice([None, 4]),
            "per": rng.choice([None, "device"]) if devices else None,
        }
        given = {key: value for key, value in options.items() if value}
        rules.append({"name": name, "rule": f"above:{level}:1"} | given)
    return rules


def draw_stretches(rng, count=8):
    """Lists of records, each a time, a device and its fields."""
    time, is_hot = START, {}
    for number in range(count):
        records = []
        for _ in range(rng.randint(8, 14)):
            time += 60
            for device in "pq":
                fields = {}
                for name in "ab":
                    hot = is_hot[device, name] = is_hot.get((device, name), 0) ^ (
                        rng.random() < 0.2
                    )
                    fields[name] = rng.choice([77, 79, 81, 85] if hot else [60, 65, 70, 74])
                if number and rng.random() < 0.2:
                    fields[rng.choice("ab")] = rng.choice(BAD)
                records.append((time, device, fields))
                if rng.random() < 0.01:
                    records.append((time + 10**9, device, {"a": rng.choice([60, 99])}))
        yield records
        time += rng.choice([0, 0, 0, 300, 7200, -600, -86_400])


def feed(model, records):
    for time, device, fields in records:
        model.take(time, device, {n: value for n, value in fields.items() if value not in BAD})


def options_with(rules):
    start, end = (datetime.fromtimestamp(time, UTC) for time in (MUTED.start, MUTED.stop))
    mute = {"from": start, "until": end}
    given = {"emit": "resolved", "keypoints": "none", "on_error": "skip", "state": "state"}
    return given | {"alerts": rules, "mute": mute}


def distinct(events):
    first = {}
    for event in events:
        assert first.setdefault((event.key, event.seq), event) == event
    return list(first.values())


def check_incidents(events, model):
    """Returns those that are open."""
    told, opened, is_open = {}, set(), {}
    for event in distinct(events):
        place, time = (event.key, event.name), datetime.fromisoformat(event.time).timestamp()
        if event.type == "resolved":
            assert is_open.pop(event.incident) == place
            time = None if "changed or removed" in event.message else time
        elif event.reminder:
            assert is_open[event.incident] == place
            continue
        else:
            assert event.incident not in opened
            opened.add(event.incident)
            is_open[event.incident] = place
        told.setdefault(place, []).append((event.type, time))
    assert told == model.told != {}
    return is_open


def some_of(rng, pagers):
    """The first is always there. The others come and go, and any may be down."""
    for pager in pagers:
        pager.is_down = rng.random() < 0.3
    return [pager.sink() for pager in pagers if pager is pagers[0] or rng.random() < 0.5]


def as_json(time, device, fields):
    given = {name: value for name, value in fields.items() if value != "absent"}
    return json.dumps({"time": time, "device": device} | given).replace("Infinity", "1e999")


@pytest.mark.parametrize("seed", range(5))
def test_a_file_with_bad_fields_and_clocks_across_restarts(seed):
    rng = random.Random(seed)
    rules, model, log = draw_rules(rng, True), Model(MUTED), ListSink()
    pagers, checkpoint = [Pager(name) for name in "xyz"], Path("state/checkpoint")

    def run(sinks, is_stopped):
        """A run that is stopped does not wait for a pager that is down."""
        with pytest.MonkeyPatch.context() as patch:
            if is_stopped:
                patch.setattr(delivery.Delivery, "drain", lambda *_, **__: None)
            fields = {"key": "device", "value": ["a", "b"]}
            copstream.run("in.jsonl", [log, *sinks], **fields, **options_with(model.rules))

    for records in draw_stretches(rng):
        model.change(rng.sample(rules, rng.randint(2, 3)))
        feed(model, records)
        with Path("in.jsonl").open("a") as file:
            file.write(lines(as_json(*record) for record in records))
        before = checkpoint.exists() and checkpoint.read_bytes()
        run(some_of(rng, pagers), True)
        if before and rng.random() < 0.3:  # as a kill just before the checkpoint leaves it
            checkpoint.write_bytes(before)
            run(some_of(rng, pagers), True)
    for pager in pagers:
        pager.is_down = False
    run([pager.sink() for pager in pagers], False)
    is_open = check_incidents(log.events, model)
    assert [pager.open for pager in pagers] == [is_open] * 3


class KillError(Exception):
    pass


class Plant(copstream.Source):
    """Acts out steps. A kill loses what followed the last commit, unless it `can_replay`."""

    ends_series = False

    def __init__(self, steps, can_replay):
        self.steps, self.can_replay = steps, can_replay
        self.next = self.committed = 0
        self.within, self.is_over = math.inf, False

    def commit_within(self):
        return self.within

    def commit(self):
        self.committed = self.next

    def read(self, position):
        self.next = self.committed
        while self.next < len(self.steps):
            kind, what = self.steps[self.next]
            self.next += 1
            self.within = 0 if kind in ("reload", "commit") else math.inf
            rows = []
            if kind == "kill":
                lost = slice(self.next - 1 if self.can_replay else self.committed, self.next)
                self.steps[lost] = [step for step in self.steps[lost] if step[0] == "reload"]
                raise KillError
            if kind == "reload":
                self.rules = what
                self.run.supervisor.ask_for_reload(lambda: make_options(**options_with(self.rules)))
            elif kind == "stop":
                self.run.stop.set()
            elif kind == "outage":
                what.is_down = not what.is_down
            elif kind == "records":
                rows = [
                    (None if value in BAD else value, time, f"{device}/{name}")
                    for time, device, fields in what
                    for name, value in fields.items()
                ]
            yield copstream.Batch(*zip(*rows, strict=True), position=self.can_replay or None)
        self.is_over = True
        self.run.stop.set()


@pytest.mark.parametrize("can_replay", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_a_source_with_kills_reloads_and_outages(seed, can_replay):
    rng = random.Random(seed)
    rules, pagers, log = draw_rules(rng, False), [Pager(name) for name in "xyz"], ListSink()
    steps = [("reload", rules)]
    for number, records in enumerate(draw_stretches(rng)):
        mishaps = [("reload", rng.sample(rules, 2)), ("outage", rng.choice(pagers))]
        mishaps += [("kill", None), ("kill", None), ("stop", None), ("commit", None)]
        steps += [("records", records), *(rng.sample(mishaps, 2) if number else mishaps[-1:])]
    plant = Plant(steps, can_replay)
    plant.rules = rules
    while not plant.is_over:
        options = make_options(**options_with(plant.rules))
        run = plant.run = Run(plant, [log, *some_of(rng, pagers)], options, threading.Event())
        with run, contextlib.suppress(KillError):
            run.run()
    for pager in pagers:
        pager.is_down = False
    sinks = [log, *(pager.sink() for pager in pagers)]
    copstream.run(Given(), sinks, **options_with(plant.rules))
    model = Model(MUTED)
    for kind, what in steps:
        if kind == "reload":
            model.change(what)
        elif kind == "records":
            feed(model, what)
    if can_replay:
        assert pagers[0].open == check_incidents(log.events, model)
    assert distinct(log.events)
    assert pagers[0].open == pagers[1].open == pagers[2].open
    assert sorted(pagers[0].open.values()) == sorted(model.open())


class Given(copstream.Source):
    def __init__(self, *values, times=None):
        self.batch = copstream.Batch(values, times)

    def read(self, position):
        yield self.batch


def test_a_clock_that_is_set_back_gives_no_id_again():
    source = Given(*[85, 70] * 6, times=[START + n for n in range(4)] * 3)
    events = events_of(source, alerts=[{"rule": "above:80:1", "clear-for": 1}], emit="")
    assert len({event.incident for event in events}) == len(events) == 6


def test_a_pager_that_is_added_gets_the_very_alert_and_only_once():
    [alert] = events_of(Given(85), alerts="above:80", emit="", state="state")
    pager = Pager("new")
    for _ in range(2):
        copstream.run(Given(86), pager.sink(), alerts="above:80", state="state")
    assert pager.got == [alert.to_dict()]


def test_a_pager_is_told_when_the_last_rule_is_removed():
    pager = Pager("x")
    copstream.run(Given(85), pager.sink(), alerts="above:80", state="state")
    copstream.run(Given(), pager.sink(), alerts="below:0", state="state")
    assert ([event["type"] for event in pager.got], pager.open) == (["alert", "resolved"], {})


def test_the_outbox_of_a_release_causes_no_second_page():
    pager = Pager("x")
    copstream.run(Given(85), pager.sink(), alerts="above:80", state="state")
    with contextlib.closing(sqlite3.connect(next(Path("state").glob("outbox-*.db")))) as db:
        db.execute("DROP TABLE incidents")
    copstream.run(Given(86), pager.sink(), alerts="above:80", state="state")
    assert len(pager.got) == 1


@pytest.mark.parametrize("rules", [["above:80", "below:0", "stale:1s"], ["above:200"]])
def test_the_incidents_that_a_release_left_open_keep_their_ids_and_resolve(rules):
    sample = Path(__file__).parents[1] / "promises" / "open-incidents"
    shutil.copytree(sample / "state", "state")
    alerts = map(json.loads, (sample / "alerts.jsonl").read_text().splitlines())
    left = {alert["incident"]: (alert["key"], alert["name"]) for alert in alerts}
    pager, log = Pager("new"), ListSink()
    options = {"alerts": rules, "emit": "resolved", "key": "key", "state": "state"}
    Path("in.csv").write_text("key,value\n" + "boiler,50\nfridge,50\n" * 12)
    with Path("in.csv").open() as file, pytest.MonkeyPatch.context() as patch:
        patch.setattr("sys.stdin", file)
        copstream.run("-", [log, pager.sink()], **options)
    assert {event.type for event in log.events} == {"resolved"}
    assert {event.incident: (event.key, event.name) for event in log.events} == left
    assert (len(left), pager.open) == (4, {})
