"""With --jobs, every result is the same as with one."""

import os
import signal
import subprocess
from collections import defaultdict

import pandas as pd
import pytest
from cases import walk
from command import copstream, lines, running, wait_for
from runs import events_of

import copstream as library


@pytest.fixture
def table(tmp_path):
    columns = enumerate(zip(walk(1, 1500), walk(2, 1500), strict=True))
    rows = [
        f"{10**9 + n},{'abcde'[n % (5 if n % 700 < 400 else 3)]},{x:.2f},{y:.2f},{int(n > 1400)}"
        for n, (x, y) in columns
    ]
    (tmp_path / "in.csv").write_text(lines(["time,k,x,y,fault", *rows]))
    return tmp_path / "in.csv"


def by_key(events):
    found = defaultdict(list)
    for event in events:
        found[event["key"] if isinstance(event, dict) else event.key].append(event)
    return found


@pytest.mark.parametrize(
    "flags",
    [
        "--key k --value x",
        "--value x --value y --alert together --alert x=above:3 --emit resolved",
        "--key k --value x --value y --idle 100s --lateness 3s --alert stale:20s --minsup 3",
        "--key k --value x --alert above:3 --sink alert=- --sink /dev/null",
    ],
)
def test_each_keys_events_are_the_same(table, flags):
    one, two = (copstream("run", table, *flags.split(), "--jobs", jobs) for jobs in (1, 2))
    assert by_key(two.events) == by_key(one.events) != {}
    assert two.err.splitlines()[-1] == one.err.splitlines()[-1]


def test_no_cops_are_explained_as_by_one_job(table):
    flags = "run", table, "--key", "k", "--value", "x", "--prefix", "1,3,2", "--minsup", 999
    one, two = (copstream(*flags, "--jobs", jobs).err for jobs in (1, 2))
    assert one.count("no COPs in the window") == 3
    assert two == one


def test_a_sink_of_the_library_gets_events(table):
    one, three = (by_key(events_of(table, key="k", value="x", jobs=jobs)) for jobs in (1, 3))
    assert one == three


def test_what_precedes_a_bad_record_is_delivered(table):
    table.write_text(table.read_text() + "junk\n1000009999,a,1,1,0\n")
    flags = "run", table, "--key", "k", "--value", "x"
    one, two = (copstream(*flags, "--jobs", jobs, status=1) for jobs in (1, 2))
    assert (by_key(one.events), one.err) == (by_key(two.events), two.err)


@pytest.mark.parametrize(
    "command",
    [
        "mine --json",
        "mine --latest 3",
        "backtest --json",
        "backtest --json --labels fault --alert surprise --alert above:3",
        "discover --json --pool --min-swing auto:1",
        "after --json --prefix 1,3,2",
        "features -o -",
    ],
)
def test_the_other_commands(table, command):
    flags = *command.split(), table, "--key", "k", "--value", "x"
    assert copstream(*flags, "--jobs", 2) == copstream(*flags)


def test_the_functions(table):
    frame, named = pd.read_csv(table), {"key": "k", "value": "x"}
    one, two = (library.mine(frame, "1,3,2", 3, **named, jobs=jobs)["a"] for jobs in (1, 2))
    assert [list(cop.occurrences) for cop in one] == [list(cop.occurrences) for cop in two] != []
    assert library.features(frame, **named, jobs=2).equals(library.features(frame, **named))
    with pytest.raises(library.DataError, match="max-ranks"):
        library.mine(frame, minsup=1, max_ranks=50, **named, jobs=2)


def test_it_is_refused_where_it_cannot_work(table, tmp_path):
    assert (
        "takes no --jobs"
        in copstream("run", table, "--jobs", 2, "--state", tmp_path / "s", status=2).err
    )


def children_of(process):
    found = subprocess.run(["pgrep", "-P", str(process.pid)], capture_output=True, text=True)
    return list(map(int, found.stdout.split()))


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


@pytest.mark.parametrize("victim", ["a job", signal.SIGINT, signal.SIGKILL])
def test_no_process_is_left_behind(table, victim):
    flags = "--key", "k", "--value", "x", "--follow", "--jobs", 2, "--sink", table.with_name("out")
    with running("run", table, *flags) as process:
        wait_for(
            lambda: (
                table.with_name("out").exists()
                and b'"key":"e"' in table.with_name("out").read_bytes()
            )
        )
        jobs = children_of(process)
        assert len(jobs) == 2
        if victim == "a job":
            os.kill(jobs[0], signal.SIGKILL)
            with table.open("a") as file:
                file.write("1000009999,a,1,1,0\n1000009999,b,1,1,0\n")
            said = process.communicate(timeout=60)[1].decode()
            assert process.returncode == 1
            assert "a job ended with signal 9 while it worked on a, c, e" in said
        else:
            process.send_signal(victim)
            process.wait(60)
        wait_for(lambda: not any(map(is_running, jobs)))
