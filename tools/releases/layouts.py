"""The ways in which a generated file may arrange its records.

A layout takes a `Table` and returns the file's text or bytes. It changes the table's `records` or
`flags` where the right reading, or the call, differs from that of a plain table.
"""

import csv
import gzip
import io
import json
import re
from dataclasses import dataclass
from random import Random

LAYOUTS = {}


@dataclass
class Table:
    random: Random
    separator: str
    header: list[str]  # the value is the last column
    rows: list[list[str]]
    records: list[tuple]  # the key, time and value of each row
    flags: dict[str, str]

    def write(self, *rows, **options):
        text = io.StringIO()
        csv.writer(text, delimiter=self.separator, lineterminator="\n", **options).writerows(rows)
        return text.getvalue()

    def halves(self):
        middle = len(self.rows) // 2
        return self.rows[:middle], self.rows[middle:]

    def name_the_value(self):
        self.flags["--value"] = self.header[-1]

    def objects(self):
        """The rows for JSON, in which a cell is a number if JSON can write it as one."""
        return [
            {name: _json_cell(cell) for name, cell in zip(self.header, row, strict=True)}
            for row in self.rows
        ]


def _json_cell(cell):
    return json.loads(cell) if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", cell) else cell


def layout(function):
    LAYOUTS[function.__name__.replace("_", "-")] = function
    return function


@layout
def plain(table):
    return table.write(table.header, *table.rows)


@layout
def quoted(table):
    return table.write(table.header, *table.rows, quoting=csv.QUOTE_ALL)


@layout
def windows(table):
    encoding = table.random.choice(["utf-8-sig", "utf-16"])
    return plain(table).replace("\n", "\r\n").encode(encoding)


@layout
def compressed(table):
    return gzip.compress(plain(table).encode(), mtime=0)


@layout
def no_header(table):
    table.name_the_value()
    table.flags = {flag: str(table.header.index(name) + 1) for flag, name in table.flags.items()}
    if table.records[0][1]:
        table.flags["--time"] = "1"
    return table.write(*table.rows)


@layout
def reversed_columns(table):
    return table.write(*(row[::-1] for row in [table.header, *table.rows]))


@layout
def key_first(table):
    return table.write(*([*row[-2::-1], row[-1]] for row in [table.header, *table.rows]))


@layout
def trailing_separator(table):
    return plain(table).replace("\n", table.separator + "\n")


@layout
def unquoted(table):
    """No cell is quoted, even if it holds the separator, and the header is padded."""
    rows = [[*table.header, ""], *table.rows]
    return "".join(table.separator.join(row) + "\n" for row in rows)


@layout
def title(table):
    return "Export of plant 7\n\n" + plain(table)


@layout
def comments(table):
    return "# logger=7 firmware=2.1\n# checked daily\n" + plain(table)


@layout
def units_row(table):
    return table.write(table.header, [""] * (len(table.header) - 1) + ["kPa"], *table.rows)


@layout
def footer(table):
    return plain(table) + "\nDownloaded by the night shift\n"


@layout
def empty_lines(table):
    first, second = table.halves()
    return table.write(table.header, *first) + "\n" + table.write(*second) + "\n\n"


@layout
def repeated_header(table):
    first, second = table.halves()
    return table.write(table.header, *first, table.header, *second)


@layout
def newest_first(table):
    if not table.records[0][1]:
        table.records.reverse()
    return table.write(table.header, *table.rows[::-1])


@layout
def missing_values(table):
    spelling = table.random.choice(["", "NA", "null"])
    for number in sorted(table.random.sample(range(len(table.rows)), 3), reverse=True):
        table.rows[number][-1] = spelling
        del table.records[number]
    return plain(table)


def _with_column(table, name, draw):
    table.name_the_value()
    place = table.random.choice([len(table.header) - 1, len(table.header)])
    table.header.insert(place, name)
    for row in table.rows:
        row.insert(place, draw())
    return plain(table)


@layout
def whole_column(table):
    return _with_column(table, "count", lambda: str(table.random.randrange(2000)))


