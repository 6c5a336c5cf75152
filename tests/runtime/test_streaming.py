"""`copstream.stream`, and sinks that are coroutines."""

import asyncio
import random
import subprocess
import sys
import threading
from itertools import count, islice

import pytest
from runs import ListSink

import copstream
from copstream import Batch

VALUES = [random.Random(number).gauss(0, 1) for number in range(120)]
SETTINGS = {"prefix": "1,3,2", "minsup": 2, "alerts": "match", "emit": "keypoint,cops,forecast"}


class Numbers(copstream.Source):
    ends_series = False

    def __init__(self, then=None):
        self.then, self.given, self.committed, self.closed = then, 0, 0, 0

    def read(self, position):
        for start in range(position or 0, len(VALUES), 20):
            self.given = start + 20
            yield Batch(VALUES[start : start + 20], position=start + 20)
        if isinstance(self.then, Exception):
            raise self.then
        while self.then:
            self.then.wait(0.01)
            yield Batch()

    def commit(self):
        self.committed = self.given

    def close(self):
        self.closed += 1


@pytest.fixture(scope="module")
def whole():
    copstream.run(Numbers(), sink := ListSink(), **SETTINGS)
    assert {event.type for event in sink.events} == {"keypoint", "cops", "forecast", "alert"}
    return sink.events


async def collect(events):
    return [event async for event in events]


def by_break(events, most, got):
    for number, event in enumerate(events, 1):
        got.append(event)
        if number == most:
            break


def by_error(events, most, got):
    def consume():
        for number, event in enumerate(events, 1):
            got.append(event)
            if number == most:
                raise KeyError

    with pytest.raises(KeyError):
        consume()


def in_with(events, most, got):
    with events:
        got += islice(kept := iter(events), most)
    assert not list(kept)


async def take(events, most, got, then=None):
    wanted = len(got) + most
    async for event in events:
        got.append(event)
        if len(got) == wanted and not (then and then()):
            break


def by_async_break(events, most, got):
    asyncio.run(take(events, most, got))


def in_async_with(events, most, got):
    async def consume():
        async with events:
            await take(events, most, got)

    asyncio.run(consume())


def by_cancelling(events, most, got):
    with pytest.raises(asyncio.CancelledError):
        asyncio.run(take(events, most, got, lambda: asyncio.current_task().cancel()))


def test_both_loops_give_the_events_of_a_run(whole):
    events = copstream.stream(Numbers(), sink := ListSink(), **SETTINGS)
    assert list(events) == whole == sink.events
    assert events.summary.used == len(VALUES)
    assert asyncio.run(collect(copstream.stream(Numbers(), **SETTINGS))) == whole
    with pytest.raises(copstream.CopstreamError, match="once"):
        iter(events)


@pytest.mark.parametrize(
    "leave", [by_break, by_error, in_with, by_async_break, in_async_with, by_cancelling]
)
def test_leaving_early_loses_and_repeats_nothing(leave, whole, tmp_path):
    got = []
    for most in 1, 2, 45, 7:
        source = Numbers(threading.Event())
        leave(copstream.stream(source, state=tmp_path, **SETTINGS), most, got)
        assert (source.closed, source.committed) == (1, source.given)
    got += copstream.stream(Numbers(), state=tmp_path, **SETTINGS)
    assert got == whole
    assert not (tmp_path / "unread").exists()


def test_the_next_stream_waits_for_one_that_is_still_saving(whole, tmp_path):
    async def consume(got):
        for _ in range(5):
            await take(copstream.stream(Numbers(), state=tmp_path, **SETTINGS), 20, got)
        return got

    assert asyncio.run(consume([])) == whole[:100]


def test_a_file_goes_on_where_the_loop_was_left(tmp_path):
    (path := tmp_path / "in.csv").write_text("".join(f"{value}\n" for value in VALUES))
    copstream.run(path, sink := ListSink(), state=tmp_path / "a", **SETTINGS)
    flags, got = {"state": tmp_path / "b", **SETTINGS}, []
    for most in 3, 5, None:
        by_break(copstream.stream(path, tmp_path / "out.jsonl", **flags), most, got)
    assert got == sink.events
    assert len((tmp_path / "out.jsonl").read_text().splitlines()) == len(got)


@pytest.mark.long
def test_jobs_give_their_events_too(tmp_path):
    (path := tmp_path / "in.csv").write_text("".join(f"{value}\n" for value in VALUES))
    copstream.run(path, sink := ListSink(), **SETTINGS)
    assert list(copstream.stream(path, jobs=2, **SETTINGS)) == sink.events


def test_with_no_state_unread_events_are_not_acknowledged():
    by_break(copstream.stream(source := Numbers(), **SETTINGS), 1, [])
    assert (source.given, source.committed, source.closed) == (20, 0, 1)


def test_the_source_waits_for_the_consumer():
    for event in copstream.stream(source := Numbers(), **SETTINGS):
        assert source.given - 20 <= event.index < source.given


