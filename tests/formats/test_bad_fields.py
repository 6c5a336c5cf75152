"""A value that is no number does not cost its record the others."""

import json

import pytest
from command import lines
from runs import ListSink

from copstream import DataError, run

ROWS = [(1, 2)] * 30 + [(91, "offline"), ("off", "off"), ("off", 3), (4, 5)]
OPTIONS = {"value": ["heat", "flow"], "keypoints": "none", "emit": "keypoint"}


@pytest.fixture(params=["csv", "jsonl"])
def path(request, tmp_path):
    texts = {
        "csv": ["heat,flow", *(f"{heat},{flow}" for heat, flow in ROWS)],
        "jsonl": [json.dumps({"heat": heat, "flow": flow}) for heat, flow in ROWS],
    }
    (path := tmp_path / f"in.{request.param}").write_text(lines(texts[request.param]))
    return path


def test_the_other_values_are_mined_and_alert(path, tmp_path, caplog):
    sink, kept = ListSink(), tmp_path / "rejects.jsonl"
    summary = run(path, sink, alerts="heat=above:80:1", rejects=str(kept), **OPTIONS)
    for key, values in ("heat", [91, 4]), ("flow", [3, 5]):
        assert [e.value for e in sink.events if e.type == "keypoint" and e.key == key][
            30:
        ] == values
    assert [event.key for event in sink.events if event.type == "alert"] == ["heat"]
    assert (summary.read, summary.used, summary.rejected) == (34, 33, 1)
    reasons = [json.loads(line)["reason"] for line in kept.read_text().splitlines()]
    assert len(reasons) == 3
    assert "'flow'" in reasons[0]
    assert "skipped part of" in caplog.text


def test_a_run_that_does_not_skip_stops_before_the_record(path):
    sink = ListSink()
    with pytest.raises(DataError, match="offline"):
        run(path, sink, **OPTIONS)
    assert len(sink.events) == 60
