"""Reading a database.

A real PostgreSQL server on loopback holds rows of a time, one of 100 keys and a value, with an
index on the time and the key. A run that mines them takes turns with psycopg's `fetchall` of the
same rows and with a run on them in a DataFrame, and the best of three times counts. Memory is the
peak of the whole command.
"""

import contextlib
import os

import pandas as pd
from harness import COMMAND, Figure, UnavailableError, best, figures, peak_resident
from postgres import Postgres, postgres_programs

import copstream

ROWS = 1_000_000


def fill(server, table, rows):
    server.execute(
        f"""CREATE UNLOGGED TABLE {table} AS SELECT to_timestamp(1.7e9 + n / 100) AS time,
        'k' || n % 100 AS key, random() AS value FROM generate_series(0, {rows - 1}) n;
        ALTER TABLE {table} ADD PRIMARY KEY (time, key); ANALYZE {table}"""
    )


def mine(source, **settings):
    summary = copstream.run(source, os.devnull, key="key", prefix=(1, 3, 2, 4), **settings)
    assert summary.used == ROWS


def speed(server):
    select = "SELECT time, key, value FROM small"
    frame = pd.DataFrame(server.execute(select), columns=["time", "key", "value"])
    whole, fetch, mining = best(
        lambda: mine(server.url, table="small"),
        lambda: server.execute(select),
        lambda: mine(frame),
        rounds=3,
    )
    name = "A million rows, over the driver's plain fetch plus the mining"
    detail = f"{whole:.1f} s against {fetch:.1f} and {mining:.1f}"
    return Figure(name, whole / (fetch + mining), detail, at_most=1.5)


def memory(server):
    flags = "--key", "key", "--emit", "", "--window", 10
    small, large = (
        peak_resident(COMMAND, "run", server.url, "--table", table, *flags)
        for table in ("small", "large")
    )
    detail = f"{large / 1e6:.0f} MB against {small / 1e6:.0f}"
    name = "Memory for ten million rows, over that for a million"
    return Figure(name, large / small, detail, at_most=1.1)


def report():
    if not postgres_programs():
        raise UnavailableError("PostgreSQL is not installed")
    with contextlib.closing(Postgres()) as server:
        fill(server, "small", ROWS)
        fill(server, "large", 10 * ROWS)
        return figures([speed(server), memory(server)])
