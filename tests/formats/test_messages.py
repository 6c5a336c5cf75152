"""What a live source makes of its messages, through the reader and the intake."""

import json

import pytest

from copstream import run
from copstream.base.settings.options import options_from
from copstream.base.times import NO_TIME, iso
from copstream.engine.arguments import make_settings
from copstream.formats.json.documents import Messages
from copstream.formats.messages import MessageReader
from copstream.formats.options import ReadOptions
from copstream.results import Summary
from copstream.runtime.admission.intake import Intake, Policy


def read(*messages, mixed=True, now=NO_TIME, **flags):
    """The same whether the messages come one by one or in a batch."""
    data = [m if isinstance(m, bytes) else json.dumps(m).encode() for m in messages]
    results = []
    for size in 1, len(data):
        reader = MessageReader("message", options_from(ReadOptions, flags), mixed, "topic")
        intake, rows, rejects = Intake(make_settings(), Policy(True, 9, 0), Summary()), [], []
        for start in range(0, len(data), size):
            places = range(start, start + size)
            reader.add_all(Messages(places, data[start : start + size], ["t"] * size, [now] * size))
            records = intake.admit(intake.screen(reader.builder.take())).records
            rejects += records.rejects
            long = records.one_value_each()
            times = [NO_TIME] * len(long) if long.times is None else long.times.tolist()
            rows += [(long.key(n), iso(at), long.values[n, 0]) for n, at in enumerate(times)]
        results.append((rows, [each[1:4] for each in rejects], intake.summary.filtered))
    assert results[0] == results[1]
    return results[0]


def test_a_series_keeps_to_its_field_when_others_join_it():
    later = [{"temp": n, "price": 99, "battery": 80} for n in range(3, 13)]
    rows, rejects, _ = read({"temp": 1}, {"temp": 2, "battery": 90}, *later, {"a": 5, "b": 6})
    assert [value for _, _, value in rows] == list(range(1, 13))
    [(_, reason, record)] = rejects
    assert "read from 'temp', which it lacks" in reason
    assert json.loads(record) == {"a": 5, "b": 6}


def test_an_unsure_choice_shows_the_message_and_asks():
    rows, rejects, _ = read({"watts": 60, "volts": 231}, {"watts": 61, "volts": 230})
    assert rows == []
    assert "with --value: watts, volts; this message has watts=61, volts=230" in rejects[1][1]


def test_a_series_keeps_to_its_time_field():
    rows, rejects, _ = read(
        {"value": 1, "ts": "2030-01-01"},
        {"value": 2, "ts": "2030-01-02", "timestamp": "2001-01-01"},
        {"value": 3, "time": "2001-01-01"},
    )
    assert [(at[:10], value) for _, at, value in rows] == [("2030-01-01", 1), ("2030-01-02", 2)]
    assert "choose with --time" in rejects[0][1]


def test_a_counter_deep_in_a_message_does_not_beat_its_date():
    message = {"value": 1, "received_at": "2030-01-01T00:00:00Z", "radio": {"timestamp": 2**31}}
    assert read(message)[0] == [("t", "2030-01-01T00:00:00Z", 1)]


def test_a_delta_without_the_value_is_no_error_once_the_flags_fit():
    deltas = {"s": "A", "last": 1}, {"s": "A", "bid": 2}, {"junk": 3}
    assert [
        len(read(*deltas, value="last", key="s")[1]),
        read(*deltas, value="last", key="s")[2],
    ] == [1, 1]
    assert len(read(*deltas, value="lats", key="s")[1]) == 3
    assert len(read(*deltas, value="last", key="s", mixed=False)[1]) == 2


@pytest.mark.parametrize(
    ("key", "name"), [("topic+unit", "t/7"), ("topic", "t"), ("a.b+unit", "x/7")]
)
def test_a_key_of_several_parts(key, name):
    assert (
        read(*[{"unit": 7, "a": {"b": "x"}, "value": 1}] * 9, key=key)[0] == [(name, None, 1)] * 9
    )


def test_a_key_of_several_parts_in_a_file(tmp_path):
    (tmp_path / "in").write_text(
        "".join(f'{{"a": "x", "b": {n % 2}, "t": {n}}}\n' for n in range(40))
    )
    assert run(tmp_path / "in", key="a+b").series == 2


def test_line_protocol():
    lines = b"air,room=a\\ b temp=1.5,n=2i 1900000000\nair,room=c temp=3 1900000060\nair oops\n"
    rows, rejects, _ = read(lines, value="temp")
    assert rows == [
        ("air,room=a\\ b", "2030-03-17T17:46:40Z", 1.5),
        ("air,room=c", "2030-03-17T17:47:40Z", 3),
    ]
    assert [record for _, _, record in rejects] == ["air oops"]
    assert read(lines, value="temp", key="topic+room", format="influx")[0][0][0] == "t/a b"


def test_senml():
    pack = [
        {"bn": "pump:", "bt": 1.9e9, "bv": 10, "n": "bar", "v": 1.5},
        {"n": "on", "vb": True},
        {"bn": "fan:", "n": "rpm", "t": 60, "v": -4},
    ]
    rows, rejects, filtered = read(
        pack, [{"n": "a", "t": -5, "v": 1}], [{"bn": "x", "v": "1"}], now=10**18
    )
    assert rows == [
        ("pump:bar", "2030-03-17T17:46:40Z", 11.5),
        ("fan:rpm", "2030-03-17T17:47:40Z", 6),
        ("t/a", "2001-09-09T01:46:35Z", 1),
    ]
    assert (len(rejects), filtered) == (1, 1)
