"""One table, saved in the ways that people, Windows and spreadsheets save it."""

import bz2
import datetime as dt
import gzip
import io
import json
import lzma
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from runs import rows_of

from copstream import DataError, SettingsError

TIMES = [dt.datetime(2024, 3, 10, 9, 30) + dt.timedelta(hours=7 * n) for n in range(30)]
VALUES = [round(1000 + 37.25 * (n * n % 11) - 200 * (n % 3), 2) for n in range(30)]
SITES = ["Köln", "Zürich"] * 15
ROWS = list(zip(TIMES, SITES, VALUES, strict=True))
CLEAN = [(site, time.isoformat() + "Z", value) for time, site, value in ROWS]
RECORDS = [{"time": str(time), "site": site, "value": value} for time, site, value in ROWS]
COLUMNS = {"time": TIMES, "site": SITES, "value": VALUES}


def table(delimiter=",", time=str, value=str, head=("time", "site", "value"), rows=ROWS):
    lines = [head, *((time(t), site, value(v)) for t, site, v in rows)]
    return "".join(delimiter.join(line) + "\n" for line in lines if line)


def dated(form, delimiter=";"):
    return table(delimiter, time=lambda time: time.strftime(form))


def epochs(unit):
    return table(time=lambda time: str(int(time.replace(tzinfo=dt.UTC).timestamp()) * unit))


def german(value):
    return f"{value:,.2f}".translate({44: ".", 46: ","})


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def zipped(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/10.csv", table(rows=ROWS[10:]))
        archive.writestr("data/9.csv", table(rows=ROWS[:10]))
        archive.writestr("__MACOSX/._1.csv", b"\0\5\26\7")


def workbook(file):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("data")
    for row in [("Report 2024",), (), ("time", "site", "value"), *ROWS]:
        sheet.append([None, *row])
    book.save(file)


CSV = table()
WAYS = {
    "plain": CSV,
    "no last line end": CSV.strip(),
    "windows": "\ufeff" + CSV.replace("\n", "\r\n"),
    "old mac": CSV.replace("\n", "\r"),
    "utf-16": table("\t").encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "windows-1252": CSV.encode("cp1252"),
    "pipes": table(" | "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CSV.splitlines()),
    "aligned": table("   ", time=lambda time: time.isoformat()),
    "excel hint": "sep=;\n" + table(";"),
    "title": "Readings of 2024\nStation,7\n\n" + CSV,
    "padded title": "Readings,,\n,,\n" + CSV + ",,\n,,\n",
    "units": CSV.replace("\n", "\n,-,bar\n", 1),
    "two rows of units": CSV.replace("\n", "\nTS,,bar\n,,Avg\n", 1).replace("time", "timestamp"),
    "comments": "# made by a logger\n" + CSV + "#the end\n",
    "a row commented out": table(head=()).join(["time,site,value\n", "# 2024-05-01,x,9\n"]),
    "degrees": table(value=lambda value: f"{value} °C"),
    "unnamed dates": table(head=("start", "site", "value"), rows=ROWS[::-1]),
    "unnamed dates in json": json.dumps(RECORDS[::-1]).replace('"time"', '"created_at"'),
    "compact date and time": table(
        time=lambda t: f"{t:%Y%m%d,%H%M%S}", head=("<DATE>", "<TIME>", "site", "value")
    ),
    "start and end times": table(
        time=lambda t: f"{t:%F,%H:%M},23:59", head=("Date", "From", "To", "site", "value")
    ),
    "empty rows": CSV.replace("\n", "\n\n"),
    "trailing delimiters": CSV.replace("\n", ",,\n"),
    "joined files": table(rows=ROWS[:9]) + "\ufeff" + table(rows=ROWS[9:]),
    "shouting": table(head=(" TIME", "Site ", "Value (bar)")),
    "decimal commas": table(";", value=german),
    "quoted decimal commas": table(value=lambda value: f'"{german(value)}"'),
    "dollars": table(value=lambda value: f'"${value:,.2f}"'),
    "spaced thousands": table(";", value=lambda value: german(value).replace(".", "\xa0")),
    "newest first": table(rows=ROWS[::-1]),
    "day first": dated("%d/%m/%Y %H.%M.%S"),
    "dotted": dated("%d.%m.%y %H:%M"),
    "month first": dated("%m/%d/%Y %I:%M:%S %p"),
    "named months": dated("%a, %d %b %Y %H:%M:%S GMT"),
    "american": dated("%B %d, %Y %H:%M"),
    "compact": dated("%Y%m%d%H%M%S"),
    "offset": table(time=lambda time: f"{time + dt.timedelta(hours=2)}+02:00"),
    "date and time": table(
        time=lambda t: f"{t.date()},{t.time()}", head=("Date", "Time", "site", "value")
    ),
    "serial days": table(
        time=lambda time: str((time - dt.datetime(1899, 12, 30)) / dt.timedelta(1)),
        head=("date", "site", "value"),
    ),
    **{f"epoch {unit}": epochs(unit) for unit in (1, 10**3, 10**6, 10**9)},
    "json lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "json": json.dumps(RECORDS),
    "pretty json": json.dumps(RECORDS, indent=1),
    "wrapped json": json.dumps({"unit": "bar", "data": RECORDS}),
    "deeply wrapped json": json.dumps({"errors": [], "count": 30, "result": {"list": RECORDS}}),
    "large wrapped json": json.dumps(
        {"count": 30, "result": {"list": [record | {"note": "x" * 50_000} for record in RECORDS]}}
    ),
    "json lists in a list": json.dumps([RECORDS[:9], RECORDS[9:]]),
    "wrapped json columns": json.dumps({"latitude": 52.5, "hourly": COLUMNS}, default=str),
    **{
        f"pandas {orient}": pd.DataFrame(RECORDS).to_json(orient=orient)
        for orient in ("columns", "index", "split", "table")
    },
    "json columns": json.dumps(COLUMNS, default=str),
    "gzip": gzip.compress(CSV.encode()),
    "bz2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zstd": pa.compress(CSV.encode(), "zstd", asbytes=True),
    "zip": written(zipped),
    "parquet": written(lambda file: parquet.write_table(pa.table(COLUMNS), file)),
    "xlsx": written(workbook),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return rows_of(path, **options)

    return read


@pytest.mark.parametrize("way", WAYS)
def test_every_way_gives_the_clean_result(read, way):
    assert read(WAYS[way], key="site") == CLEAN


def test_without_a_header_columns_go_by_number(read):
    assert read(table(head=()), key="2") == CLEAN


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\n3e1\n",
        "1.5 -2 3e1",
        "1.5, -2, 30\n",
        "x\n1,5\n-2\n30\n",
        "[1.5, -2, 30]",
        "1.5\n-2 30\n",
    ],
)
def test_bare_numbers(read, text):
    assert [value for _, _, value in read(text)] == [1.5, -2, 30]


