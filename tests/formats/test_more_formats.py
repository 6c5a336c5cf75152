"""Binary tables, archives, logs and the answers of databases give the values that were saved."""

import contextlib
import gzip
import io
import json
import pickle
import random
import sqlite3
import tarfile
import zipfile

import h5py
import numpy as np
import pyarrow as pa
import pytest

from copstream.errors import CopstreamError, DataError, SettingsError
from copstream.formats.options import ReadOptions
from copstream.formats.reader import Reader

TIMES = [1_700_000_000, 1_700_000_060, 1_700_000_120]
VALUES = [1.5, 3.0, 2.5]
POINTS = list(zip(TIMES, VALUES, strict=True))
ROWS = [(None, *point) for point in POINTS]
COLUMNS = {"time": TIMES, "value": VALUES}
CSV = b"time,value\n" + b"".join(b"%d,%f\n" % point for point in POINTS)


def read(data, **options):
    rows = []
    for batch in Reader(ReadOptions(**options)).read("input", iter([data])):
        if batch.rejects:
            raise DataError(batch.rejects[0].reason)
        for at, values in enumerate(batch.values.tolist()):
            time = None if batch.times is None else int(batch.times[at]) // 10**9
            rows.append((batch.key(at), time, *values))
    return rows


def saved(write, *arguments, **keywords):
    file = io.BytesIO()
    write(file, *arguments, **keywords)
    return file.getvalue()


def arrow(file, opener):
    table = pa.table(COLUMNS)
    with opener(file, table.schema) as writer:
        writer.write_table(table, 2)


def hdf5(file, datasets, **attributes):
    with h5py.File(file, "w") as root:
        root.update(datasets)
        root.attrs.update(attributes)


def sqlite(*tables):
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        for table in tables:
            database.execute(f"CREATE TABLE {table} (time, value)")
            database.executemany(f"INSERT INTO {table} VALUES (?, ?)", POINTS)
        database.commit()
        return database.serialize()


def tar(file, members):
    with tarfile.open(fileobj=file, mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))


def zipped(file, members):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def lines(template):
    return "".join(template.format(*point) + "\n" for point in POINTS).encode()


FILES = {
    "npy": saved(np.save, np.array(POINTS, [("time", "M8[s]"), ("value", ">f4")])),
    "npz": saved(np.savez_compressed, **COLUMNS),
    "feather": saved(arrow, pa.ipc.new_file),
    "stream": saved(arrow, pa.ipc.new_stream),
    "hdf5": saved(hdf5, {"run/time": TIMES, "run/value": VALUES, "rate": 5}),
    "sqlite": sqlite("a"),
    "tar": saved(tar, {"./a.csv": CSV, "notes.txt": b"Checked on day 3.\n"}),
    "zip": saved(zipped, {"a.txt": CSV, "about.json": b'{"rows": 3}', "a.pdf": b"%PDF-1"}),
    "html": b"<table><tr><th>time<th>value" + lines("<tr><td>{}<td><b>{}</b>") + b"</table>",
    "logfmt": lines('ts={} msg="a=1, b" load={}'),
    "log": lines("{} INFO pump: load={}, state=on"),
}


@pytest.mark.parametrize("kind", FILES)
def test_each_format_gives_what_was_saved(kind):
    assert read(FILES[kind]) == read(gzip.compress(FILES[kind])) == ROWS


@pytest.mark.parametrize("kind", FILES)
def test_damage_gives_records_or_an_error_of_ours(kind):
    data, chance = FILES[kind], random.Random(1)
    for _ in range(30):
        at = chance.randrange(8, min(len(data), 2000))
        for damaged in data[:at], data[:at] + b"\xf7" + data[at + 1 :]:
            with contextlib.suppress(CopstreamError):
                assert len(read(damaged)) <= len(ROWS)


def test_the_columns_of_a_matrix_are_numbered():
    data = saved(np.save, np.asfortranarray(POINTS))
    assert read(data, time="1", value=("2",)) == ROWS


