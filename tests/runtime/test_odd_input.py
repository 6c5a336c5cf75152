"""Options of unusual types, and state whose checksum is right but whose content is not."""

import datetime
import random
import zoneinfo

import msgspec
import numpy as np
import pytest
from cases import walk
from command import lines
from runs import events_of, rows_of

from copstream import CopstreamError, Miner, SettingsError, run
from copstream.base.envelope import seal
from copstream.runtime.options import KEYWORDS
from copstream.runtime.stores import checkpoint


@pytest.fixture
def table(tmp_path):
    rows = [
        f"{'ab'[n % 2]},2024-01-01 00:{n // 60:02}:{n % 60:02},{v:.2f}"
        for n, v in enumerate(walk(1, 120))
    ]
    (tmp_path / "in.csv").write_text(lines(["k,time,value", *rows]))
    return tmp_path / "in.csv"


def test_a_columns_number_and_a_zone_as_objects(table):
    assert rows_of(table, key=1, value=3) == rows_of(table, key="k")
    for zone, name in [
        (datetime.UTC, "UTC"),
        (zoneinfo.ZoneInfo("Asia/Tokyo"), "Asia/Tokyo"),
        (datetime.timezone(datetime.timedelta(hours=-3.5)), "-03:30"),
    ]:
        assert rows_of(table, timezone=zone) == rows_of(table, timezone=name)


def test_numpy_values_are_settings_like_any_other(table, tmp_path):
    options = {
        "key": "k",
        "keypoints": "swing",
        "ties": "equal",
        "missing": "break",
        "model": "cop",
    }
    options |= {"alerts": "a=above:1", "shape": "double-top", "bars": "2:max", "window": "1h"}
    options |= {"minsup": 2, "max_keys": 5, "full": True, "follow": False, "min_swing": 0.5}
    options |= {"emit": ["cops", "keypoint"], "value": ["value"], "lateness": "1s"}
    odd = {name: np.array(value)[()] for name, value in options.items()}
    assert events_of(table, state=tmp_path / "a", **odd) == events_of(
        table, state=tmp_path / "b", **options
    )
    rule = {"rule": np.str_("above:1"), "name": np.str_("hot"), "severity": np.str_("info")}
    miner = Miner(alerts=[rule], key=np.str_("k"), shape=np.str_("x=H1 L1 H2: H1 > H2"))
    assert miner.extend([2]) == [*Miner.from_bytes(Miner(**miner.settings).to_bytes()).extend([2])]


@pytest.mark.parametrize("name", sorted(KEYWORDS))
def test_no_option_of_a_wrong_type_gives_a_traceback(name, table, monkeypatch):
    monkeypatch.chdir(table.parent)
    refused = 0
    for value in object(), 1e6 + 0.5, b"x", {"a": 1}, [[]], 1j, np.arange(3), 10**30:
        try:
            run(table, **{name: value}, emit=()) if name != "emit" else run(table, emit=value)
        except CopstreamError as error:
            refused += isinstance(error, SettingsError)
    assert refused or name in (
        "na",
        "member",
        "exclude",
        "serve_host",
    )  # which take whatever can be spelt


ODD = [
    None,
    -1,
    0,
    2**62,
    -(2**63),
    1e300,
    float("nan"),
    "",
    "x",
    b"",
    b"\1" * 8,
    [],
    [[]],
    [-1],
    {},
]


def spoilt(node, rng):
    """With one part changed, somewhere inside."""
    if isinstance(node, bytes) and node[:4] == b"COPM":
        return spoilt_envelope(node, rng)
    if isinstance(node, list | dict) and node and rng.random() < 0.9:
        node, place = (
            node.copy(),
            rng.choice(list(node) if isinstance(node, dict) else range(len(node))),
        )
        if rng.random() < 0.1:
            del node[place]
        else:
            node[place] = spoilt(node[place], rng)
        return node
    if isinstance(node, bytes) and node and rng.random() < 0.7:
        return rng.choice([node[8:], node[::-1], node * 2, b"\xff" * len(node)])
    return rng.choice(ODD)


def spoilt_envelope(data, rng):
    content = spoilt(msgspec.msgpack.decode(data[10:]), rng)
    return seal(data[:4], int.from_bytes(data[8:10], "big"), content)


SETTINGS = {
    "prefix": "1,3,2",
    "window": "1m",
    "alerts": ["surprise", "above:1", "match"],
    "minsup": 2,
}
TRIES = 400


def test_a_miner_that_makes_no_sense_is_refused_or_works():
    miner, rng, refused = Miner(**SETTINGS), random.Random(1), 0
    miner.extend(walk(1, 300), range(300))
    data = miner.to_bytes()
    for _ in range(TRIES):
        try:
            loaded = Miner.from_bytes(spoilt_envelope(data, rng))
            loaded.extend(walk(2, 30), range(300, 330))
            loaded.cops(), loaded.finish(), loaded.to_bytes()
        except CopstreamError:
            refused += 1
    assert TRIES / 4 < refused < TRIES


@pytest.mark.parametrize("name", ["checkpoint", "journal-*"])
def test_a_checkpoint_that_makes_no_sense_is_refused_or_works(name, table, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "WORTH_A_JOURNAL", 0)
    monkeypatch.setattr("os.fsync", lambda _: None)
    state, text, rng, refused = tmp_path / "s", table.read_text().splitlines(), random.Random(1), 0
    options = {"state": state, "key": "k", "lateness": "3s", "idle": "1h", **SETTINGS}
    for end in 80, 100:
        table.write_text(lines(text[:end]))
        run(table, tmp_path / "out", **options)
    table.write_text(lines(text))
    files = {path: path.read_bytes() for path in [*state.iterdir(), tmp_path / "out"]}
    [target] = state.glob(name)
    for _ in range(TRIES // 2):
        for path in state.iterdir():
            path.unlink()
        for path, data in files.items():
            if path == target:
                data = spoilt_envelope(data[8 * (name != "checkpoint") :], rng)
                data = len(data).to_bytes(8, "big") * (name != "checkpoint") + data
            path.write_bytes(data)
        try:
            run(table, tmp_path / "out", **options)
        except CopstreamError:
            refused += 1
    assert 0 < refused < TRIES // 2
