"""Finding the table in a file: headings, footers, uneven rows and units."""

import openpyxl
import pytest
from runs import rows_of

from copstream import DataError, SettingsError

HEAD = "time,a,b\n"
BODY = "2024-01-01,1.5,7\n2024-01-02,2.5,8\n2024-01-03,3.5,9\n"
LOGGER = "Logger,st1,{}\ntime,a,b\nTS,V,V\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "input").write_text(text)
        return rows_of(tmp_path / "input", **options)

    return read


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("lat,lon,height,zone\n50.5,10.4,38,GMT\n\n" + HEAD + BODY, {}),
        ("# about\n" * 300 + "# " + HEAD + BODY, {}),
        ('an "odd,"title\nx,y,z\n' + HEAD + BODY, {"header_line": 3}),
        (BODY, {"header_line": 0, "value": "2"}),
        ("#,a,b,note\n1,1.5,7,\n2,2.5,8,\n3,3.5,9,\n", {}),
        (",701,655\n" + BODY, {"value": "701"}),
        ("time,a,b,note\n" + BODY, {}),
        (HEAD + BODY.replace(",", ",10:00,").replace("5,10:00", "5"), {}),
        (HEAD + BODY + "Downloaded from somewhere in 2024\n", {}),
        ("```\n" + HEAD + BODY + "```\n", {}),
        (HEAD + BODY + "\nTotal,7.5,24\n", {}),
        (LOGGER.format(1) + BODY[:34] + LOGGER.format(2) + BODY[34:], {}),
        ("Price,Close,Close\nTicker,X,Y\nDate,,\n" + BODY, {"value": "Close/X"}),
        (",X,Y\ntime,Close,Close\n" + BODY, {"value": "X/Close"}),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_the_table_is_found(read, text, options):
    assert [row[2] for row in read(text, **{"value": "a"} | options)] == [1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    "end", ["2024-01-0", "2024-01-04,4", "oops,4,5", "oops", "A remark\n2024-01-04,4,5"]
)
def test_a_malformed_record_is_no_footer(read, end):
    with pytest.raises(DataError, match="line 5"):
        read(HEAD + BODY + end + "\n", value="a")


def test_one_of_two_levels_is_never_picked(read):
    with pytest.raises(SettingsError, match="Close/X, Close/Y"):
        read("Price,Close,Close\nTicker,X,Y\nDate,,\n" + BODY)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["900 W", "1.1 kW", "950 W"], [900, 1100, 950]),
        (["1.5 kW", "2 kW"], [1.5, 2]),
        (["900", "1.1K", "2.5M", "1B"], [900, 1100, 2.5e6, 1e9]),
        (["300 K", "301 K"], [300, 301]),
    ],
)
def test_units_after_numbers(read, cells, values):
    assert [
        row[2] for row in read("time,p\n" + "".join(f"2024-01-01,{c}\n" for c in cells))
    ] == values


def test_a_unit_that_does_not_convert_is_refused(read):
    with pytest.raises(DataError, match=r"line 4: .* is in °F"):
        read("time,p\n2024-01-01,20 °C\n2024-01-02,21 °C\n2024-01-03,70 °F\n")


def test_rows_under_dates(read):
    assert read("Site,2024-01-02,2024-01-01\nNew York,2,1\n", format="rows") == [
        ("New York", "2024-01-01T00:00:00Z", 1),
        ("New York", "2024-01-02T00:00:00Z", 2),
    ]


def test_rows_of_one_name_are_pointed_out(read, caplog):
    read("a 1 2\nb 3 4\na 5 6\n", format="rows")
    assert "line 3: 'a' is the same name as on line 1" in caplog.text


def test_quotes_that_never_close_cost_only_their_lines(read):
    text = HEAD + BODY * 400 + 'a","2\n' * 50_000 + BODY
    assert len(read(text, value="a", on_error="skip")) == 1203


def test_a_stray_cell_far_away_is_named(tmp_path):
    book = openpyxl.Workbook()
    for row in ["value"], [1], [2]:
        book.active.append(row)
    book.active["ZZ20000"] = "x"
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(DataError, match="column ZZ and row 20000"):
        rows_of(tmp_path / "stray.xlsx")


def test_each_series_has_its_own_unit(read):
    text = "k,value\nx,20 °C\ny,70 °F\nz,900 W\nz,1 kW\n"
    assert [row[2] for row in read(text, key="k")] == [20, 70, 900, 1000]
    assert [row[2] for row in read(text, where="k=y")] == [70]


def test_a_first_record_that_counts_up_is_no_header(read):
    assert [row[2] for row in read("1,2,3\n1.5,2,3\n2.5,4,5\n", value="1")] == [1, 1.5, 2.5]


def test_a_later_file_is_read_in_the_unit_of_the_first(tmp_path):
    paths = [tmp_path / name for name in ("a.csv", "b.csv")]
    paths[0].write_text("time,value\n2024-01-01,900 W\n2024-01-02,950 W\n")
    paths[1].write_text("time,value\n2024-01-03,1.1 kW\n2024-01-04,1.2 kW\n")
    assert [value for _, _, value in rows_of(paths)] == [900, 950, 1100, 1200]
    apart = rows_of(paths, key_from_file=True)
    assert sorted(value for _, _, value in apart) == [1.1, 1.2, 900, 950]
