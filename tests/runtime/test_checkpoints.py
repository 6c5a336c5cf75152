import gzip
import random
import resource
import signal
import subprocess
import sys
import time

import pytest
from cases import walk
from command import EVERY_VALUE, copstream, lines, read_line, running, wait_for
from timeline import kept

from copstream import StateError, run
from copstream.runtime.stores.folder import logged_incidents

ROWS = [
    f"{10**9 + n + n % 3 * 2},{'abc'[n * n % 5 % 3]},{v:.3f}" for n, v in enumerate(walk(1, 6000))
]
ROWS[1234], ROWS[4321] = "junk", f"{10**9},a,5"
TEXT = "time,k,value\n" + lines(ROWS)
OPTIONS = {"key": "k", "prefix": "1,3,2", "window": 200, "lateness": "5s", "alerts": "surprise"}
FLAGS = (
    "--key",
    "k",
    "--prefix",
    "1,3,2",
    "--window",
    200,
    "--lateness",
    "5s",
    "--alert",
    "surprise",
)
COMMAND = ("run", "in.csv", *FLAGS, "--state", "state", "--sink", "out", "--rejects", "bad")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(TEXT)
    return tmp_path


def resume(**more):
    return run("in.csv", "out", **OPTIONS | {"state": "state", "rejects": "bad"} | more)


def outputs(folder):
    return [(folder / name).read_bytes() for name in ("out", "bad")]


@pytest.fixture
def unbroken(folder):
    resume(state="other")
    expected = outputs(folder)
    assert all(expected)
    (folder / "out").unlink()
    return expected


# The command, but committing all the time, so that kills land inside checkpoints too.
EAGER = """
import sys, copstream.runtime.loop, copstream.runtime.stores.checkpoint, copstream.cli.main
copstream.runtime.stores.checkpoint.WORTH_A_JOURNAL = int(sys.argv.pop(1))
copstream.runtime.loop._WORK_TO_COMMIT = 1
copstream.Source.commit_within = lambda self: 0
copstream.cli.main.main()
"""


@pytest.mark.parametrize("journal_from", [0, 10**9], ids=["journal", "whole"])
def test_kills_leave_the_sinks_as_an_unbroken_run_does(folder, unbroken, journal_from):
    rng, lengths, out = random.Random(0), [0], folder / "out"
    for _ in range(25):
        arguments = map(str, [journal_from, *COMMAND, "--speed", 1000])
        command = [sys.executable, "-P", "-c", EAGER, *arguments]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            wait_for(lambda: out.exists() and out.stat().st_size != lengths[-1])
            time.sleep(rng.uniform(0, 0.1))
            process.kill()
        lengths.append(out.stat().st_size)
    assert len(set(lengths)) > 10
    assert any((folder / "state").glob("journal-*")) or journal_from
    copstream(*COMMAND)
    assert outputs(folder) == unbroken
    copstream(*[each if each != "state" else "whole" for each in COMMAND])
    assert repr(kept(folder / "state")) == repr(kept(folder / "whole")) != "{}"
    assert logged_incidents(folder / "state") == logged_incidents(folder / "whole") != []


def test_a_growing_file_resumes_even_from_the_middle_of_a_line(folder, unbroken):
    for end in [13, *sorted(random.Random(1).sample(range(2000, len(TEXT)), 25)), len(TEXT) - 1]:
        (folder / "in.csv").write_text(TEXT[:end])
        resume()
    assert outputs(folder) == unbroken
    (folder / "in.csv").write_bytes(gzip.compress(TEXT.encode()))
    assert [resume().read, resume().read] == [1, 0]
    assert outputs(folder) == unbroken


def test_a_pipe_never_gets_the_events_of_a_half_line(folder):
    (folder / "n.txt").write_text("1\n2")
    command = ("run", "n.txt", "--state", "state", *EVERY_VALUE)
    first = copstream(*command)
    (folder / "n.txt").write_text("1\n25\n")
    assert [event["value"] for event in first.events + copstream(*command).events] == [1, 25]
    assert "waits for the next run" in first.err


@pytest.mark.parametrize("full", ["sink", "checkpoint"])
def test_a_full_disk_loses_nothing(folder, unbroken, full):
    (folder / "in.csv").write_text("time,k,value\n" + lines(ROWS[:2000]))
    resume()
    (folder / "in.csv").write_text(TEXT)
    if full == "sink":
        size = (folder / "out").stat().st_size + 1000
        limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))}
        assert "cannot write to" in copstream(*COMMAND, status=1, **limit).err
    else:
        (folder / "state/values.db").unlink()  # or else that would be deleted to make room
        (folder / "state/checkpoint.new").symlink_to("/dev/full")
        assert "No space left" in copstream(*COMMAND, "--keep", "0", status=1).err
    resume()
    assert outputs(folder) == unbroken


