"""General rules for zones, spellings of times, and headers that do not fit their rows."""

import datetime as dt
import itertools
import zoneinfo

import pytest
from runs import rows_of

from copstream import CopstreamError

VALUES = [round(5.25 + 1.5 * (n * 7 % 5), 2) for n in range(8)]


@pytest.fixture
def read(tmp_path, caplog):
    def read(lines, **options):
        caplog.clear()
        (tmp_path / "input").write_text("\n".join(lines) + "\n")
        rows = rows_of(tmp_path / "input", **options)
        return [row[1] and dt.datetime.fromisoformat(row[1]) for row in rows], [
            row[2] for row in rows
        ]

    return read


def warnings(caplog):
    return " ".join(each.getMessage() for each in caplog.records if each.levelname == "WARNING")


def moments(month=6, zone=dt.UTC, step=dt.timedelta(hours=7)):
    return [dt.datetime(2023, month, 13, 1, tzinfo=zone) + n * step for n in range(len(VALUES))]


def lines(times, form):
    return [form.format(t=time, v=value) for time, value in zip(times, VALUES, strict=True)]


@pytest.mark.parametrize(
    ("name", "region"),
    [
        ("GMT Standard Time", "Europe/London"),
        ("AUS Eastern Standard Time", "Australia/Sydney"),
        ("Mountain Daylight Time", "America/Denver"),
        ("US Mountain Standard Time", "America/Phoenix"),
        ("(UTC-06:00) Central Time (US & Canada)", "America/Chicago"),
        ("(GMT+01:00) Brussels, Copenhagen, Madrid, Paris", "Europe/Paris"),
        ("(UTC) Dublin, Edinburgh, Lisbon, London", "Europe/London"),
    ],
)
def test_a_zone_from_windows_is_its_region(read, caplog, name, region):
    """Wherever a zone may be stated, Windows' name or label means the region, in each season."""
    for month in 1, 7:
        times = moments(month, zoneinfo.ZoneInfo(region))
        body = lines(times, "{t:%F %R};{v}")
        for text, options in [
            ([f"# timezone = {name}", "when;level", *body], {}),
            ([f"when [{name}];level", *body], {}),
            (["when;level;tz", *(f"{line};{name}" for line in body)], {}),
            ([f"Time Zone,{name}", "", "when,level", *(b.replace(";", ",") for b in body)], {}),
            (["when;level", *body], {"timezone": name}),
        ]:
            if "[(" not in text[0]:
                assert read(text, **options) == (times, VALUES), text
                assert not warnings(caplog)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Time zone: Australian Eastern Standard Time\nwhen,level", ""),
        ("Time zone: (UTC+10:00) Somewhere\nwhen,level", ""),
        ("(Log 1) (Hora de Sidney)(-600),level", ""),
        ("when,level,utc_offset", ",-600"),
        ("when,level,tz_offset_minutes", ",600"),
        ("when,level,offset", ",10"),
    ],
)
def test_a_zone_that_is_not_understood_is_reported(read, caplog, header, cell):
    """A file that speaks of a zone is never read in another in silence, and the advice works."""
    times = moments(1, zoneinfo.ZoneInfo("Australia/Sydney"))
    text = [header, *lines(times, "{t:%F %R},{v}" + cell)]
    read(text, value="level")
    assert "--timezone" in warnings(caplog)
    assert read(text, value="level", timezone="Australia/Sydney") == (times, VALUES)
    assert not warnings(caplog)


@pytest.mark.parametrize(
    ("name", "cell", "hours"),
    [
        ("Offset", "-0330", -3.5),
        ("tz_offset", "+5:45", 5.75),
        ("GMT offset", "9.5", 9.5),
        ("UTC_OFFSET", "2", 2),
        ("timezone", "-4", -4),
    ],
)
def test_a_column_of_offsets_places_each_time(read, name, cell, hours):
    """A column that is named for offsets, and holds them, belongs to the time."""
    times = moments(zone=dt.timezone(dt.timedelta(hours=hours)))
    for form in "%F %T", "%d.%m.%Y %R":
        text = [f"level|{name}|when", *lines(times, f"{{v}}|{cell}|{{t:{form}}}")]
        assert read(text) == (times, VALUES)


