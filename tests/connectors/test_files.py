"""Sinks and inputs that are rotated, replaced, shared or closed while a run goes on."""

import contextlib
import json
import os
import resource
import subprocess
import time

import pytest
from cases import walk
from command import COMMAND, EVERY_VALUE, copstream, lines, read_line, running, wait_for
from runs import ListSink

from copstream import StateError, run
from copstream.formats.reader import Reader

EVERY = {"keypoints": "none", "emit": "keypoint"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def append(name, text):
    with open(name, "a") as file:
        file.write(text)


def values_in(name):
    with contextlib.suppress(FileNotFoundError), open(name) as file:
        return [json.loads(line)["value"] for line in file.read().split("\n")[:-1]]
    return []


def resumed(source, **options):
    sink = ListSink()
    run(source, sink, state="s", **EVERY, **options)
    return [event.value for event in sink.events]


@contextlib.contextmanager
def following(source, *flags):
    """Gives a function for the next values, and the process. It ends with a clean stop."""
    with running("run", source, "--follow", *EVERY_VALUE, *flags) as process:
        yield lambda count: [json.loads(read_line(process.stdout))["value"] for _ in range(count)]
        process.terminate()
        rest, said = process.communicate()
        assert (process.returncode, rest) == (0, b""), said
        append("said", said.decode())


@pytest.mark.parametrize("rotate", [lambda: os.truncate("out", 0), lambda: os.rename("out", "old")])
@pytest.mark.parametrize("end", ["kill", "terminate"])
def test_a_sink_follows_its_rotation(rotate, end):
    append("in", lines(range(50)))
    command = "run", "in", *EVERY_VALUE, "--state", "s", "--sink", "out"
    copstream(*command)
    with running(*command, "--follow") as process:
        assert "resuming" in read_line(process.stderr)
        rotate()
        append("in", "50\n")
        wait_for(lambda: values_in("out") == [50])
        getattr(process, end)()
        process.wait()
    append("in", "51\n")
    copstream(*command)
    assert values_in("out") == [50, 51]
    assert values_in("old") in ([], [*range(50)])


def test_two_runs_cannot_share_a_sink():
    with running("run", "-", *EVERY_VALUE, "--sink", "out") as process:
        process.stdin.write(b"1\n")
        wait_for(lambda: values_in("out"))
        assert (
            "in use by another run"
            in copstream("run", "-", "--sink", "out", stdin="2", status=1).err
        )
    assert values_in("out") == [1]


def test_a_resume_does_not_empty_a_sink_that_is_new_to_it(folder):
    append("in", "1\n")
    run("in", "out", state="s", **EVERY)
    (folder / "sub").mkdir()
    for name in "precious", "sub/out":
        append(name, "kept\n")
        with pytest.raises(StateError, match="is not empty"):
            run("in", ["out", name], state="s", **EVERY)
        assert (folder / name).read_text() == "kept\n"
    append("in", "2\n")
    run("in", ["out", "new"], state="s", **EVERY)
    assert (values_in("out"), values_in("new")) == ([1, 2], [2])


def test_no_output_overwrites_the_config_a_secret_or_the_state(folder):
    append("in", "1\n3\n2\n")
    append("c.toml", "minsup = 2\n")
    append("token", "t")
    env = {"COPSTREAM_HTTP_TOKEN_FILE": "token"}
    for words in [
        ("run", "--sink", "./c.toml"),
        ("run", "--sink", "token"),
        ("run", "--state", "s", "--sink", "s/checkpoint"),
        ("mine", "--rejects", "c.toml"),
        ("report", "-o", "c.toml"),
    ]:
        error = copstream(*words, "in", "--config", "c.toml", env=env, status=2).err
        assert "write to another file" in error
    assert [(folder / name).read_text() for name in ("c.toml", "token")] == ["minsup = 2\n", "t"]


def test_a_report_to_a_full_disk_leaves_the_old_one(folder):
    append("in", lines(walk(1, 50)))
    append("page.html", "old")
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9999, 9999))}
    assert "cannot write" in copstream("report", "in", "-o", "page.html", status=1, **limit).err
    assert sorted(os.listdir()) == ["in", "page.html"]
    assert (folder / "page.html").read_text() == "old"


@pytest.mark.parametrize(
    "closing", ["| true", ">&-", "2>&- >/dev/null", "<&- >&- 2>&-", "2>&1 | true"]
)
def test_a_closed_stream_leaves_the_other_sinks_whole(closing):
    append("in", lines(range(20_000)))
    script = (
        f"set -o pipefail; {COMMAND} run in {' '.join(EVERY_VALUE)} --sink - --sink out {closing}"
    )
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False)
    assert values_in("out") == [*range(20_000)]


