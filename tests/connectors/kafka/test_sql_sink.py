"""A worker of a group writes to a table."""

import contextlib
import json
import sqlite3

import pytest
from command import EVERY_VALUE, copstream


@pytest.mark.long
def test_a_table_has_each_event_once_though_two_groups_send_it(one, tmp_path):
    one.send([(key, float(value)) for value in range(20) for key in "ab"])
    flags = *EVERY_VALUE, "--stop-at-end", "--sink", f"sql+sqlite:///{tmp_path}/out.db#events"
    for group in one.group, f"{one.group}-again":
        copstream("run", one.url(one.input), "--group", group, *flags)
    with contextlib.closing(sqlite3.connect(tmp_path / "out.db")) as database:
        rows = database.execute("SELECT event FROM events ORDER BY key, seq").fetchall()
    expected = one.expected(keypoints="none", emit="keypoint")
    assert [json.loads(event) for (event,) in rows] == expected["a"] + expected["b"]