@layout
def ambiguous_point_column(table):
    """Another column holds numbers such as 1.250, which may be thousands or decimals."""
    return _with_column(table, "flow", lambda: f"{table.random.uniform(1, 9):.3f}")


@layout
def ambiguous_comma_column(table):
    return _with_column(table, "flow", lambda: f"{table.random.randrange(1000, 9000):,}")


@layout
def version_column(table):
    return _with_column(table, "firmware", lambda: table.random.choice(["2.1", "2.10"]))


@layout
def clock_column(table):
    """Another column holds times of day such as 18.30, which look like decimal numbers."""
    return _with_column(table, "shift", lambda: table.random.choice(["6.00", "14.30", "22.45"]))


@layout
def list_column(table):
    """Another column holds lists such as 1,5, which look like numbers with a decimal comma."""
    return _with_column(table, "channels", lambda: table.random.choice(["1,5", "2,3", "4"]))


@layout
def remarks_column(table):
    remarks = ["ok", "mode=auto", "a=1 b=2", 'said "stop"', "checked; fine", ""]
    return _with_column(table, "remark", lambda: table.random.choice(remarks))


@layout
def second_table(table):
    """A table of something else follows, with as many columns. Only the first is the series."""
    first, second = table.halves()
    del table.records[len(first) :]
    gap = table.random.choice(["", "\n", "\nHumidity\n"])
    other = table.write([*table.header[:-1], "humidity"], *second)
    return table.write(table.header, *first) + gap + other


@layout
def titled_tables(table):
    """Two tables have one header, and titles that say that they measure different things."""
    first, second = table.halves()
    del table.records[len(first) :]
    indoors, outdoors = table.write(table.header, *first), table.write(table.header, *second)
    return f"Indoors\n{indoors}\nOutdoors\n{outdoors}"


@layout
def joined_exports(table):
    """Two exports of one series were joined, each with the same title and header."""
    return "".join("Plant 7\n" + table.write(table.header, *half) for half in table.halves())


@layout
def summary_table(table):
    other = table.write(["statistic", "result"], ["lowest", "1"], ["highest", "99"], ["mean", "50"])
    return plain(table) + "\n" + other


def _changing(table, change):
    table.name_the_value()
    cut = table.random.choice([2, 5, len(table.rows) // 2])
    later = [change(table.header, "battery"), *(change(row, "87") for row in table.rows[cut:])]
    return table.write(table.header, *table.rows[:cut], *later)


@layout
def column_appended(table):
    return _changing(table, lambda row, cell: [*row, cell])


@layout
def column_inserted(table):
    return _changing(table, lambda row, cell: [*row[:-1], cell, row[-1]])


@layout
def columns_reordered(table):
    return _changing(table, lambda row, _: row[::-1])


@layout
def json_lines(table):
    return "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in table.objects())


@layout
def json_array(table):
    return json.dumps(table.objects(), indent=table.random.choice([None, 2]))


@layout
def json_document(table):
    return json.dumps({"status": "ok", "result": {"rows": table.objects()}})


@layout
def logfmt(table):
    def pair(name, cell):
        return f'{name}="{cell}"' if re.search("[ =]", cell) else f"{name}={cell}"

    return "".join(" ".join(map(pair, table.header, row)) + "\n" for row in table.rows)


@layout
def line_protocol(table):
    table.flags.pop("--time", None)
    lines = []
    for key, moment, value in table.records:
        escaped = re.sub("([ ,=])", r"\\\1", key or "")
        tag = f",{table.flags['--key']}={escaped}" if key else ""
        stamp = f" {round(moment.timestamp() * 1000)}000000" if moment else ""
        lines.append(f"air{tag} {table.header[-1]}={value}{stamp}\n")
    if "--key" not in table.flags:
        table.records = [("air", *record[1:]) for record in table.records]
    return "".join(lines)


def _values_alone(table):
    table.flags = {}
    table.records = [(None, None, value) for _, _, value in table.records]
    return [row[-1] for row in table.rows]


@layout
def bare_numbers(table):
    return "\n".join(_values_alone(table)) + "\n"


@layout
def numbers_on_one_line(table):
    return table.separator.join(_values_alone(table)) + "\n"