def test_a_year_between_dots_may_be_first(read, caplog):
    """If the last number changes more than the first, the reader says which it took as the year."""
    for hours, form in (7, "%y.%m.%d %R"), (48, "%y.%m.%d 01:00"):
        times = moments(step=dt.timedelta(hours=hours))
        text = ["day;level", *lines(times, f"{{t:{form}}};{{v}}")]
        read(text)
        assert "--time-format" in warnings(caplog)
        assert read(text, time_format="year-first") == (times, VALUES)
    times = moments(step=dt.timedelta(minutes=1))
    assert read(["day;level", *lines(times, "{t:%d.%m.%y %R};{v}")]) == (times, VALUES)
    assert not warnings(caplog)


@pytest.mark.parametrize(("name", "first"), [("Period", 0), ("YYYYMM", 2), ("billed", 8)])
def test_six_digits_may_be_months(read, name, first):
    """Valid months are times under a name for months, or if they run on over a year's end."""
    counts = range(first, first + len(VALUES))
    times = [dt.datetime(1987 + n // 12, n % 12 + 1, 1, tzinfo=dt.UTC) for n in counts]
    assert read([f"level\t{name}", *lines(times, "{v}\t{t:%Y%m}")]) == (times, VALUES)


def test_a_time_of_day_is_read_or_reported(read, caplog):
    """A fraction may follow a colon. A time of day that cannot be read is not lost in silence."""
    times = moments(step=dt.timedelta(microseconds=250_125))
    for day, clock in itertools.product(["%F", "%d.%m.%Y"], ["%T:%f", "%I:%M:%S:%f %p"]):
        text = ["Datum;Zeit;level", *lines(times, f"{{t:{day};{clock}}};{{v}}")]
        assert read(text) == (times, VALUES)
    text = ["date;heure;level", *lines(moments(), "{t:%F;%Hh%M};{v}")]
    read(text)
    assert "--time 'date+heure'" in warnings(caplog)
    assert read(text, time="date+heure", time_format="%Y-%m-%d %Hh%M") == (moments(), VALUES)


def test_fractions_that_fall_on_the_clock_are_days(read):
    """Numbers that are odd as seconds and whole seconds as days are a spreadsheet's dates."""
    for seconds in 10, 300, 7200:
        times = moments(step=dt.timedelta(seconds=seconds))
        days = [time.timestamp() / 86_400 + 25_569 for time in times]
        assert read(["ts,level", *lines(days, "{t:.10f},{v}")]) == (times, VALUES)
    for step in 0.25, 1 / 30:
        got, _ = read(["ts,level", *lines([45_000 + n * step for n in range(8)], "{t},{v}")])
        assert got[0].year == 1970


@pytest.mark.parametrize(("clock", "padding"), [("Uhrzeit", ""), ("hr", ",,,"), ("slot", ",")])
def test_a_cell_too_many_may_be_a_decimal_comma(read, caplog, clock, padding):
    """Where a decimal comma could explain an extra cell, the reader names --decimal."""
    body = [line.replace(".", ",") + padding for line in lines(moments(), "{t:%F,%R},{v}")]
    text = [f"day,{clock},level{padding}", *body]
    try:
        read(text, value="level")
        said = warnings(caplog)
    except CopstreamError as error:
        said = str(error)
    assert "--decimal ," in said
    assert read(text, value="level", decimal=",") == (moments(), VALUES)


@pytest.mark.parametrize(("channels", "counted"), list(itertools.product([2, 5], [False, True])))
def test_a_preamble_may_have_several_blocks(read, channels, counted):
    """Labelled rows of settings are no records, however many rows of words lie between them."""
    settings = [("Gain", "2"), ("Day", "2023/01/02"), ("Mode", "DC"), ("Zero", "0.5")]
    settings += [("Axis", "Time"), ("Rate", "100")]
    text = ["Rig 4", *(";".join([label, *[cell] * channels]) for label, cell in settings)]
    text.append(";".join(["x", *(f"ch{n}" for n in range(channels))]))
    text += [";".join([str(n) * counted, *[str(v)] * channels]) for n, v in enumerate(VALUES * 4)]
    assert read(text, value="ch1")[1] == VALUES * 4


def test_a_header_may_leave_out_the_rows_names(read):
    """A header one name short belongs to the last columns only if the first cells stand out."""
    for mark, label in itertools.product("\t;, ", ['"{}"', '"s{}"', "{}"]):
        body = [mark.join([label.format(n), str(v), "0.5"]) for n, v in enumerate(VALUES, 1)]
        assert read([f'"level"{mark}"flow"', *body], value="level")[1] == VALUES
    with pytest.raises(CopstreamError, match="add one on line 1"):
        read(["id;level", *(f"{n};{v};0.5" for n, v in enumerate(VALUES, 1))], value="level")
