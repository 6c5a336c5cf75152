"""Prometheus 2 and VictoriaMetrics themselves, and a stand-in for version 3 and for failures."""

import logging
import threading
import time

import numpy as np
import pytest
from runs import events_of, rows_of
from servers import Certificates
from time_series import Prometheus, StandIn, VictoriaMetrics

import copstream

END = (int(time.time()) // 60 - 10) * 60
START = END - 11_500 * 60
RNG = np.random.default_rng(1)
# One long series with gaps, and many that end at different times.
SAMPLES = sorted(
    [
        ('temp{room="long"}', t, int(RNG.integers(99)))
        for t in range(START, END, 60)
        if t % 6000 > 200
    ]
    + [
        (f'temp{{room="{n}"}}', END - 60 * back, int(RNG.integers(99)))
        for n in range(30)
        for back in range(n + 1, 80)
    ],
    key=lambda sample: (sample[1], sample[0]),
)
ASKED = {"query": "temp", "since": END - 3600, "until": END}


@pytest.fixture(scope="module", params=["Prometheus", "VictoriaMetrics"])
def address(request, tmp_path_factory):
    folder, is_victoria = tmp_path_factory.mktemp("server"), request.param != "Prometheus"
    with VictoriaMetrics(folder) if is_victoria else Prometheus(folder).load(SAMPLES) as server:
        if is_victoria:
            server.load(SAMPLES)
        yield f"prometheus+http://{server.host}"


@pytest.mark.long
def test_it_gives_the_events_of_a_file(address, tmp_path):
    lines = [f"{key};{time};{value}\n" for key, time, value in SAMPLES]
    (tmp_path / "in.csv").write_text("key;time;value\n" + "".join(lines))
    expected = rows_of(tmp_path / "in.csv", key="key", delimiter=";")
    assert len(expected) == len(SAMPLES)
    assert rows_of(address, query="temp", since=START - 7) == expected


def test_the_grid_is_the_same_whenever_it_is_asked_for(address, tmp_path):
    asked = {"query": 'avg_over_time(temp{room="long"}[9m])', "step": "7m", "since": END - 50_000}
    whole = rows_of(address, **asked, until=END)
    ends = END - 30_011, END - 1234, END
    parts = [rows_of(address, **asked, until=end, state=tmp_path, follow=True) for end in ends]
    assert [row for part in parts for row in part] == whole
    assert rows_of(address, **asked | {"since": END - 49_001}, until=END)[-100:] == whole[-100:]


def test_labels_choose_and_name_series(address):
    rows = rows_of(address, **ASKED, key="__name__+room", where=["room=3", "room=4"])
    assert {key for key, _, _ in rows} == {"temp/3", "temp/4"}
    with pytest.raises(copstream.DataError, match="several series have the key 'temp'"):
        rows_of(address, **ASKED, key="__name__")
    with pytest.raises(copstream.DataError, match="has no 'floor'"):
        rows_of(address, **ASKED, key="floor")


def test_it_is_history_for_a_source_with_other_flags(address, tmp_path):
    (tmp_path / "in.csv").write_text(f"at,room,a,b\n{END},0,1,2\n")
    flags = {"key": "room", "value": "a", "time": "at", "keypoints": "none", "emit": "keypoint"}
    events = events_of(tmp_path / "in.csv", history=address, query="temp", since="1d", **flags)
    assert [(event.key, event.index) for event in events] == [("0", 79)]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"query": "tmep"}, "matches nothing"),
        ({"query": "temp +"}, "HTTP status 4.*(parse|unexpected)"),
        ({"query": "temp @ end()"}, "split into pages"),
        ({"query": None}, "needs --query"),
        ({"since": None}, "--since 7d"),
        ({"value": "temp"}, "--value does not apply"),
    ],
)
def test_bad_input_is_named(address, flags, words):
    with pytest.raises(copstream.CopstreamError, match=words):
        rows_of(address, **ASKED | flags)


def test_following_warns_of_no_rows_only_once_a_step_has_passed(caplog):
    stop = threading.Event()

    def answer(_):
        if "matches nothing" in caplog.text:
            stop.set()
        return 200, {"status": "success", "data": {"result": []}}

    with StandIn(answer) as server:
        start = time.time()
        flags = {"query": "tmep", "step": "300ms", "poll": "10ms", "follow": True, "stop": stop}
        rows_of(f"prometheus+{server.url}", **flags)
    (warning,) = [record for record in caplog.records if "matches nothing" in record.message]
    assert warning.created > start + 0.3


def matrix(values, **more):
    series = {"metric": {}, "values": [[END - 60 * (3 - n), v] for n, v in enumerate(values)]}
    return {"status": "success", "data": {"resultType": "matrix", "result": [series]}} | more


def test_version_3_is_asked_for_whole_steps_and_its_notices_are_no_errors():
    queries = []

    def answer(asked):
        queries.append(asked["query"])
        return 200, matrix(["1", "NaN", "+Inf"], infos=["PromQL info: it may be no counter"])

    with StandIn(answer) as server:
        assert [row[2] for row in rows_of(f"prometheus+{server.url}", **ASKED)] == [1.0]
    assert queries[-1] == "last_over_time(temp[60000ms])"


@pytest.mark.parametrize(
    ("status", "body", "words"),
    [
        (200, matrix(["1"], warnings=["a store is down"]), "may be missing .a store is down"),
        (200, matrix(["1"], isPartial=True), "partial"),
        (200, {"status": "error", "error": "no memory"}, "no memory"),
        (200, '{"status":"success","data":{"result":[', "cut off"),
        (200, "<html>Log in</html>", "does not answer as Prometheus does"),
        (503, {"error": "query timed out"}, "503 .query timed out"),
        (422, {"error": "would load too many samples"}, "too many samples"),
    ],
)
def test_a_part_is_not_taken_for_the_whole(status, body, words):
    with (
        StandIn(lambda _: (status, body)) as server,
        pytest.raises(copstream.CopstreamError, match=words),
    ):
        rows_of(f"prometheus+{server.url}", **ASKED)


def test_it_logs_in_with_its_own_secrets_and_shows_none(tmp_path, monkeypatch, caplog):
    certificates = Certificates(tmp_path)
    (tmp_path / "token").write_text("sesame\n")
    monkeypatch.setenv("COPSTREAM_HTTP_TOKEN", "of-webhooks")
    monkeypatch.setenv("COPSTREAM_INFLUXDB_TOKEN", "of-another")
    caplog.set_level(logging.DEBUG)
    with StandIn(lambda _: (401, f"bad {server.logins[-1]}"), certificates.context) as server:

        def error():
            with pytest.raises(copstream.CopstreamError) as raised:
                rows_of(f"prometheus+{server.url}/tenant-path", **ASKED)
            return str(raised.value)

        assert "COPSTREAM_PROMETHEUS_CA_FILE" in error()
        monkeypatch.setenv("COPSTREAM_PROMETHEUS_CA_FILE", str(certificates.ca_file))
        assert "COPSTREAM_PROMETHEUS_TOKEN" in error()
        monkeypatch.setenv("COPSTREAM_PROMETHEUS_USERNAME", "me")
        monkeypatch.setenv("COPSTREAM_PROMETHEUS_PASSWORD", "pw")
        assert "(bad Basic ***)" in error()
        monkeypatch.setenv("COPSTREAM_PROMETHEUS_TOKEN_FILE", str(tmp_path / "token"))
        assert "(bad Bearer ***)" in error()
    assert server.logins == [None, "Basic bWU6cHc=", "Bearer sesame"]
    assert "tenant-path" not in caplog.text
