from itertools import repeat

import pytest
from runs import ListSink
from servers import Webhook

import copstream


class CrashError(Exception):
    pass


class CrashAfterCommit(ListSink):
    """Ends the run once it has tried to commit `count` events.

    A run flushes its sinks as it starts a commit, and reads on only after that commit. So a
    message that is sent during the flush arrives when the attempt is over.
    """

    def __init__(self, topics, count):
        super().__init__()
        self.topics, self.count, self.flushed = topics, count, False

    def write(self, events):
        if self.flushed:
            raise CrashError
        super().write(events)

    def flush(self):
        if len(self.events) == self.count and not self.flushed:
            self.flushed = True
            self.topics.send([("k", self.count)])


def test_a_group_commits_no_offset_past_an_undelivered_event(one):
    one.send(("k", value) for value in range(20))
    source = f"kafka://{one.server}/{one.input}"
    options = {"group": one.group, "keypoints": "none", "emit": "keypoint"}
    with Webhook(repeat(503)) as down, pytest.raises(CrashError):
        copstream.run(source, [down.url, CrashAfterCommit(one, 20)], **options)
    with Webhook() as back:
        copstream.run(source, back.url, stop_at_end=True, **options)
    assert [event["value"] for batch in back.accepted for event in batch] == list(range(21))
