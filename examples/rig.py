"""Prints a made-up log of a pump rig as CSV: three sensors, and a column that marks its faults.

In a fault the flow falls behind the pump, but no sensor leaves its usual range.

python examples/rig.py > rig.csv
"""

import datetime
import math
import random

FAULTS = [range(1500, 1600), range(2900, 3050), range(4200, 4280)]

if __name__ == "__main__":
    rng, start = random.Random(1), datetime.datetime(2025, 1, 6)
    print("time,power,flow,pressure,fault")
    for row in range(5000):
        load, fault = math.sin(row / 46) + rng.gauss(0, 0.6), any(row in rows for rows in FAULTS)
        power, flow = 40 + 5 * load, 120 + 9 * load - 13 * fault
        cells = (f"{x + rng.gauss(0, x / 100):.2f}" for x in (power, flow, 3 + 0.4 * load))
        print(start + datetime.timedelta(minutes=5 * row), *cells, int(fault), sep=",")
