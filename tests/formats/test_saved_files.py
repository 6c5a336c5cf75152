"""One table, saved in the ways that people, Windows and spreadsheets save it."""

import bz2
import datetime as dt
import gzip
import io
import json
import lzma
import zipfile

import openpyxl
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
        archive.writestr("data/2.csv", table(rows=ROWS[10:]))
        archive.writestr("data/1.csv", table(rows=ROWS[:10]))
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
    "comments": "# made by a logger\n" + CSV + "# the end\n",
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
