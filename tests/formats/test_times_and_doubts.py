"""Which fields are taken for the time, what is said of the reading, and `inspect`."""

import datetime as dt
import json
import shlex
import zoneinfo

import pytest
from cases import walk
from command import copstream, lines
from real import data
from runs import rows_of

START = dt.datetime(2023, 11, 14, 20)
HOURS = [START + dt.timedelta(hours=n) for n in range(9)]
VALUES = [round(50 + value, 2) for value in walk(1, 9)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def write(header, cells):
    rows = [f"{cells(moment)},{value}" for moment, value in zip(HOURS, VALUES, strict=True)]
    with open("in.csv", "w", encoding="utf-8") as file:
        file.write(lines([f"{header},value"] * bool(header) + rows))
    return "in.csv"


def epoch(moment):
    return int(moment.replace(tzinfo=dt.UTC).timestamp())


def hour_ending(moment):
    before = moment - dt.timedelta(hours=1)
    return f"{before:%Y%m%d},{before.hour + 1}"


def local(hours, form):
    return lambda moment: format(moment + dt.timedelta(hours=hours), form)


LAYOUTS = [
    ("Date,Time", "%m/%d/%Y,%H%M", {}),
    ("Date,Time", lambda t: f"{t:%Y%m%d},{t.hour * 10000}", {}),
    ("<DATE>,<TIME>", "%y%m%d,%H%M%S", {}),
    ("day,Hour", lambda t: f"{t:%Y-%m-%d},{t.hour}", {}),
    ("D,H", hour_ending, {"time": "D+H"}),
    ("YY,MM,DD,hh,mm", "%Y,%m,%d,%H,%M", {}),
    ("a,b,c,d", "%Y,%m,%d,%H", {"time": "a+b+c+d"}),
    ("year,doy,hour", "%Y,%j,%H", {}),
    ("stamp", "%Y%m%d%H", {}),
    ("t", lambda t: epoch(t) * 1000, {}),
    ("", epoch, {"value": "2"}),
    ("date,unix", lambda t: f"{t:%Y-%m-%d},{epoch(t)}", {}),
    ("when,time_ms", lambda t: f"{t:%d.%m.%Y %H:%M},{45244 * 10**6 + t.hour}", {}),
    ("t", "%Y%m%d %H%M%S 0000000", {}),
    ("t", "%a %b %d %H:%M:%S UTC %Y", {}),
    ("t", "%y/%m/%d %H:%M", {}),
    ("t", local(-5, "%Y%m%d %H:%M:%S US/Eastern"), {}),
    ("t", local(-8, "%m/%d/%Y %I:%M %p PST"), {}),
    ("t", local(1, "%Y-%m-%dT%H:%M:%S+01:00[Europe/Paris]"), {}),
    ("t", local(5.5, "%Y-%m-%d %H:%M IST"), {"timezone": "Asia/Kolkata"}),
    ("t,tz_cd", local(-7, "%Y-%m-%d %H:%M,MST"), {}),
    ("Time GMT-03:00", local(-3, "%Y-%m-%d %H:%M"), {}),
    ("MTU (CET/CEST)", local(1, "%d.%m.%Y %H:%M - %d.%m.%Y 23:59"), {}),
    ("t", "%Y-%m-%d %H:%M - 23:59", {}),
    ("t", lambda t: f"{t.year}年{t.month}月{t.day}日 {t:%H:%M}", {}),
    ("t", "%B %dth %Y %H:%M", {}),
    ("expiry,at", lambda t: f"Mar 2024,{epoch(t)}", {}),
]


@pytest.mark.parametrize(("header", "form", "options"), LAYOUTS)
def test_times_are_found_by_content_and_in_any_number_of_columns(header, form, options):
    path = write(header, form if callable(form) else lambda moment: format(moment, form))
    expected = [(None, f"{t.isoformat()}Z", value) for t, value in zip(HOURS, VALUES, strict=True)]
    assert rows_of(path, **options) == expected


@pytest.mark.parametrize("header", ["trade_id", "volume"])
def test_a_number_that_only_looks_like_a_time_is_none(header):
    assert rows_of(write(header, epoch))[0][1] is None


@pytest.mark.parametrize("minutes", [60, 30, 10])
@pytest.mark.parametrize("order", [1, -1])
def test_the_hour_that_comes_twice(folder, minutes, order):
    first, rome = dt.datetime(2024, 10, 26, 21, tzinfo=dt.UTC), zoneinfo.ZoneInfo("Europe/Rome")
    moments = [first + dt.timedelta(minutes=minutes * n) for n in range(420 // minutes)]
    rows = [
        f"{t.astimezone(rome):%Y-%m-%d %H:%M},{key},1" for t in moments[::order] for key in "ab"
    ]
    (folder / "in.csv").write_text(lines(["time,k,value", *rows]))
    found = [
        time for key, time, _ in rows_of("in.csv", key="k", timezone="Europe/Rome") if key == "b"
    ]
    assert found == [f"{moment:%Y-%m-%dT%H:%M:%SZ}" for moment in moments]


def test_a_real_file_needs_no_time_flag():
    path = data("sensors/air_quality_it.csv")
    assert rows_of(path, value="T")[:2] == rows_of(path, value="T", time="Date+Time")[:2]
    assert "give --na -200" in copstream("run", path, "--value", "T", "--emit", "").err


@pytest.mark.parametrize("command", ["mine", "run"])
def test_each_command_says_what_it_read(folder, command):
    (folder / "in.csv").write_text("day,k,close\n2024-01-03,a,1\n2024-01-02,a,2\n")
    said = copstream(command, "in.csv", "--key", "k", "--timezone", "Asia/Tokyo").err.splitlines()
    assert "in.csv: csv; value close; time day, newest first, in Asia/Tokyo; key k" in said


def warnings_of(text, *flags):
    said = copstream("run", "-", "--emit", "", *flags, stdin=text).err.splitlines()
    return [line for line in said if line.startswith("warning") and "time goes back" not in line]


def table(pairs):
    return lines(["time,name,value", *(f"{HOURS[n]},{k},{VALUES[n] * len(k)}" for n, k in pairs)])


@pytest.mark.parametrize(
    ("text", "doubt", "flags"),
    [
        (table((n, k) for n in range(9) for k in ("a", "bb")), "--key name", ("--key", "name")),
        (table((n, k) for k in ("a", "bb") for n in range(9)), "--key name", ("--key", "name")),
        (lines([*VALUES, -999, *VALUES]), "--na -999", ("--na", "-999")),
        (lines([5.5, 6.1, 99.0, 5.2]), "--na 99", ("--na", "99")),
        ("time,value\n0,1\n1,2\n", "--time-format", ("--time", "none")),
        ("t,value\n24/03/14,1\n", "--time-format year-first", ("--time-format", "year-first")),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(text, doubt, flags):
    [warning] = warnings_of(text)
    assert doubt in warning
    assert warnings_of(text, *flags) == []


def test_series_that_start_again_far_down_or_in_the_next_file_are_doubted(folder):
    rows = [f"{10**9 + 60 * n},{n}" for n in range(3000)]
    assert "give --key and" in warnings_of(lines(["time,value", *rows, *rows]))[0]
    for name in "ab":
        (folder / f"{name}.csv").write_text(lines(["time,value", *rows]))
    assert "give --key-from-file" in copstream("mine", "a.csv", "b.csv").err


def test_an_ordinary_file_raises_no_doubt():
    rows = [f"1960-01-{n + 1:02},{('buy', 'sell')[n % 2]},{90 + n}" for n in range(10)]
    assert warnings_of(lines(["date,side,price", *rows])) == []


@pytest.mark.parametrize("title", ["", "Halle 7\n\n"])
def test_inspect_gives_flags_that_read_the_same(folder, title):
    rows = "Datum;Zeit;Wert\n13.01.2024;10:00;1,5\n14.01.2024;11:00;2,5\n"
    (folder / "in.csv").write_text(title + rows)
    out = copstream("inspect", "in.csv").out
    assert all(part in out for part in ("time of day", "2024-01-13T10:00:00Z", "No doubts."))
    flags = shlex.split(out.splitlines()[-1])
    assert {"--value", "--time", "--decimal", "--format"} <= set(flags)
    assert ("--header-line 3" in " ".join(flags)) == bool(title)
    first, again = (
        json.loads(copstream("inspect", "in.csv", "--json", *f).out) for f in ([], flags)
    )
    assert first["records"] == again["records"] != []


def test_inspect_shows_the_fields_of_a_file_that_needs_a_flag():
    result = copstream("inspect", "-", stdin="a,b\n1,2\n3,4\n", status=2)
    assert ("--value" in result.err, result.out.count("number")) == (True, 2)


def test_a_hint_is_true_and_a_run_that_rejected_everything_fails():
    text, flags = "t,value\nx,1\ny,2\nz,3\n", ("run", "-", "--time", "t")
    assert "--on-error skip" not in copstream(*flags, stdin=text, status=1).err
    error = copstream(*flags, "--on-error", "skip", stdin=text, status=1).err.splitlines()[-1]
    assert "3 of 3 records were rejected, most often as at standard input, line 2: 'x'" in error


@pytest.mark.parametrize(
    ("cells", "days"),
    [
        ("2023-Q4,2024Q1,Q2 2024", "2023-10-01 2024-01-01 2024-04-01"),
        ("2020-W53,2021-W01,2021W02", "2020-12-28 2021-01-04 2021-01-11"),
        ("Dec 2023,January 2024,2024 FEB", "2023-12-01 2024-01-01 2024-02-01"),
        ("2023M12,2024/01,02/2024", "2023-12-01 2024-01-01 2024-02-01"),
        ("2023年12月,2024年1月9日,2024년 1월 10일", "2023-12-01 2024-01-09 2024-01-10"),
    ],
)
def test_a_period_stands_for_its_first_day_and_gives_the_order(folder, cells, days):
    rows = [f"{cell},{number}.5" for number, cell in enumerate(cells.split(","))]
    (folder / "in.csv").write_text(lines(["period,sales", *reversed(rows)]), "utf-8")
    assert rows_of("in.csv") == [
        (None, f"{day}T00:00:00Z", number + 0.5) for number, day in enumerate(days.split())
    ]


@pytest.mark.parametrize(
    ("header", "newest_first", "days"),
    [
        ("Year,Quarter", "2024,2 2024,1 2023,4", "2023-10-01 2024-01-01 2024-04-01"),
        ("year,period", "2024,Q02 2024,Q01 2023,Q04", "2023-10-01 2024-01-01 2024-04-01"),
        ("year,period", "2024,M02 2024,M01 2023,M12", "2023-12-01 2024-01-01 2024-02-01"),
        ("Year,Week", "2021,2 2021,1 2020,53", "2020-12-28 2021-01-04 2021-01-11"),
        ("Year", "2024 2023 2022", "2022-01-01 2023-01-01 2024-01-01"),
        ("Year", "2024 1998 2011", ""),
    ],
)
def test_a_year_may_stand_alone_or_beside_its_period(folder, header, newest_first, days):
    rows = [f"{cells},1.5" for cells in newest_first.split()]
    (folder / "in.csv").write_text(lines([f"{header},GDP", *rows]))
    times = [time[:10] for _, time, _ in rows_of("in.csv", value="GDP") if time]
    assert times == days.split()


def test_periods_may_name_columns(folder):
    (folder / "in.csv").write_text("date,Mar 2024,2024Q2\n2023-11-14,1.5,7\n2023-11-15,2.5,8\n")
    assert [row[2] for row in rows_of("in.csv", value="Mar 2024")] == [1.5, 2.5]


@pytest.mark.parametrize(
    ("clock", "options", "hour"),
    [("T09:00", {}, 8), ("T09:00", {"records": "hourly"}, 8), ("", {}, 0)],
)
def test_a_document_may_state_the_zone_of_its_times_of_day(folder, clock, options, hour):
    hourly = {"time": [f"2024-01-1{day}{clock}" for day in range(3)], "wind": [3.5, 4.5, 2.5]}
    (folder / "in.json").write_text(json.dumps({"timezone": "Europe/Berlin", "hourly": hourly}))
    assert rows_of("in.json", **options)[0] == (None, f"2024-01-10T0{hour}:00:00Z", 3.5)


@pytest.mark.parametrize("size", [1e3, 1e12])
def test_lists_of_points_side_by_side_are_not_taken_for_columns(folder, size):
    def points(scale):
        return [[epoch(t) * 1000, scale * v / 50] for t, v in zip(HOURS, VALUES, strict=True)]

    document = {"prices": points(50), "caps": points(size)}
    (folder / "in.json").write_text(json.dumps(document))
    (folder / "deep.json").write_text(json.dumps({"data": document}))
    for flags in [], ["--value", "prices"]:
        assert "--records: prices, caps" in copstream("mine", "in.json", *flags, status=2).err
    copstream("mine", "deep.json", "--records", "data", "--value", "prices", status=1)
    expected = rows_of("in.json", records="prices")
    assert [row[2] for row in expected] == pytest.approx(VALUES)
    assert rows_of("in.json", value="prices.2", time="prices.1") == expected


def test_a_document_on_one_line_is_said_to_run_newest_first(folder):
    (folder / "in.json").write_text(json.dumps([{"ts": epoch(t), "value": 1} for t in HOURS[::-1]]))
    assert "time ts, newest first" in copstream("inspect", "in.json").out


@pytest.mark.parametrize("units", [",-", "-,bn", "[q],[USD]"])
def test_a_row_of_units_under_unfamiliar_names_is_not_the_header(folder, units):
    (folder / "in.csv").write_text(f"period,gdp\n{units}\n2024-Q1,1.5\n2024-Q2,2.5\n")
    assert "value gdp; time period" in copstream("inspect", "in.csv").out
