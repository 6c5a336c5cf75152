"""Records inside messages: paths through lists, outer fields, and repeats."""

import json

import pytest
from runs import events_of, rows_of

from copstream import SettingsError, run
from copstream.formats.messages import MessageReader
from copstream.formats.options import ReadOptions

NESTED = {"records": "batches.*.trades", "key": "symbol", "id": "n"}


def message(symbol, *batches):
    trades = [{"trades": [{"n": str(n), "price": n / 2} for n in batch]} for batch in batches]
    return json.dumps({"symbol": symbol, "batches": trades}) + "\n"


def test_each_record_comes_once_and_in_the_order_of_its_id(tmp_path):
    path = tmp_path / "in.jsonl"
    path.write_text(message("a", [11, 10], [9]) + message("b", [10]) + message("a", [12, 11]))
    rows = sorted(rows_of(path, **NESTED), key=lambda row: row[0])
    assert rows == [("a", None, n / 2) for n in (9, 10, 11, 12)] + [("b", None, 5)]
    summary = run(path, **NESTED)
    assert (summary.used, summary.filtered, summary.rejected) == (5, 1, 0)


def test_the_ids_are_kept_with_the_state(tmp_path):
    path = tmp_path / "in.jsonl"
    options = NESTED | {"state": tmp_path / "state", "keypoints": "none", "emit": "keypoint"}
    first = message("a", [2, 1]) + message("a", [3])
    path.write_text(first)
    events = events_of(path, **options)
    path.write_text(first + message("a", [5, 4, 3, 2]))
    events += events_of(path, **options)
    assert [2 * event.value for event in events] == [1, 2, 3, 4, 5]


def test_rows_take_their_key_time_and_kind_from_outside(tmp_path):
    path = tmp_path / "in.jsonl"
    lines = [
        {"kind": kind, "arg": {"name": "a"}, "ts": 1_700_000_000 + n, "data": [[9, n]]}
        for n, kind in enumerate(["bar", "quote", "bar"])
    ]
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    rows = rows_of(path, records="data", value="2", key="arg.name", time="ts", where="kind=bar")
    assert [(key, value) for key, _, value in rows] == [("a", 0), ("a", 2)]
    assert rows[0][1] < rows[1][1]


@pytest.mark.parametrize("text", ["n,value\n1,2\n1,2\n", "1\n2\n"])
def test_ids_are_refused_where_they_would_be_ignored(tmp_path, text):
    (tmp_path / "in").write_text(text)
    with pytest.raises(SettingsError, match="--id is for JSON"):
        run(tmp_path / "in", id="n")


@pytest.mark.parametrize("name", ["connection_id", "connId", "sessionID"])
def test_the_id_in_a_greeting_is_no_value(name):
    reader = MessageReader("message", ReadOptions())
    reader.add_bytes(1, json.dumps({"status": "online", name: 77}).encode())
    reader.add_bytes(2, b'{"bid": 1.5}')
    records = reader.builder.take()
    assert (records.values.tolist(), len(records.rejects)) == ([[1.5]], 1)
