import logging

from command import free_port
from link import SlowLink
from runs import ListSink
from topics import shared_port

import copstream


def test_with_state_a_broker_that_is_down_at_the_start_is_waited_for(one, tmp_path, monkeypatch):
    one.send([("k", 7)])
    port, links, sink = free_port(), [], ListSink()

    def come_up(record):
        if "waiting for it" in record.getMessage() and not links:
            links.append(SlowLink(shared_port(), port))
        return True

    monkeypatch.setattr(logging.getLogger("copstream"), "filters", [come_up])
    options = {"keypoints": "none", "emit": "keypoint", "stop_at_end": True}
    try:
        copstream.run(f"kafka://127.0.0.1:{port}/{one.input}", sink, state=tmp_path, **options)
    finally:
        for link in links:
            link.close()
    assert [event.value for event in sink.events] == [7]
