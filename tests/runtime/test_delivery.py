import contextlib
import threading
import urllib.request
from itertools import repeat
from urllib.error import HTTPError

import pytest
from command import EVERY_VALUE, free_port, lines, running, wait_for
from command import copstream as command
from runs import ListSink
from servers import Webhook

import copstream
from copstream.app.run import Run
from copstream.events import ResolvedEvent
from copstream.runtime.delivery.outbox import Outbox
from copstream.runtime.options import make_options

EVERY = {"keypoints": "none", "emit": "keypoint"}


def values(hook):
    return [event["value"] for batch in hook.accepted for event in batch]


def switched(up, status=503):
    return Webhook(iter(lambda: 200 if up.is_set() else status, None))


def page(port, path):
    try:
        response = urllib.request.urlopen(f"http://127.0.0.1:{port}{path}")
    except HTTPError as error:
        response = error
    with response:
        return response.read().decode()


class Counting(copstream.Source):
    def __init__(self, count):
        self.count, self.given, self.committed = count, 0, 0

    def read(self, position):
        for self.given in range(1, self.count + 1):  # noqa: B020
            yield copstream.Batch([self.given])

    def commit(self):
        self.committed = self.given


def test_sinks_that_are_down_hang_or_are_gone_stop_no_other():
    port, closed = free_port(), f"127.0.0.1:{free_port()}"
    with (
        Webhook(repeat("hang")) as hanging,
        Webhook(repeat(410), words="archived: /s3cret\x1b") as gone,
        Webhook() as well,
    ):
        down = [f"{scheme}://{closed}/t" for scheme in ("http", "mqtt", "kafka")]
        sinks = [f"--sink={url}" for url in (*down, hanging.url, f"{gone.url}/s3cret", well.url)]
        with running("run", "-", *EVERY_VALUE, "--serve", port, *sinks) as process:
            for value in range(3):
                process.stdin.write(b"%d\n" % value)
                wait_for(lambda value=value: value in values(well))
            reason = "it answered with HTTP status 410 (archived: /***)"
            wait_for(lambda: f"{gone.url} has failed: {reason}" in page(port, "/healthz"))
            assert f"waiting for mqtt://{closed}/t: Connection refused" in page(port, "/healthz")
            metrics = page(port, "/metrics")
            assert f'copstream_sink_error{{reason="{reason}",sink="{gone.url}"}} 1.0' in metrics
            assert f'copstream_outbox_events{{sink="{hanging.url}"}} 3.0' in metrics
            process.terminate()
            error = process.communicate()[1].decode()
    assert process.returncode == 1
    assert error.count("has not taken 3 events") == 5
    assert "s3cret" not in error


def test_after_a_kill_in_an_outage_every_event_arrives_once_and_in_order(tmp_path):
    (tmp_path / "in").write_text(lines(range(50)))
    up, state = threading.Event(), tmp_path / "state"
    with switched(up) as hook, Webhook() as well:
        run = ("run", tmp_path / "in", *EVERY_VALUE, "--state", state)
        run += ("--sink", f"{hook.url}/s3cret", "--sink", well.url)
        with running(*run, "--follow"):
            wait_for(lambda: 49 in values(well))
            # The run starts with an empty checkpoint, so the second one holds values.
            wait_for((state / "checkpoint.previous").exists)
            with (tmp_path / "in").open("a") as file:
                file.write(lines(range(50, 100)))
            wait_for(lambda: 99 in values(well))
        assert not any(b"s3cret" in path.read_bytes() for path in state.iterdir())
        up.set()
        command(*run)
    assert values(hook) == list(range(100))


def test_a_sink_that_is_gone_keeps_its_events_for_its_new_address(tmp_path):
    up, run = threading.Event(), ("run", "-", *EVERY_VALUE, "--state", tmp_path, "--sink", "-")
    with switched(up, 410) as hook:
        for value in 1, 2:
            result = command(*run, "--sink", f"{hook.url}/old", stdin=f"{value}\n")
            assert [event["value"] for event in result.events] == [value]
            assert "saved for the next run" in result.err
        assert "holds 2 events for a sink that this run lacks" in command(*run).err
        up.set()
        command(*run, "--sink", f"{hook.url}/new", stdin="3\n")
    assert values(hook) == [1, 2, 3]


def test_a_full_outbox_holds_the_source_back_and_says_so(caplog):
    up, source = threading.Event(), Counting(500)
    with switched(up) as hook:
        options = EVERY | {"outbox_mb": 0.002}
        run = threading.Thread(target=copstream.run, args=(source, hook.url), kwargs=options)
        run.start()
        wait_for(lambda: "the source is held back" in caplog.text and len(hook.requests) > 1)
        given = source.given
        up.set()
        run.join()
    assert given < 30
    assert values(hook) == list(range(1, 501))
    assert source.committed == 500


def test_a_full_outbox_of_a_sink_that_is_gone_holds_nothing_back_and_commits_nothing():
    source, sink = Counting(500), ListSink()
    with Webhook(repeat(410)) as hook, pytest.raises(copstream.CopstreamError, match=r"lost 4\d\d"):
        copstream.run(source, [hook.url, sink], outbox_mb=0.002, **EVERY)
    assert (len(sink.events), source.committed) == (500, 0)


def test_a_replayed_alert_is_followed_by_its_resolution_again(tmp_path):
    with contextlib.closing(Outbox(tmp_path / "box")) as outbox:
        outbox.add([b"alert", b"resolved"])
        outbox.remove(outbox.oldest(1))
    with contextlib.closing(Outbox(tmp_path / "box")) as outbox:
        outbox.add([b"alert", b"resolved"])
        assert [body for _, body in outbox.oldest(9)] == [b"resolved", b"alert", b"resolved"]


def test_a_damaged_outbox_is_named(tmp_path):
    (tmp_path / "box").write_text("no database" * 100)
    with pytest.raises(copstream.CopstreamError, match=r"cannot use the outbox .*box"):
        Outbox(tmp_path / "box")


@pytest.mark.parametrize(("emit", "seen"), [("", 0), ("resolved", 1)])
def test_resolved_events_reach_only_those_who_asked(emit, seen):
    pager, plain = ListSink(), ListSink()
    pager.types = frozenset(["resolved"])
    options = make_options(alerts="above:80", emit=emit)
    with Run(Counting(0), [pager, plain], options, threading.Event()) as run:
        assert "resolved" in run.for_sinks(options.settings).emit
        run.loop._deliver([ResolvedEvent("k", 1, 1, None, "above", "Over.", "i", "n", "info")])
    assert (len(pager.events), len(plain.events)) == (1, seen)


def test_events_before_a_bad_record_are_delivered():
    with Webhook([503]) as hook:
        command("run", "-", *EVERY_VALUE, "--sink", hook.url, stdin="1\n2\nx\n", status=1)
    assert values(hook) == [1, 2]
