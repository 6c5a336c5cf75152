"""Prints a made-up week of three pumps' pressure, in which each trip has the same warning signs.

python examples/trips.py > trips.csv
"""

import datetime
import math
import random

START = datetime.datetime(2024, 3, 4)
MINUTES = 7 * 24 * 60
# The minute of each trip, how long its warning lasts, and how strong that is.
TRIPS = {
    "p1": [(2280, 60, 1.0), (8100, 80, 1.2)],
    "p2": [(5400, 45, 0.8)],
    "p3": [(6900, 70, 1.4)],
}


def warning(share):
    """The pressure sags, and swings ever more widely."""
    return -1.5 * share + 1.2 * share * math.sin(6 * math.pi * share)


def main():
    rng, drift = random.Random(1), dict.fromkeys(TRIPS, 0.0)
    print("time,pump,pressure")
    for minute in range(MINUTES):
        for pump, trips in TRIPS.items():
            drift[pump] = 0.98 * drift[pump] + rng.gauss(0, 0.02)
            pressure = 8 + drift[pump] + rng.gauss(0, 0.03)
            for end, length, strength in trips:
                if end - length <= minute <= end:
                    pressure += strength * warning(1 - (end - minute) / length)
                elif end < minute <= end + 30:
                    pressure = 1 + rng.gauss(0, 0.03)
            print(
                f"{START + datetime.timedelta(minutes=minute):%Y-%m-%dT%H:%M},{pump},{pressure:.3f}"
            )


if __name__ == "__main__":
    main()
