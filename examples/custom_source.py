"""Runs copstream's loop on a source and a sink of your own: here a database table, and a tally."""

import math
import sqlite3
import tempfile
from collections import Counter

import copstream


class TableSource(copstream.Source):
    def __init__(self, database):
        self.database = database

    def read(self, position):
        query = "SELECT rowid, sensor, value FROM readings WHERE rowid > ? ORDER BY rowid"
        cursor = self.database.execute(query, [position or 0])
        while rows := cursor.fetchmany(500):
            ids, sensors, values = zip(*rows, strict=True)
            yield copstream.Batch(values, keys=sensors, position=ids[-1])


class Tally(copstream.Sink):
    def __init__(self):
        self.counts = Counter()

    def write(self, events):
        self.counts.update(f"{event.key} {event.type}" for event in events)


database = sqlite3.connect(":memory:")
database.execute("CREATE TABLE readings (sensor, value)")
with tempfile.TemporaryDirectory() as state:
    for day in range(2):  # the second run reads only the new rows, and remembers the old
        steps = range(2000 * day, 2000 * (day + 1))
        rows = [("ab"[n % 2], math.sin(n / 9) + math.sin(n / 2.3)) for n in steps]
        database.executemany("INSERT INTO readings VALUES (?, ?)", rows)
        tally = Tally()
        summary = copstream.run(TableSource(database), tally, prefix=[1, 3, 2], state=state)
        print(f"day {day}: read {summary.read}, made {dict(sorted(tally.counts.items()))}")
