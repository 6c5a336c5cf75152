import contextlib
import json
import os
import pty

import pytest
from cases import as_bytes, walk
from command import EVERY_VALUE, copstream, lines, read_line, running

from copstream import Miner


def test_a_pipe_and_a_file_get_the_miners_events(tmp_path):
    values, sink = walk(1, 3000), tmp_path / "events.jsonl"
    miner = Miner([1, 3, 2], 5, 200)
    expected = as_bytes(miner.extend(values) + miner.finish()).decode()
    flags = ("run", "-", "--prefix", "1,3,2", "--minsup", 5, "--window", 200)
    assert copstream(*flags, stdin=lines(values)).out == expected
    assert copstream(*flags, "--sink", sink, stdin=lines(values)).out == ""
    assert sink.read_text() == expected


@pytest.mark.parametrize(
    ("header", "line"),
    [("", "{}\n"), ("", "{} "), ("name,value\n", "a,{}\n"), ("", '{{"value": {}}}\n')],
)
def test_a_value_from_a_slow_pipe_gets_its_events_out_at_once(header, line):
    with running("run", "-", *EVERY_VALUE) as process:
        process.stdin.write(header.encode())
        for value in 5, 7.5, 6:
            process.stdin.write(line.format(value).encode())
            assert json.loads(read_line(process.stdout))["value"] == value


def test_a_closed_pipe_ends_the_run_quietly(tmp_path):
    (tmp_path / "in.txt").write_text(lines(walk(1, 20_000)))
    with running("run", tmp_path / "in.txt") as process:
        read_line(process.stdout)
        process.stdout.close()
        assert process.wait(60) == 0
        [line] = process.stderr.read().splitlines()
    assert line.endswith(b"in.txt: numbers; no times; no key")


def test_a_terminal_gets_a_live_view_in_which_text_stays_text(tmp_path):
    key = "[red]\x1b]0;title\x07"
    (tmp_path / "in.csv").write_text("k,value\n" + lines(f"{key},{v}" for v in walk(1, 900)))
    screen, terminal = pty.openpty()
    flags = ("--key", "k", "--prefix", "1,3,2")
    with running("run", tmp_path / "in.csv", *flags, stdout=terminal, env={"TERM": "xterm"}):
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 65536):
                shown += chunk
    os.close(screen)
    for part in "[red]\\x1b]0;title\\x07: prefix ▁█▅ 1,3,2", "confidence", "next turn":
        assert part in shown.decode()
    assert b"\x07" not in shown


def test_the_live_view_of_several_series_puts_the_troubled_first():
    rows = [f"{1_700_000_000 + n},s{n % 40},{n * n % 7 + 99 * (n == 377)}" for n in range(400)]
    flags = "--key", "k", "--alert", "above:50", "--live"
    shown = copstream(
        "run", "-", *flags, stdin=lines(["time,k,value", *rows]), env={"COLUMNS": "120"}
    ).out
    first = shown.split("latest shape\n")[1].splitlines()[0]
    assert first.split()[:3] == ["s17", "open:", "above:50"]
    assert "calmer series" in shown
    assert "! 2023-11-14 22:19:37Z  s17: " in shown


def test_help_has_the_common_flags_first():
    text = copstream("run", "--help").out
    assert (
        text.index("Common:") < text.index("--shape") < text.index("Kafka:") < text.index("--group")
    )
