"""Follows a made-up price: forecasts after a shape, an alert at a level, and an honest backtest."""

import numpy as np

import copstream

rng = np.random.default_rng(7)
prices = (100 * np.exp(rng.normal(0, 0.0004, 60_000).cumsum())).round(2)
times = np.datetime64("2026-03-02T14:30:00") + np.arange(len(prices)) * np.timedelta64(250, "ms")

# Ticks jitter, so a turn counts only once the price has gone back by 0.1%.
shape = {"prefix": [1, 3, 2, 4], "min_swing": "0.1%"}
miner = copstream.Miner(**shape, window="2h", emit=["forecast"], alerts=["below:92"], key="ACME")

latest = None
for price, time in zip(prices, times, strict=True):
    for event in miner.update(price, time):
        if isinstance(event, copstream.AlertEvent):
            print(event.time, event.message)
        else:
            latest = event

print(f"\nThe last forecast, at {latest.time} and a price of {latest.last}: {latest.direction}")
for band in reversed(latest.bands):
    print(f"  {band.low or '':>6} to {band.high or '':<6} {band.probability:4.0%}")

# These prices are a random walk, and the backtest says so.
print("\n" + copstream.backtest(prices, **shape).verdict)
