"""`discover`, `after`, `features` and `shapes`, and every command on many series."""

import csv
import io
import json
import shlex
import zipfile

import numpy as np
import pandas as pd
import pytest
import walks
from cases import walk
from command import copstream, lines
from runs import rows_of

from copstream import Miner, features, mine, shapes


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def symbols(names, length=220):
    frame = pd.DataFrame({name: walk(seed, length) for seed, name in enumerate(names)})
    frame.index = pd.date_range("2024-01-01", periods=length, name="date")
    frame.stack().rename_axis(["date", "symbol"]).rename("close").to_csv("in.csv")
    return frame


def test_discover_ends_with_a_command_that_watches_for_its_best(folder):
    values = walks.with_a_shape(np.random.default_rng(1))
    (folder / "my prices.csv").write_text("Open,Adj Close\n" + lines(f"0,{v}" for v in values))
    flags = "my prices.csv", "--value", "Adj Close", "--na", "-200"
    [found] = copstream("discover", *flags, "--json", "--top", 1).events
    [best] = found["findings"]
    assert best.keys() >= {"pattern", "min_swing", "support", "expected", "p"}
    words = shlex.split(copstream("discover", *flags).out.splitlines()[-1])
    assert words[:2] == ["copstream", "run"]
    alerts = [event for event in copstream(*words[1:]).events if event["type"] == "alert"]
    assert [alert["pattern"] for alert in alerts] == [best["pattern"]] * best["support"]


def test_discover_says_when_nothing_beats_chance():
    assert (
        "No pattern occurs more often" in copstream("discover", "-", stdin=lines(walk(1, 500))).out
    )


def test_after_takes_its_flags_from_a_config_file(folder):
    (folder / "c.toml").write_text('shape = ["double-top", "v=H1 L1 H2"]\nhorizon = [2, "7d"]\n')
    symbols(["a"], 600)
    [found] = copstream("after", "in.csv", "--config", "c.toml", "--json").events
    listed = [(each["shape"], each["horizon"]) for each in found["outcomes"]]
    assert listed == [("double-top", 2), ("double-top", "1w"), ("v", 2), ("v", "1w")]
    assert "by chance" in copstream("after", "in.csv", "--config", "c.toml").out


@pytest.mark.parametrize("command", ["mine", "backtest", "discover", "after"])
def test_many_series_get_a_summary_that_fits_a_screen(command):
    symbols([f"S{number}\x1b[2J" for number in range(20)])
    result = copstream(command, "in.csv", "--key", "symbol")
    assert 1 < len((result.out + result.err).splitlines()) <= 24
    assert "\x1b" not in result.out


def test_mine_prints_the_top_as_csv_in_which_text_stays_text():
    frame = symbols(["=1+1", "-2", "@x", "a;=b"])
    flags = "--key", "symbol", "--shape", "double-top", "--minsup", 1, "--top", 2, "--csv"
    rows = list(csv.DictReader(io.StringIO(copstream("mine", "in.csv", *flags).out)))
    assert [row["key"] for row in rows[::2]] == ["'=1+1", "'-2", "'@x", "a;'=b"]
    best = max(cop.support for cop in mine(frame["=1+1"], shape="double-top", minsup=1))
    assert (len(rows), rows[0]["shape"], int(rows[0]["support"])) == (8, "double-top", best)


@pytest.mark.parametrize("output", ["out.parquet", "out.csv"])
def test_features_has_a_row_for_each_input_row(output):
    frame = symbols(["a", "=b"])
    copstream("features", "in.csv", "--key", "symbol", "--min-swing", "auto", "-o", output)
    table = pd.read_csv(output) if "csv" in output else pd.read_parquet(output)
    assert table.value.tolist() == pytest.approx(frame.stack().tolist())
    assert table.key[1] == ("'=b" if "csv" in output else "=b")
    expected = features(frame.a, min_swing="auto")
    for name in "chance_above_2", "swing", "double-top":
        np.testing.assert_allclose(table[name][::2].astype(float), expected[name].astype(float))


