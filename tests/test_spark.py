import datetime as dt
import doctest
import json
import random
import shutil
import sys
from importlib.util import find_spec

import msgspec
import pytest
from cases import walk
from real import absent

import copstream

# Recent PySpark says this with pandas 3. These tests are what shows that copstream's use works.
pytestmark = [
    pytest.mark.long,
    pytest.mark.filterwarnings("ignore:.*PySpark does not yet fully support pandas"),
]

START = dt.datetime(2024, 3, 31, tzinfo=dt.UTC)  # the night that Rome's clocks go forward
TIMES = [START + dt.timedelta(seconds=20 * n) for n in range(600)]
SERIES = {key: walk(seed, 600) for seed, key in enumerate(["a", "b", None])}
SERIES["b"][100] = None
SCHEMA, COLUMNS = (
    "symbol string, ts timestamp, price double",
    {"key": "symbol", "time": "ts", "value": "price"},
)


def shuffled_rows(part=slice(None)):
    rows = [
        (k, t, v)
        for k, values in SERIES.items()
        for t, v in zip(TIMES[part], values[part], strict=True)
    ]
    random.Random(0).shuffle(rows)
    return rows


@pytest.fixture(scope="module")
def environment():
    """Undone afterwards, for the commands that later tests start would inherit it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYTHONSAFEPATH", "1")
        yield


@pytest.fixture(scope="module")
def session(environment):
    if not find_spec("pyspark") or not shutil.which("java"):
        absent("Spark needs Java and the extra spark")
    from pyspark.sql import SparkSession

    options = {
        "spark.sql.shuffle.partitions": 2,
        "spark.ui.enabled": False,
        "spark.sql.session.timeZone": "Europe/Rome",
    }
    session = SparkSession.builder.master("local[2]").config(map=options).getOrCreate()
    yield session
    session.stop()


@pytest.mark.parametrize("prefix", [[1, 3, 2], None])
def test_mine_equals_the_library_for_each_key(session, prefix):
    from copstream import spark

    frame = session.createDataFrame(shuffled_rows(), SCHEMA).repartition(3)
    found = spark.mine(frame, **COLUMNS, prefix=prefix, minsup=5).collect()
    for key, values in SERIES.items():
        expected = [
            (key, list(c.pattern), c.support, c.confidence)
            for c in copstream.mine(values, prefix, 5)
        ]
        assert [tuple(row) for row in found if row.key == key] == expected != []
    with pytest.raises(copstream.SettingsError):
        spark.mine(frame, **COLUMNS, minsup=0)


def test_run_equals_a_miner_across_a_restart(session, tmp_path):
    from copstream import spark

    settings = {"prefix": [1, 3, 2], "shape": "double-top", "minsup": 4, "window": "1h"}
    source, output, checkpoint = (str(tmp_path / name) for name in ("in", "out", "checkpoint"))
    for part in slice(250), slice(250, None):
        session.createDataFrame(shuffled_rows(part), SCHEMA).write.mode("append").parquet(source)
        events = spark.run(session.readStream.schema(SCHEMA).parquet(source), **COLUMNS, **settings)
        writer = events.writeStream.option("checkpointLocation", checkpoint).trigger(
            availableNow=True
        )
        assert writer.start(output).awaitTermination(200)
    found = sorted(session.read.parquet(output).collect(), key=lambda row: row.seq)
    for key, values in SERIES.items():
        expected = copstream.Miner(**settings, key=key).extend(values, TIMES)
        rows = [(row.seq, row.type, json.loads(row.event)) for row in found if row.key == key]
        assert rows == [(event.seq, event.type, event.to_dict()) for event in expected] != []


def test_docstring_examples(session):
    from copstream import spark

    assert doctest.testmod(spark, extraglobs={"spark": session}) == (0, 6)


def test_shapes_and_bars(session):
    from copstream import spark

    settings = {"shape": "double-top", "bars": "1m", "minsup": 1}
    found = spark.mine(session.createDataFrame(shuffled_rows(), SCHEMA), **COLUMNS, **settings)
    expected = copstream.mine(SERIES["a"], times=TIMES, **settings)
    rows = [(tuple(row.pattern), row.shape) for row in found.collect() if row.key == "a"]
    assert sorted(rows) == sorted((cop.pattern, "double-top") for cop in expected) != []


def test_rows_of_one_time_go_by_the_column_for_that(session):
    from copstream import spark

    values = SERIES["a"]
    rows = [(n, TIMES[n // 10], value) for n, value in enumerate(values)][::-1]
    frame = session.createDataFrame(rows, "id long, ts timestamp, price double")
    found = spark.mine(frame, time="ts", value="price", order="id", prefix="1,3,2").collect()
    assert [row.support for row in found] == [c.support for c in copstream.mine(values, "1,3,2")]


def test_a_bad_row_does_not_end_a_stream(session, tmp_path):
    from copstream import spark

    schema, source = "symbol string, ts timestamp, price string", str(tmp_path / "in")
    cells = zip([*TIMES[:4], None], ["1", "N/A", "junk", "2.5", "9"], strict=True)
    frame = session.createDataFrame([("a", *pair) for pair in cells], schema)
    frame.write.parquet(source)
    stream = session.readStream.schema(schema).parquet(source)
    events = spark.run(stream, **COLUMNS, window="1h", keypoints="none", emit="keypoint")
    writer = events.writeStream.option("checkpointLocation", str(tmp_path / "checkpoint"))
    writer.trigger(availableNow=True).start(str(tmp_path / "out")).awaitTermination()
    found = [json.loads(row.event) for row in session.read.parquet(str(tmp_path / "out")).collect()]
    assert [(event["index"], event["value"]) for event in found] == [(0, 1), (2, 2.5)]
    with pytest.raises(Exception, match="'junk' is not a number"):
        spark.mine(frame, **COLUMNS).collect()


def test_each_series_takes_its_own_table(session):
    values = [1, 5, 2, 6, 3, 7, 1, 8]
    rows = [(key, time, value) for key in "ab" for time, value in enumerate(values)]
    frame = session.createDataFrame(rows, "k string, t long, v long")
    tables = [{"match": "b", "prefix": "2,1,3"}]
    found = copstream.spark.mine(
        frame, "k", time="t", value="v", prefix="1,3,2", minsup=1, series=tables
    ).collect()
    for key, prefix in ("a", "1,3,2"), ("b", "2,1,3"):
        wanted = [(cop.pattern, cop.support) for cop in copstream.mine(values, prefix, 1)]
        assert [(tuple(row.pattern), row.support) for row in found if row.key == key] == wanted


@pytest.mark.parametrize(
    "settings", [{"like": SERIES["a"][50:70], "top": 7}, {"shape": "double-top"}]
)
def test_find_gives_the_librarys_cases(session, settings):
    df = session.createDataFrame(shuffled_rows(), SCHEMA)
    found = [row.asDict() for row in copstream.spark.find(df, **COLUMNS, **settings).collect()]
    cases = [
        msgspec.structs.asdict(case) | {"key": key}
        for key, values in SERIES.items()
        for case in copstream.find(values, times=TIMES, **settings)
    ]
    if "like" in settings:
        assert found == sorted(cases, key=lambda case: case["distance"])[:7]
    else:
        assert sorted(found, key=repr) == sorted(cases, key=repr) != []
        assert [case["known_at"] for case in found] == sorted(c["known_at"] for c in cases)[::-1]
