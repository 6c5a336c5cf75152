"""A power cut keeps only what was synced, so the order of write, sync and rename matters."""

import os
import random
from pathlib import Path
from typing import NamedTuple

import pytest

import copstream
from copstream.runtime.stores import checkpoint

pytestmark = pytest.mark.skipif(os.name != "posix", reason="only POSIX can sync a folder")


class Call(NamedTuple):
    kind: str
    name: str
    size: int


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """Each sync and rename in the test's folder, with the size of the file at that moment."""
    seen, fsync, replace = [], os.fsync, os.replace

    def recording_fsync(descriptor):
        status = os.fstat(descriptor)
        for path in tmp_path.rglob("*"):
            if os.path.samestat(path.stat(), status):
                seen.append(Call("sync", path.name, status.st_size))
        fsync(descriptor)

    def recording_replace(old, new):
        if Path(new).name == "checkpoint":
            seen.append(Call("rename", Path(old).name, Path(old).stat().st_size))
        replace(old, new)

    monkeypatch.setattr(os, "fsync", recording_fsync)
    monkeypatch.setattr(os, "replace", recording_replace)
    return seen


class OneBatch(copstream.Source):
    def __init__(self, calls, length):
        rng = random.Random(0)
        self.batch = copstream.Batch([rng.random() for _ in range(length)], position=1)
        self.calls = calls

    def read(self, position):
        yield self.batch

    def commit(self):
        self.calls.append(Call("commit", "source", 0))


def run(folder, source):
    copstream.run(source, folder / "out", state=folder / "state", keypoints="none", emit="keypoint")


def test_events_then_checkpoint_then_folder_are_synced_before_the_source_commits(tmp_path, calls):
    run(tmp_path, OneBatch(calls, 20))
    events = Call("sync", "out", (tmp_path / "out").stat().st_size)
    sync, rename, folder, commit = calls[calls.index(events) + 1 :][:4]
    assert events.size > 0
    assert rename.kind == "rename"
    assert sync == Call("sync", rename.name, rename.size)
    assert (folder.kind, folder.name, commit.kind) == ("sync", "state", "commit")


def test_a_new_journal_and_its_folder_are_synced_before_the_source_commits(
    tmp_path, calls, monkeypatch
):
    monkeypatch.setattr(checkpoint, "WORTH_A_JOURNAL", 0)
    run(tmp_path, OneBatch(calls, 200))
    calls.clear()
    run(tmp_path, OneBatch(calls, 5))
    [journal] = (tmp_path / "state").glob("journal-*")
    first = [call.name for call in calls].index(journal.name)
    assert [call.name for call in calls[first : first + 3]] == [journal.name, "state", "source"]
    assert Call("sync", journal.name, journal.stat().st_size) in calls[:-1]
