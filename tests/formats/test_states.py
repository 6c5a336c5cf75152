"""True and false, and on and off, are 1 and 0 in a field that --value names."""

import json

import pandas as pd
import pytest

import copstream
from copstream.formats.messages import MessageReader
from copstream.formats.options import ReadOptions

STATES = [1, 0, 0, 1] * 20


def values_of(source, out, **flags):
    copstream.run(source, out, keypoints="none", emit=["keypoint"], **flags)
    return [json.loads(line)["value"] for line in out.read_text().splitlines()]


@pytest.mark.parametrize("words", [(False, True), ("off", "ON"), ("false", "True")])
@pytest.mark.parametrize("kind", ["csv", "one column", "jsonl", "parquet", "frame"])
def test_states_are_read_as_numbers(tmp_path, words, kind):
    times = pd.date_range("2024-01-01", periods=len(STATES), freq="h").astype(str)
    frame = pd.DataFrame({"time": times, "running": [words[each] for each in STATES]})
    path = tmp_path / f"in.{kind.replace('one column', 'csv')}"
    if kind == "jsonl":
        frame.to_json(path, orient="records", lines=True)
    elif kind == "parquet":
        frame.to_parquet(path)
    else:
        (frame if kind == "csv" else frame[["running"]]).to_csv(path, index=False)
    source = frame if kind == "frame" else path
    assert values_of(source, tmp_path / "out.jsonl", value="running") == STATES


def test_off_among_measurements_is_not_0(tmp_path):
    path = tmp_path / "in.csv"
    path.write_text("n,temp\n1,20.5\n2,off\n3,21.5\n")
    with pytest.raises(copstream.DataError, match="'off' is not a number"):
        values_of(path, tmp_path / "a.jsonl", value="temp")
    assert values_of(path, tmp_path / "b.jsonl", value="temp", na="off") == [20.5, 21.5]


@pytest.mark.parametrize(("named", "wanted"), [(("state",), [1, 0, 1, 0, 1]), ((), [])])
def test_messages_hold_states_only_under_a_name(named, wanted):
    reader = MessageReader("message", ReadOptions(value=named))
    for place, data in enumerate([b"ON", b"off\n", b"true", b'{"state": false}', b'"on"']):
        reader.add_bytes(place, data)
    assert reader.builder.take().values.ravel().tolist() == wanted
