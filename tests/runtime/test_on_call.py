"""Hysteresis, mutes and incidents per device, as a config file gives them to each command."""

import json
import signal
from pathlib import Path

import on_call
import pytest
from command import copstream, lines, read_line, running, wait_for
from servers import Webhook

RUN = "run", "--config", "c.toml", "--emit", "resolved"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("c.toml").write_text(on_call.CONFIG)
    Path("in.jsonl").write_text(on_call.text())


@pytest.mark.parametrize(
    ("zones", "jobs"),
    [('timezone = "Europe/Berlin"', 2), ('timezone = "Asia/Tokyo"\nlocal = "Europe/Berlin"', 1)],
)
def test_the_night_pages_as_it_must(zones, jobs):
    Path("c.toml").write_text(on_call.CONFIG.replace('timezone = "Europe/Berlin"', zones))
    result = copstream(*RUN, "in.jsonl", "--jobs", jobs)
    on_call.check(result.events)
    assert "matches no" not in result.err


@pytest.mark.long
def test_the_night_pages_the_same_across_kills():
    def saved():
        return Path("state/checkpoint").exists() and Path("state/checkpoint").read_bytes()

    command = *RUN, "in.jsonl", "--state", "state", "--sink", "out.jsonl"
    Path("in.jsonl").write_text("")
    for start, end in zip((0, *on_call.KILLS), on_call.KILLS, strict=False):
        before = saved()
        with Path("in.jsonl").open("a") as file:
            file.write(on_call.text(start, end))
        with running(*command, "--follow"):
            wait_for(lambda old=before: saved() != old and b"boiler/heat" in (saved() or b""))
    with Path("in.jsonl").open("a") as file:
        file.write(on_call.text(on_call.KILLS[-1]))
    copstream(*command)
    on_call.check([json.loads(line) for line in Path("out.jsonl").read_text().splitlines()])


@pytest.mark.long
def test_a_kill_makes_standard_input_use_no_seq_again():
    command = "run", "-", "--state", "state", "--keypoints", "none", "--emit", "keypoint"
    numbers = []
    for _ in range(2):
        with running(*command, "--format", "numbers") as process:
            process.stdin.write(b"1\n")
            numbers.append(json.loads(read_line(process.stdout))["seq"])
    numbers += [copstream(*command, "--format", "numbers", stdin="1\n").events[0]["seq"]]
    numbers += [copstream(*command, "--format", "numbers", stdin="1\n").events[0]["seq"]]
    assert numbers[0] < numbers[1] < numbers[2] == numbers[3] - 1


def test_a_backtest_sees_the_same_pages():
    Path("known.csv").write_text("start,end,key\n1,11,pump\n3,9,boiler\n")
    flags = "--config", "c.toml", "--labels", "known.csv", "--json"
    scores = copstream("backtest", "in.jsonl", *flags).events
    assert {s["key"]: (s["caught"], s["false_alerts"], s["median_delay"]) for s in scores} == {
        "pump": (1, 0, 0),
        "boiler": (1, 0, 3),
    }


def test_sighup_reloads_the_mutes_and_a_wrong_file_keeps_them():
    def reload(text):
        Path("c.toml").write_text(text)
        process.send_signal(signal.SIGHUP)
        return wait_for(lambda: "reload" in (line := read_line(process.stderr)) and line)

    Path("c.toml").write_text(on_call.CONFIG.partition("[[mute]]")[0])
    with (
        Webhook() as hook,
        running(*RUN, "-", "--sink", "-", "--sink", f"alertmanager+{hook.url}") as process,
    ):
        process.stdin.write(on_call.text(0, 2).encode())
        first = json.loads(read_line(process.stdout))
        assert "reloaded: 1 alert rule, 1 mute" in reload(on_call.CONFIG)
        for wrong, message in WRONG:
            assert f"old rules stay: c.toml: {message}" in reload(wrong)
        rest, _ = process.communicate(on_call.text(2).encode())
    on_call.check([first, *map(json.loads, rest.splitlines())])


WRONG = [
    (on_call.CONFIG.replace("75", "85"), "alert 1: "),
    (on_call.CONFIG.replace("clear = 75", 'labels = {"a b" = "c"}'), "alert 1: alertmanager"),
    (on_call.CONFIG + "[[mute]]\nfrom = 2025-03-02\nuntil = 2025-03-01", "mute 2: it ends at"),
]


@pytest.mark.parametrize(("wrong", "message"), WRONG, ids=["clear", "label", "mute"])
def test_a_wrong_table_is_refused_with_its_place(wrong, message):
    Path("c.toml").write_text(wrong)
    with Webhook() as hook:
        error = copstream(*RUN, "in.jsonl", "--sink", f"alertmanager+{hook.url}", status=2).err
    assert f"c.toml: {message}" in error


@pytest.mark.parametrize("command", [RUN, ("backtest", "--config", "c.toml", "--labels", "flow")])
def test_patterns_that_match_nothing_get_warnings(command):
    more = ["[[mute]]", 'name = "cold"', 'days = "sun"', "[[alert]]", 'rule = "fan*=below:0"']
    Path("c.toml").write_text(on_call.CONFIG.replace("boiler*", "boilr*") + lines(more))
    error = copstream(*command, "in.jsonl").err
    assert "mute 1 matches no series so far; there are " in error
    assert "mute 2 matches no alert's name; there are hot" in error
    assert "fan*=below:0" in error