@pytest.mark.parametrize(
    "words", ["run", "mine", "inspect", "backtest", "discover", "features -o -"]
)
def test_no_closed_stream_gives_a_traceback(words):
    append("in", lines(walk(1, 200)))
    for rest, status in ("in >&-", 0), ("in 2>&-", 0), ("- <&-", 1):
        done = subprocess.run(
            f"{COMMAND} {words} {rest}", shell=True, capture_output=True, text=True
        )
        assert (done.returncode, "Traceback" in done.stderr) == (status, False), rest


def test_old_files_of_a_glob_may_be_deleted(caplog):
    for day in 1, 2, 3:
        append(f"day{day}.txt", lines([day, day + 0.5]))
    assert len(resumed("day*.txt")) == 6
    os.remove("day1.txt")
    append("day3.txt", "7\n")
    assert resumed("day*.txt") == [7]
    os.remove("day2.txt")
    append("day4.txt", "8\n")
    assert resumed("day*.txt") == [8]
    os.remove("day3.txt")
    os.remove("day4.txt")
    append("day5.txt", "9\n")
    assert [resumed("day*.txt"), resumed("day*.txt")] == [[9], []]
    assert "day4.txt is gone" in caplog.text
    append("other.txt", "1\n")
    with pytest.raises(StateError, match="not the input"):
        resumed("other.txt")


def test_a_follower_goes_on_to_the_next_file_of_a_glob():
    append("day1.txt", "1\n")
    with following("day*", "--state", "s") as values:
        assert values(1) == [1]
        append("day1.txt.bak", "1\n")
        append("day2.txt", "2\n")
        assert values(1) == [2]
    os.remove("day1.txt")
    os.remove("day1.txt.bak")
    append("day2.txt", "3\n")
    with following("day*", "--state", "s") as values:
        assert values(1) == [3]


def test_a_line_that_a_truncation_cuts_gives_no_value(folder):
    append("in", "101\n102\n10")
    with following("in", "--state", "s") as values:
        assert values(2) == [101, 102]
        (folder / "in").write_text("3\n104\n")
        assert values(1) == [104]
    assert "line 3: the file was emptied within this line" in (folder / "said").read_text()
    append("in", "105\n")
    assert resumed("in") == [105]


@pytest.mark.parametrize("in_place", [False, True])
def test_a_longer_copy_is_not_mined_twice(in_place, folder):
    text = lines(["value", *range(2000)])
    append("in", text)
    with following("in", "--state", "s") as values:
        assert values(2000) == [*range(2000)]
        with open("in" if in_place else "copy", "w") as file:
            for part in text[:3000], text[3000:] + "7\n":
                time.sleep(0.3)
                file.write(part)
                file.flush()
        os.replace(file.name, "in")
        assert values(1) == [7]
        append("in", "8\n")
        assert values(1) == [8]
    append("in", "9\n")
    assert resumed("in") == [9]


PADDING = "x" * 300
LAYOUTS = {
    "csv": ("# a note\ntime;note;value\n", lambda n: f"{10**9 + n};{PADDING};{n},5\n"),
    "quoted": ("note,value\r\n", lambda n: f'"{PADDING}\r\n{PADDING}",{n}.5\r\n'),
    "jsonl": ("", lambda n: f'{{"note": "{PADDING}", "value": {n}.5}}\n'),
    "numbers": ("", lambda n: f"{n}.5{'0' * 300}\n"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_resume_parses_only_the_ends_of_a_long_file(layout, folder, monkeypatch):
    head, row = LAYOUTS[layout]
    count = 20_000_000 // len(row(1))
    text = head + "".join(map(row, range(count)))
    (folder / "in").write_bytes(text.encode())
    run("in", state="s", emit=())
    append("in", row(count) + "junk\n")
    parsed, read = [], Reader.read

    def counting(*arguments):
        parsed.append(0)
        for records in read(*arguments):
            parsed[-1] += len(records)
            yield records

    monkeypatch.setattr(Reader, "read", counting)
    assert f"is at {count + 0.5}" in resumed_alert(rejects="bad")
    assert max(parsed) < count / 3
    line = (text + row(count)).count("\n") + 1
    assert json.loads((folder / "bad").read_text())["place"] == f"in, line {line}"
    (folder / "in").write_bytes(text.replace(row(count // 2), row(count // 2 + 1)).encode())
    with pytest.raises(StateError, match="not the input"):
        run("in", state="s", emit=())


def resumed_alert(**options):
    sink = ListSink()
    run("in", sink, state="s", emit=(), alerts="above:0", **options)
    return sink.events[0].message