def test_a_line_of_numbers_may_be_any_length(read):
    assert [value for _, _, value in read("12.25, " * 400_000)] == [12.25] * 400_000


@pytest.mark.parametrize(
    ("text", "message", "settled", "first"),
    [
        (
            "date,x\n01/02/2024,5\n",
            "--time-format day-first",
            {"time_format": "day-first"},
            ("2024-02-01T00:00:00Z", 5),
        ),
        (
            "date,x\n2024-01-02,5,25\n2024-01-03,6,5\n",
            "give --decimal ,",
            {"decimal": ","},
            ("2024-01-02T00:00:00Z", 5.25),
        ),
        ("5,25\n6,5\n", "--decimal , for a number", {"decimal": ","}, (None, 5.25)),
        ("a;value\nb;1,250\n", "--decimal . or --decimal ,", {"decimal": "."}, (None, 1250)),
        ("1 2\n3 4\n", "--format numbers", {"format": "numbers"}, (None, 1)),
    ],
)
def test_a_true_ambiguity_names_the_flag_that_settles_it(read, text, message, settled, first):
    with pytest.raises(DataError, match=message):
        read(text)
    assert read(text, **settled)[0][1:] == first


@pytest.mark.parametrize(
    ("cells", "last"),
    [
        ("1980 1981", "1981-01-01T00"),
        ("202001 202002", "2020-02-01T00"),
        ("2024010209 2024010210", "2024-01-02T10"),
        ("-20000000000 -10000000000 86400000", "1970-01-02T00"),
        ("2024-01-02T23:00 2024-01-02T24:00", "2024-01-03T00"),
    ],
)
def test_the_column_shows_what_its_times_mean(read, cells, last):
    assert read("date,x\n" + "".join(f"{cell},1\n" for cell in cells.split()))[-1][1][:13] == last


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (",0\n0,5.5\n1,6.5\n", {}),
        ("# t v\n0 5.5\n1 6.5\n", {"value": "v"}),
        ("time,101,102,103\n2024-01-01,5.5,0,0\n2024-01-02,6.5,0,0\n", {"value": "101"}),
        ("Price,Close,Low\nTicker,X,X\nDate,,\n2024-01-01,5.5,1\n2024-01-02,6.5,1\n", {}),
    ],
)
def test_odd_headers(read, text, options):
    assert [value for _, _, value in read(text, **options)] == [5.5, 6.5]


