"""Text that looks like something else: keys that hold "=", and commas that may be decimal marks."""

import itertools

import pytest
from runs import rows_of

from copstream import DataError


@pytest.fixture
def read(tmp_path):
    def read(lines, **options):
        (tmp_path / "input").write_text("\n".join(lines) + "\n")
        return rows_of(tmp_path / "input", **options)

    return read


@pytest.mark.parametrize("key", ["GC=F", "ns=3;i=1001", "ns=2;s=Line1.Temp", "site=a b", "a=1"])
def test_keys_with_equals_signs_are_cells(read, key):
    orders = ["sensor value", "value sensor", "sensor time value", "time sensor value"]
    for order, delimiter, step, has_header in itertools.product(orders, ",;|\t", [1, 1.5], [0, 1]):
        if delimiter in key:
            continue
        names, values = order.split(), [step * n for n in range(1, 6)]
        rows = [
            {"sensor": key, "time": f"2024-03-0{n}", "value": v} for n, v in enumerate(values, 1)
        ]
        lines = [delimiter.join(str(row[name]) for name in names) for row in rows]
        flags = {"key": "sensor"}
        if not has_header:
            flags = {"key": str(names.index("sensor") + 1), "value": str(names.index("value") + 1)}
        found = read([delimiter.join(names)] * has_header + lines, **flags)
        assert [(row[0], row[2]) for row in found] == [(key, v) for v in values], lines


@pytest.mark.parametrize(
    "line", ["t=1{},5", "t=1{},5;h=40,2", "t=1{}.5 load=0.5,0.7,0.9", "h=4,t=1{}.5"]
)
def test_pairs_with_commas_stay_pairs(read, line):
    lines = ["Logger started, all well", *map(line.format, range(5))]
    assert [row[2] for row in read(lines, value="t")] == [10.5, 11.5, 12.5, 13.5, 14.5]


def test_rows_that_may_be_pairs_name_both_formats(read):
    lines = ["node,reading", *(f"ns=3;i=1001,{n}" for n in range(5))]
    with pytest.raises(DataError, match="--format csv or --format logfmt"):
        read(lines)
    assert [row[2] for row in read(lines, format="csv")] == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("other", ["1,25{}", "1.25{}", "18.{}0", "v1.{}", "4{},5", "10{}"])
@pytest.mark.parametrize("form", ["13,{}", "13,{}25", "13,{}25 kW"])
def test_a_decimal_comma_between_semicolons_is_never_lost(read, form, other):
    cells = [form.format(n) for n in range(1, 6)]
    lines = ["v;w", *(f"{cell};{other.format(n)}" for n, cell in enumerate(cells))]
    right = [float(cell.split()[0].replace(",", ".")) for cell in cells]
    assert [row[2] for row in read(lines, value="v", decimal=",")] == right
    if form == "13,{}" or other == "4{},5":
        assert [row[2] for row in read(lines, value="v")] == right
    else:
        with pytest.raises(DataError, match=r"may be 13125 or 13\.125.*--decimal"):
            read(lines, value="v")


def test_one_value_column_does_not_settle_another(read):
    with pytest.raises(DataError, match="--decimal"):
        read(["v;w", "13,125;18.30", "13,250;18.40"], value=["v", "w"])


def test_thousands_by_the_evidence_of_other_columns_are_pointed_out(read, caplog):
    assert [row[2] for row in read(["v\tw", "1,250\t1.5", "1,300\t2.5"], value="v")] == [1250, 1300]
    assert "if it is 1.25, give --decimal ," in caplog.text


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (["13,6;14;12,5"], {}),
        (["13,6;", "14;", "12,5;"], {"format": "numbers"}),
        (["a;13,6;14;12,5"], {"format": "rows"}),
    ],
)
def test_one_series_between_semicolons_is_not_cut_at_its_commas(read, lines, options):
    with pytest.raises(DataError, match="'13,6' may be one number or two; give --decimal"):
        read(lines, **options)
    assert [row[2] for row in read(lines, decimal=",", **options)] == [13.6, 14, 12.5]
    assert [row[2] for row in read(lines, decimal=".", **options)] == [13, 6, 14, 12, 5]


def test_thousands_between_semicolons_stay_whole(read):
    assert [row[2] for row in read(["3,136.46;950.1;8,555.95"])] == [3136.46, 950.1, 8555.95]


def test_a_padded_header_shows_a_table(read):
    lines = ["sensor,value,", *(f"site=a room=1,{n}.5" for n in range(4))]
    assert [row[2] for row in read(lines, key="sensor")] == [0.5, 1.5, 2.5, 3.5]


def test_a_header_shows_a_table_between_blanks(read):
    lines = ["value symbol", *(f"{n}.5% GC=F" for n in range(4))]
    assert [row[::2] for row in read(lines, key="symbol")] == [("GC=F", n + 0.5) for n in range(4)]