def test_a_failed_command_leaves_its_output_as_it_was(folder):
    (folder / "out.csv").write_text("old")
    copstream("features", "-", "-o", "out.csv", stdin="1\n2\nx\n", status=1)
    copstream("features", "out.csv", "-o", "out.csv", status=2)
    assert [path.read_text() for path in folder.iterdir()] == ["old"]


def test_shapes_draws_each_one():
    assert all(f" {name}\n" in copstream("shapes").out for name in list(shapes())[::7])


def test_shapes_bars_and_the_automatic_swing_resume(folder):
    rows = ["time,value\n", *(f"{10**9 + 7 * n},{v}\n" for n, v in enumerate(walk(1, 6000)))]
    flags = "--shape", "uptrend", "--bars", "30s:mean", "--min-swing", "auto:1", "--alert", "match"
    events = []
    for end in 2001, 4444, None:
        (folder / "in.csv").write_text("".join(rows[:end]))
        events += copstream("run", "in.csv", *flags, "--state", "state").events
    miner = Miner(shape="uptrend", bars="30s:mean", min_swing="auto:1", alerts="match")
    expected = miner.extend(walk(1, 6000), range(10**9, 10**9 + 42_000, 7))
    assert events == [event.to_dict() for event in expected] != []
    more = "--shape", "triangle", "--state", "state"
    assert "kept values" in copstream("run", "in.csv", *flags, *more).err


def test_a_setting_that_the_saved_run_did_not_have_is_a_change(folder):
    (folder / "in.txt").write_text(lines(walk(1, 50)))
    copstream("run", "in.txt", "--state", "state")
    error = copstream("run", "in.txt", "--state", "state", "--bars", 5, status=1).err
    assert 'bars was not given and is now "5"' in error


def test_bars_by_time_need_times():
    error = copstream("mine", "-", "--bars", "1m", stdin="1\n2\n", status=2).err
    assert "a bar by time needs times; name their field with --time" in error


def keys_of(source, **options):
    return [(key, value) for key, _, value in rows_of(source, **options)]


def test_patterns_pick_the_numeric_fields(folder):
    (folder / "in.csv").write_text("ts,T_1,T_2,T_note,T [C],T_*\n1700000000,1,2,x,3,4\n")
    assert keys_of("in.csv", value="T_?") == [("T_1", 1), ("T_2", 2), ("T_*", 4)]
    assert keys_of("in.csv", value="T_*") == [(None, 4)]
    assert keys_of("in.csv", value="* [C]") == [("T [C]", 3)]
    assert keys_of("in.csv", exclude="T_?") == [("T [C]", 3)]
    assert "no numeric field matches" in copstream("mine", "in.csv", "--value", "x*", status=2).err


@pytest.mark.parametrize("options", [{}, {"lateness": "1s"}])
def test_a_pattern_follows_records_whose_fields_differ(folder, options):
    records = [{"a": 1}, {"b": 2, "a": 3, "note": "x"}, {"b": 4}]
    timed = ({"ts": 10**9 + 5 * n, **record} for n, record in enumerate(records))
    (folder / "in.jsonl").write_text(lines(map(json.dumps, timed)))
    assert sorted(keys_of("in.jsonl", value="*", **options)) == [
        ("a", 1),
        ("a", 3),
        ("b", 2),
        ("b", 4),
    ]


def test_each_file_or_member_is_a_series_named_after_it(folder):
    with zipfile.ZipFile("all.zip", "w") as archive:
        for value, name in enumerate(["us/BRK.B.csv", "us/T.csv", "ca/T.csv"]):
            archive.writestr(name, f"close\n{value}\n")
    (folder / "SPY.csv").write_text("close\n7\n")
    found = keys_of(["all.zip", "SPY.csv"], key_from_file=True)
    assert found == [("ca/T", 2), ("BRK.B", 0), ("us/T", 1), ("SPY", 7)]