def test_dates_that_cannot_be_read_are_pointed_out(read, caplog):
    text = "Month,Sales\nApr-23,2\nMar-23,1\n"
    assert read(text)[0] == (None, None, 2)
    assert "'Month' is not read as times" in caplog.text
    assert read(text, time_format="%b-%y")[0] == (None, "2023-03-01T00:00:00Z", 1)


@pytest.mark.parametrize("padding", [0, 2**20])
def test_records_names_the_list_in_a_document_of_any_size(read, padding):
    series = [{"values": [[1, "7"]] * (1 + padding // 9)}, {"values": [[1, "5"], [2, "6"]]}]
    text = json.dumps({"data": series})
    assert [row[2] for row in read(text, records="data.2.values", value="2")] == [5, 6]
    with pytest.raises(SettingsError, match="--records: there are none"):
        read(text, records="data.3")


def test_lists_of_one_length_need_records(read):
    text = '{"a": {"x": [1, 2]}, "b": {"x": [3, 4]}}'
    with pytest.raises(SettingsError, match=r"--records: a\.x, b\.x"):
        read(text)
    assert read(text, records="b.x")[0][1:] == (None, 3)


def test_records_names_the_list_in_each_line(read):
    text = '{"ping": 1}\n{"data": [{"p": 5}, {"p": 6}]}\n{"data": {"p": 7}}\n'
    assert [value for _, _, value in read(text, records="data")] == [5, 6, 7]


@pytest.mark.parametrize("rows", [3, 30_000])
@pytest.mark.parametrize("odd", ['a, "x",2\n', "# a,x,9\na,x,2\n"])
def test_large_files_read_as_small_ones_do(read, rows, odd):
    found = read("note,k,value\n" + "a,x,1.25\n" * rows + odd, key="k")
    assert found == [("x", None, 1.25)] * rows + [("x", None, 2)]


def test_a_date_far_down_the_file_settles_the_order(read):
    rows = read("date,x\n" + "01/02/2024,5\n" * 100_000 + "13/02/2024,6\n")
    assert rows[0][1] == "2024-02-01T00:00:00Z"


def test_the_hour_that_comes_twice_is_told_apart(read):
    text = "time,x\n" + "".join(f"2024-10-27 {t},1\n" for t in ("02:10", "02:50", "02:10", "03:10"))
    assert [time[11:16] for _, time, _ in read(text, timezone="Europe/Rome")] == [
        "00:10",
        "00:50",
        "01:10",
        "02:10",
    ]


@pytest.mark.parametrize(
    ("content", "options", "error", "message"),
    [
        (
            CSV,
            {"value": "price"},
            SettingsError,
            "no column 'price'; the columns are time, site, value",
        ),
        ("a,b\n1,2\n", {}, SettingsError, "--value: a, b"),
        ('{"a": {"b": 1}}\n', {"value": "b"}, SettingsError, "no field 'b'; there are a.b"),
        (CSV, {"timezone": "Mars"}, SettingsError, "not a time zone"),
        (
            CSV + "2024-05-01,x\n",
            {},
            DataError,
            "line 32: the row has 2 cells where the table has 3",
        ),
        (CSV + '2024-05-01,"x,5\n1,2,3\n', {}, DataError, "line 32: a quote opens here"),
        (CSV + "x" * 2**21 + "\n", {}, DataError, "line 32: .* limit of 1 MiB"),
        (
            CSV,
            {"key": "time", "time": "none", "max_keys": 5},
            DataError,
            "line 7: .*limit of 5; see --max-keys",
        ),
        (
            '{"value": 1}\n' + '{"a":' * 65 + "1" + "}" * 65 + "\n",
            {},
            DataError,
            "line 2: .*limit of 64",
        ),
        ("12.5x\n3\n2\n", {}, DataError, "line 1: '12.5x' is not a number"),
        ("cpu user=9.5,idle=3 1705309200000000000\n" * 2, {}, SettingsError, "say which field"),
        (json.dumps({"time": [1] * 2**19, "value": [2] * 2**19}), {}, DataError, "1 MiB"),
        (WAYS["gzip"], {"follow": True}, SettingsError, "--follow is for plain text"),
        (WAYS["pretty json"], {"follow": True}, SettingsError, "--follow cannot read"),
        ("[" * 100_000, {}, DataError, "limit of 64"),
        (bytes(range(256)) * 9, {}, DataError, "binary"),
        (WAYS["gzip"][:-30], {}, DataError, "cut short"),
        (WAYS["parquet"][:-30], {}, DataError, "damaged"),
        *(
            (gzip.compress(start + c * 2**25, 1), {}, DataError, "1 MiB")
            for start, c in [(b"", b"a"), (b"", b"7"), (b"", b" "), (b'{"a": "', b"a")]
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_bad_input_is_named(read, content, options, error, message):
    with pytest.raises(error, match=message):
        read(content, **options)
