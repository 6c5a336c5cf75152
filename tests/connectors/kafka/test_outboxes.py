import contextlib
import time
from itertools import repeat

from command import EVERY_VALUE, copstream, running, wait_for
from servers import Webhook
from topics import Topics, shared_port


def test_a_group_commits_no_offset_past_an_undelivered_event():
    with contextlib.closing(Topics(shared_port(), partitions=1)) as topics, Webhook() as well:
        topics.send(("k", value) for value in range(20))
        run = ("run", f"kafka://{topics.server}/{topics.input}", "--group", topics.group)
        with (
            Webhook(repeat(503)) as down,
            running(*run, *EVERY_VALUE, "--sink", down.url, "--sink", well.url),
        ):
            wait_for(lambda: sum(map(len, well.accepted)) == 20)
            time.sleep(1.5)  # in which it would have committed
        with Webhook() as back:
            copstream(*run, *EVERY_VALUE, "--sink", back.url, "--stop-at-end")
    assert [event["value"] for batch in back.accepted for event in batch] == list(range(20))