def test_a_torn_checkpoint_loses_nothing(folder, unbroken, caplog):
    for text in TEXT[:50_000], TEXT:
        (folder / "in.csv").write_text(text)
        resume()
    checkpoint = folder / "state/checkpoint"
    checkpoint.write_bytes(checkpoint.read_bytes()[:999])
    resume()
    assert "damaged" in caplog.text
    assert outputs(folder) == unbroken
    for path in (folder / "state").glob("checkpoint*"):
        path.write_bytes(b"COPC")
    with pytest.raises(StateError, match="damaged"):
        resume()
    assert outputs(folder) == unbroken


def test_what_has_changed_is_named_and_nothing_is_touched(folder):
    resume()
    before = outputs(folder)
    with pytest.raises(StateError, match="minsup was 10 and is now 3"):
        resume(minsup=3)
    for text, message in (
        (TEXT.replace(",a,-", ",a,", 1), "values of its first"),
        (TEXT[:9999], "it has"),
    ):
        (folder / "in.csv").write_text(text)
        for follow in False, True:
            with pytest.raises(StateError, match=message):
                resume(follow=follow)
    assert outputs(folder) == before
    (folder / "in.csv").write_text(TEXT)
    (folder / "out").write_text("someone else's")
    with pytest.raises(StateError, match="not the file"):
        resume()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_second_run_is_locked_out_and_a_signal_saves(folder, unbroken, number):
    with running(*COMMAND, "--speed", 100) as process:
        wait_for(lambda: (folder / "out").exists() and (folder / "out").stat().st_size)
        assert "in use by another run" in copstream(*COMMAND, status=1).err
        process.send_signal(number)
        assert process.wait(30) == 0
        read = int(process.stderr.read().split(b"read ")[-1].split()[0].replace(b",", b""))
    assert resume().read == len(ROWS) - read
    assert outputs(folder) == unbroken


def test_a_new_reject_counts_after_an_old_one_was_cut_out(folder):
    options = {"state": "s", "rejects": "bad"}
    (folder / "n.txt").write_text("1\nold\n2\nlast\n")
    assert run("n.txt", **options).rejected == 2
    (folder / "n.txt").write_text("1\n2\nlast\nnew\n3\n")
    assert run("n.txt", **options).account().startswith("read 2 = used 1")
    assert '"record":"new"' in (folder / "bad").read_text()


def test_a_spelling_of_missing_may_be_added(folder):
    (folder / "n.txt").write_text("1\n")
    run("n.txt", state="s")
    (folder / "n.txt").write_text("1\noff\n2\n")
    assert run("n.txt", state="s", na="off").missing == 1


def test_a_rotated_file_with_no_header_is_resumed(folder):
    command = (
        "run",
        "log",
        "--follow",
        "--state",
        "s",
        *EVERY_VALUE,
    )
    (folder / "log").write_text("time,value\n1700000000,1\n")
    with running(*command) as process:
        assert '"value":1.0' in read_line(process.stdout)
        (folder / "log").rename(folder / "log.1")
        (folder / "log").write_text("1700000001,2\n")
        assert '"value":2.0' in read_line(process.stdout)
        process.terminate()
        assert process.wait(30) == 0
    (folder / "log").write_text("1700000001,2\n1700000002,3\n")
    with running(*command) as process:
        assert '"value":3.0' in read_line(process.stdout)


def test_what_is_written_follows_what_changed(folder, monkeypatch):
    def files():
        paths = (path for path in (folder / "s").iterdir() if path.suffix != ".db")
        return {path.name: path.read_bytes() for path in paths}

    rows = [f"{n % 20},{value:.3f}" for n, value in enumerate(walk(1, 20_015))]
    options = {"key": "k", "prefix": "1,3,2", "keypoints": "none"}
    (folder / "in.csv").write_text(lines(["k,value", *rows[:20_000]]))
    with monkeypatch.context() as patch:  # so that the journal starts empty
        patch.setattr("copstream.runtime.stores.checkpoint.WORTH_A_JOURNAL", 10**9)
        run("in.csv", "out", state="s", **options)
    before = files()
    assert len(before["checkpoint"]) > 500_000
    for end in 20_005, 20_010, 20_015:
        (folder / "in.csv").write_text(lines(["k,value", *rows[:end]]))
        run("in.csv", "out", state="s", **options)
    changed = sum(len(data) for name, data in files().items() if before.get(name) != data)
    assert 0 < changed < 10_000
    # An entry that a crash has cut off is mined again.
    journal = max((folder / "s").glob("journal-*"), key=lambda path: path.stat().st_mtime_ns)
    journal.write_bytes(journal.read_bytes()[:-1500])
    assert run("in.csv", "out", state="s", **options).read > 0
    run("in.csv", "whole", state="other", **options)
    assert (folder / "out").read_bytes() == (folder / "whole").read_bytes()
