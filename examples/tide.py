"""Prints a made-up series, a value a line: two tides, a slow drift and some noise.

python examples/tide.py 5000 > tide.txt
python examples/tide.py 5000 --rate 400 | copstream run - --prefix 1,3,2,4
"""

import argparse
import math
import random
import signal
import time


def tide(count, seed=1):
    rng, drift = random.Random(seed), 0.0
    for step in range(count):
        drift = 0.99 * drift + rng.gauss(0, 0.35)
        yield round(
            100 + drift + 4 * math.sin(step / 5) + 2 * math.sin(step / 0.9) + rng.gauss(0, 0.3), 3
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int, nargs="?", default=5000)
    parser.add_argument("--rate", type=float, help="values a second; flat out if not given")
    parser.add_argument("--keys", type=int, help="print CSV of so many series in turn")
    arguments = parser.parse_args()
    for name in ("SIGINT", "SIGPIPE"):  # end quietly when the reader does
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_DFL)
    tides = [tide(arguments.count, seed + 1) for seed in range(arguments.keys or 1)]
    if arguments.keys:
        print("key,value")
    for step in range(arguments.count):
        number = step % len(tides)
        key = f"tide{number}," if arguments.keys else ""
        print(f"{key}{next(tides[number])}", flush=bool(arguments.rate))
        if arguments.rate:
            time.sleep(1 / arguments.rate)
