"""Clocks that are fast or set back, late records, and keys that come and go."""

import json
import random

import numpy as np
import pytest
from runs import ListSink

from copstream import run
from copstream.base.records import Records
from copstream.base.times import SECOND
from copstream.runtime.admission.idle import Idle
from copstream.runtime.pipelines.slices import Slicer
from copstream.runtime.stores import checkpoint

START = 1_700_000_000
PAGING = {"idle": "10m", "alerts": "above:5", "emit": "resolved"}
EVERY = {"keypoints": "none", "emit": "keypoint"}


def told(folder, rows, ends=(None,), **options):
    """The events of a run up to each of the ends. A row is a minute, a key, a value and an id."""
    folder.mkdir(exist_ok=True)
    sink, path = ListSink(), folder / "in.jsonl"
    for end in ends:
        records = [
            dict(zip(("time", "key", "value", "id"), (START + 60 * at, *rest), strict=False))
            for at, *rest in rows[:end]
        ]
        path.write_text("".join(json.dumps(record) + "\n" for record in records))
        state = None if "jobs" in options else folder / "state"
        run(path, sink, key="key", value="value", time="time", state=state, **options)
    return sink.events


def forgotten(events):
    return [event.key for event in events if event.type == "resolved"]


@pytest.mark.parametrize("ahead", [7, 11, 300, 10**6])
@pytest.mark.parametrize("order", ["abFG", "FGab", "aFbG"])
def test_fast_clocks_make_no_other_series_silent(order, ahead, tmp_path):
    rows = [(0, "dead", 9)]
    rows += [(at + ahead * key.isupper(), key, 9) for at in range(0, 60, 4) for key in order]
    assert forgotten(told(tmp_path, rows, **PAGING)) == ["dead"]


def test_so_it_is_in_jobs(tmp_path):
    rows = [(0, "dead", 9), *((at + 300 * (k == "F"), k, 9) for at in range(30) for k in "aF")]
    assert forgotten(told(tmp_path, rows, jobs=2, **PAGING)) == ["dead"]


def test_a_late_record_leaves_its_series_busy(tmp_path):
    rows = [(at, "a", 9) for at in [*range(40), 12, *range(40, 50)]]
    assert [event.type for event in told(tmp_path, rows, [41, None], **PAGING)] == ["alert"]


@pytest.mark.parametrize(("minutes", "gone"), [(9, []), (12, ["a"])])
def test_silence_counts_again_after_a_pause(minutes, gone, tmp_path):
    rows = [(0, "a", 9), *((500 + at, "b", 9) for at in range(minutes))]
    assert forgotten(told(tmp_path, rows, **PAGING)) == gone


@pytest.mark.parametrize(("count", "limits"), [(6, {}), (2, {"max_keys": 1})])
def test_pauses_count_if_they_repeat_or_room_is_needed(count, limits, tmp_path):
    rows = [(100 * n, f"k{n}", 9) for n in range(count)]
    assert forgotten(told(tmp_path, rows, **PAGING, **limits)) == [r[1] for r in rows[:-1]]


@pytest.mark.parametrize("seed", range(12))
def test_ids_are_forgotten_wherever_the_input_is_cut(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "WORTH_A_JOURNAL", seed % 2 * 10**9)
    rng, at, rows = random.Random(seed), 0, []
    for number in range(120):
        at += rng.choice([0, 1, 1, 2, 3] * 4 + [8, 25])
        key = rng.choice("aaaabbbcde")
        rows.append((at + 200 * (key == "b" and seed % 3 == 0), key, number, rng.randrange(12)))
    options = {"id": "id", "idle": "10m", **EVERY}
    whole = told(tmp_path / "whole", rows, **options)
    assert 30 < len(whole) < 120
    assert (
        told(tmp_path / "runs", rows, [*sorted(rng.sample(range(1, 120), 4)), None], **options)
        == whole
    )

    def one_by_one(_, records):
        while len(records) > 1:
            part, records = records.split(1)
            yield part
        yield records

    monkeypatch.setattr(Slicer, "slices", one_by_one)
    assert told(tmp_path / "rows", rows, **options) == whole


def test_a_part_does_not_carry_all_the_keys_of_its_batch():
    rows = np.arange(300)
    keys = [f"k{row}" for row in rows]
    batch = Records(np.ones((300, 1)), (START + rows) * SECOND, rows, keys, places=rows)
    parts = [part for _, part in Idle(5 * SECOND).cut(batch, 1000)]
    assert len(parts) > 290
    assert [key for part in parts for key in part.keys] == keys


@pytest.mark.parametrize("back", [60, 180, 1400, 3000])
def test_a_clock_that_is_set_back_loses_no_record(back, tmp_path):
    rows = [(at - back * (at >= 20), "a", at) for at in range(40)]
    events = told(tmp_path, rows, [22, None], lateness="5s", **EVERY)
    assert [event.value for event in events] == list(range(39))  # the last still waits


@pytest.mark.parametrize("late", [[-100], [-100, -99, -98, -97], range(1, 9)])
def test_stragglers_are_no_such_clock(late, tmp_path):
    rows = [(at, "a", at) for at in [*range(20), *late, *range(20, 30)]]
    events = told(tmp_path, rows, lateness="5s", **EVERY)
    assert [event.value for event in events] == list(range(29))