@pytest.mark.parametrize(
    "data",
    [sqlite("a", "b"), saved(hdf5, {"a/x": [1, 2], "b/time": TIMES, "b/value": VALUES})],
    ids=["sqlite", "hdf5"],
)
def test_one_of_several_tables_must_be_named(data):
    with pytest.raises(SettingsError, match="--table: a, b"):
        read(data)
    assert read(data, table="b") == ROWS


@pytest.mark.parametrize("pack", [tar, zipped])
def test_members_are_picked_by_pattern(pack):
    data = saved(pack, {"x/a.csv": CSV, "x/b.csv": b"7\n8\n"})
    assert read(data, member=("a.*",)) == ROWS
    with pytest.raises(SettingsError, match=r"x/a\.csv, x/b\.csv"):
        read(data, member=("c",))


def test_line_protocol_is_keyed_by_measurement_and_tags():
    data = lines('my\\ air,z=1,a=b t={1},s="x, y=2" {0}000000000') + b"disk free=3i 1700000000\n"
    assert read(data, value=("t",)) == [("my\\ air,a=b,z=1", *point) for point in POINTS]
    assert read(data, value=("t",), key="z") == [("1", *point) for point in POINTS]


SHAPES = {
    "columns": lambda name: {"tags": {"host": name}, "columns": ["time", "v"], "values": POINTS},
    "pairs": lambda name: {"metric": {"host": name}, "values": [[t, str(v)] for t, v in POINTS]},
    "value first": lambda name: {"host": name, "datapoints": [[v, t] for t, v in POINTS]},
    "by time": lambda name: {"tags": {"host": name}, "aggregated": [], "dps": dict(POINTS)},
    "parallel": lambda name: {"host": name, "timestamp": TIMES, "a": {"b": [{"v": VALUES}]}},
    "records": lambda name: {"host": name, "points": [{"ts": t, "v": v} for t, v in POINTS]},
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("wrap", [list, lambda found: {"results": [{"id": 0, "series": found}]}])
def test_the_series_of_an_answer_stay_apart(shape, wrap):
    one, two = (json.dumps(wrap(list(map(SHAPES[shape], names)))).encode() for names in ("a", "ab"))
    assert read(one) == ROWS
    assert read(two) == [(f"host={name}", *point) for name in "ab" for point in POINTS]
    assert read(two, where=("host=b",)) == [("host=b", *point) for point in POINTS]


def test_a_record_may_carry_a_timed_list():
    records = [{"time": t, "load": v, "alarms": [{"at": t, "level": 9}]} for t, v in POINTS]
    assert read(json.dumps(records).encode()) == ROWS


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (pickle.dumps(VALUES), "pickle"),
        (saved(np.save, np.array([{}])), "pickle"),
        (saved(np.savez, a=np.array([{}])), "pickle"),
        (saved(hdf5, COLUMNS, _NCProperties="2"), "netCDF-4"),
        (b"%PDF-1.7\n1 0 obj\n", "PDF"),
        (b'<?xml version="1.0"?>\n<a>1</a>\n', "XML"),
    ],
    ids=range(6),
)
def test_what_is_not_read_is_refused_by_name(data, name):
    with pytest.raises(DataError, match=name):
        read(data)


def test_unpacking_without_end_is_stopped():
    endless = gzip.compress(FILES["npy"]) + gzip.compress(bytes(1 << 20)) * 2000
    blank = gzip.compress(CSV) + gzip.compress(b" " * (1 << 20)) * 2000
    with pytest.raises(DataError):
        read(blank)
    for data in endless, saved(zipped, {"a.csv": bytes(65 << 20)}):
        with pytest.raises(DataError, match="unpacks to more than"):
            read(data)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-32-le", "cp037", "idna", "hex", "undefined"])
def test_a_wrong_encoding_is_named(encoding):
    with pytest.raises(CopstreamError, match="--encoding"):
        read(CSV, encoding=encoding)
