"""Prints made-up daily prices as CSV: random walks, in which one habit is hidden now and then.

The habit is a rise, a dip, a higher high and a sharp fall, after which the price recovers.

python examples/prices.py > prices.csv
python examples/prices.py --symbols 12 > symbols.csv
"""

import argparse
import datetime
import random

HABIT = [2.5, 2.5, -2, -2, 3, 3, -4, -4, 4, 1.5, 1.5, 1.5]  # per cent a day


def prices(days, seed):
    rng, price, coming = random.Random(seed), 100.0, []
    for _ in range(days):
        coming = coming or (HABIT.copy() if rng.random() < 0.015 else [])
        price *= 1 + ((coming.pop(0) if coming else -0.1) + rng.gauss(0, 0.7)) / 100
        yield round(price, 2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=4000)
    parser.add_argument("--symbols", type=int, default=1)
    arguments = parser.parse_args()
    print("date,symbol,close")
    every = [prices(arguments.days, seed) for seed in range(arguments.symbols)]
    for day, closes in enumerate(zip(*every, strict=True)):
        for number, close in enumerate(closes):
            print(f"{datetime.date(2014, 1, 1) + datetime.timedelta(day)},S{number},{close}")
