import json

import pytest
from cases import walk
from command import copstream, lines

from copstream.cli.main import cli

CONFIG = """
source = "in.csv"
value = "Adj Close"
prefix = [1, 3, 2]
minsup = 4
max-length = 5
emit = ["keypoint", "cops"]
alert = ["match"]
full = true
latest = 3  # another command's
"""
FLAGS = (
    "--value",
    "Adj Close",
    "--prefix",
    "1,3,2",
    "--max-length",
    5,
    "--emit",
    "keypoint,cops",
    "--alert",
    "match",
    "--full",
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(
        "Open,Adj Close\n" + lines(f"0,{value}" for value in walk(1, 200))
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_stands_for_flags(tmp_path, encoding):
    (tmp_path / "c.toml").write_text(CONFIG, encoding)
    assert (
        copstream("run", "--config", "c.toml").out
        == copstream("run", "in.csv", *FLAGS, "--minsup", 4).out
    )


def test_flags_win_over_variables_and_variables_over_the_file(tmp_path):
    (tmp_path / "c.toml").write_text(CONFIG)
    env = {"COPSTREAM_CONFIG": "c.toml", "COPSTREAM_MINSUP": "6", "COPSTREAM_VALUE": "Adj Close"}
    for extra, minsup in ((), 6), (("--minsup", 8), 8):
        assert (
            copstream("run", *extra, env=env).out
            == copstream("run", "in.csv", *FLAGS, "--minsup", minsup).out
        )


def test_every_flag_has_a_variable():
    flags = [
        p
        for command in cli.commands.values()
        for p in command.params
        if p.param_type_name == "option"
    ]
    assert len(flags) > 100
    assert all(
        flag.envvar == "COPSTREAM_" + max(flag.opts, key=len)[2:].upper().replace("-", "_")
        for flag in flags
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("minsupp = 3", "unknown key 'minsupp'; did you mean minsup?"),
        ("[run]\nminsup = 3", "unknown key 'run'"),
        ("minsup = ", "not valid TOML"),
        ("minsup = [1, 2]", "minsup takes one"),
        ('full = "no"', "true or false"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    assert message in copstream("run", "in.csv", "--config", "c.toml", status=2).err


def test_json_logs():
    logs = [
        json.loads(line)
        for line in copstream("run", "in.csv", "--log-format", "json", status=2).err.splitlines()
    ]
    assert [(log["level"], log.keys()) for log in logs] == [("error", {"time", "level", "message"})]
