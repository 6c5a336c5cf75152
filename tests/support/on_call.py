"""One night at a plant, with hysteresis, a mute and a rule per device, and what it must page."""

import json
from datetime import datetime

CONFIG = """
key = "device"
value = ["heat", "flow"]
timezone = "Europe/Berlin"

[[alert]]
rule = "above:80:1"
name = "hot"
per = "device"
clear = 75
clear-for = 3

[[mute]]
series = "boiler*"
days = "sat"
hours = "02:02-02:06"
"""
START = 1_740_790_800  # Saturday 1 March 2025, 02:00 in Berlin. A record comes each minute.
FIELDS = {
    "pump": ([78, 81] * 6 + [74] * 4, [70] * 16),
    "boiler": ([70] * 3 + [85] * 6 + [70] * 7, [70] * 8 + [85] * 2 + [70] * 6),
}
PAGES = {  # the minute, and the fields in trouble
    "pump": [(1, ["heat"]), (14, None)],
    "boiler": [(6, ["heat"]), (8, ["flow", "heat"]), (11, ["flow"]), (12, None)],
}
KILLS = 5, 11, 14  # before these minutes: in the mute, and while safe values are being counted
END = 16


def records(start=0, end=END):
    """Each as a line of JSON, with its device."""
    for minute in range(start, end):
        for device, (heat, flow) in FIELDS.items():
            values = {"heat": heat[minute], "flow": flow[minute]}
            yield device, json.dumps({"time": START + 60 * minute, "device": device} | values)


def text(start=0, end=END):
    return "".join(f"{line}\n" for _, line in records(start, end))


def check(events):
    pages = {}
    for event in events:
        minute = (datetime.fromisoformat(event["time"]).timestamp() - START) / 60
        pages.setdefault(event["key"], []).append((minute, event.get("fields")))
    assert pages == PAGES
    assert len({event["incident"] for event in events}) == len(PAGES)