def test_a_quiet_source_blocks_no_task_and_a_timeout_closes_it():
    async def consume():
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(collect(copstream.stream(source, **SETTINGS)), 0.2)
        assert source.closed == 1

    source = Numbers(threading.Event())
    asyncio.run(consume())


def test_stop_ends_the_loop_and_is_never_set_by_it(whole):
    stop, got = threading.Event(), []
    by_break(copstream.stream(Numbers(), stop=stop, **SETTINGS), 1, [])
    assert not stop.is_set()
    for event in copstream.stream(Numbers(threading.Event()), stop=stop, **SETTINGS):
        got.append(event)
        stop.set()
    assert got == [event for event in whole if event.index < 20]


def test_errors_reach_the_consumer_after_the_events(whole, tmp_path):
    with pytest.raises(copstream.SettingsError, match="no option colour"):
        copstream.stream(Numbers(), colour=1)
    with pytest.raises(copstream.CopstreamError, match="absent"):
        list(copstream.stream(tmp_path / "absent.csv", **SETTINGS))
    got = []
    with pytest.raises(KeyError):
        by_break(copstream.stream(Numbers(KeyError()), **SETTINGS), None, got)
    with pytest.raises(KeyError):
        by_async_break(copstream.stream(Numbers(KeyError()), **SETTINGS), 999, got)
    assert got == whole * 2


def test_an_error_in_closing_is_raised_by_with_and_else_logged(caplog):
    class Failing(Numbers):
        def close(self):
            raise OSError("no more")

    for leave in in_with, in_async_with:
        with pytest.raises(OSError, match="no more"):
            leave(copstream.stream(Failing(), **SETTINGS), 1, [])
    assert "no more" not in caplog.text
    for leave in by_break, by_async_break:
        leave(copstream.stream(Failing(), **SETTINGS), 1, [])
    assert caplog.text.count("after its loop was left: no more") == 2


def test_damaged_unread_events_are_refused(tmp_path):
    by_break(copstream.stream(Numbers(), state=tmp_path, **SETTINGS), 1, [])
    (tmp_path / "unread").write_bytes((tmp_path / "unread").read_bytes()[:-1])
    with pytest.raises(copstream.StateError, match="unread is damaged"):
        list(copstream.stream(Numbers(), state=tmp_path, **SETTINGS))


@pytest.mark.long
@pytest.mark.parametrize(("end", "first"), [("pass", 1), ("os._exit(0)", 0)])
def test_a_program_that_ends_with_a_stream_open_loses_nothing(end, first, tmp_path):
    (path := tmp_path / "in.csv").write_text("1\n3\n2\n4\n1\n")
    flags = {"state": str(tmp_path / "state"), "emit": "keypoint"}
    program = f"import copstream, os; s = iter(copstream.stream({str(path)!r}, **{flags})); next(s)"
    subprocess.run([sys.executable, "-c", f"{program}; {end}"], check=True, timeout=60)
    assert [event.value for event in copstream.stream(path, **flags)] == [1, 3, 2, 4][first:]


class Slow(copstream.Sink):
    def __init__(self):
        self.events, self.loops, self.closed = [], set(), False

    async def write(self, events):
        await asyncio.sleep(0.001)
        self.events += events
        self.loops.add(asyncio.get_running_loop())

    async def close(self):
        await asyncio.sleep(0.001)
        self.closed = True


def test_run_awaits_sinks_and_functions(whole):
    async def note(event):
        got.append(event)

    got, every, alerts = [], Slow(), Slow()
    alerts.types = frozenset({"alert"})
    copstream.run(Numbers(), [note, every, alerts], **SETTINGS)
    assert got == every.events == whole
    assert alerts.events == [event for event in whole if event.type == "alert"]
    [loop] = every.loops | alerts.loops
    assert every.closed
    assert loop.is_closed()


def test_a_failing_coroutine_ends_the_run_and_a_plain_function_is_refused():
    async def fail(event):
        raise KeyError(next(calls))

    calls = count()
    with pytest.raises(KeyError, match="0"):
        copstream.run(source := Numbers(), fail, **SETTINGS)
    assert (source.committed, source.closed) == (0, 1)
    with pytest.raises(copstream.SettingsError, match="coroutine function"):
        copstream.run(Numbers(), print, **SETTINGS)


def test_a_plain_with_is_refused_where_it_would_wait_for_its_own_loop():
    async def consume():
        with copstream.stream(Numbers(), Slow(), **SETTINGS) as events:
            await take(events, 1, [])

    with pytest.raises(copstream.CopstreamError, match="async with"):
        asyncio.run(consume())


def test_under_async_for_sinks_use_the_callers_loop_even_as_it_ends(whole, tmp_path):
    async def consume():
        await take(copstream.stream(Numbers(), sink, state=tmp_path, **SETTINGS), 1, got)
        return asyncio.get_running_loop()

    sink, got = Slow(), []
    assert {asyncio.run(consume())} == sink.loops
    assert sink.closed
    assert [*got, *copstream.stream(Numbers(), state=tmp_path, **SETTINGS)] == whole
