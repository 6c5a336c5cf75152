"""How often the learning rules page a person, and what they catch.

The fleet is simulated: 12 pumps report five fields every five minutes for seven weeks. Their demand
has a daily and a weekly cycle, and half of them stop at night and start with an inrush. From the
third week each has one fault of each of six kinds. The indicators are 35 series of real web
services, from the sets WSD and AIOPS in the copy at github.com/CSTCloudOps/datasets, with their
publishers' labels. Labels at most 30 minutes apart are one incident, and many of the series share
their incidents. The rules' constants were chosen with those indicators in view, but not this fleet.

A fault is caught if an alert opens while it lasts, give or take ten minutes. Every other alert is a
false page, from the first value on, and each field's alert counts as a page of its own.
"""

from collections import Counter

import numpy as np
import pandas as pd
from harness import Figure, data, figures
from runs import events_of

HOUR, DAY, WEEK = 3600, 86_400, 604_800
MONDAY, STEP, GRACE, JOINED = 1_704_067_200, 300, 600, 1800
PUMPS, WEEKS = 12, 7
HOURS = {"spike": 0.25, "leak": 8, "wear": 24, "stuck": 8, "offset": 6, "no demand": 5}
OF_FLEET = ["together"], ["together:2"], ["seasonal"], ["together", "seasonal"], ["surprise"]
OF_SERVICES = ["seasonal:0.5"], ["seasonal"], ["seasonal:2"], ["surprise"]


def wander(rng, count, span):
    """Noise with a deviation of 1 that remembers about `span` values."""
    noise = pd.Series(rng.normal(size=count + 10 * span)).ewm(alpha=1 / span).mean()
    return noise.to_numpy()[-count:] * np.sqrt(2 * span - 1)


def pump(number):
    """Its records, and each fault's kind, start and end. Faults start on working mornings."""
    rng = np.random.default_rng(number)
    times = MONDAY + np.arange(0, WEEKS * WEEK, STEP)
    count, hours, works = len(times), times % DAY / HOUR, (times - MONDAY) // DAY % 7 < 5
    days = rng.permutation([day for day in range(14, 7 * WEEKS) if day % 7 in (0, 3)])
    faults, ramp = [], {}
    for (kind, length), day in zip(HOURS.items(), days.tolist(), strict=False):
        start = MONDAY + day * DAY + 8 * HOUR + STEP * int(rng.integers(24))
        faults.append((kind, start, start + length * HOUR))
        share = (times - start + STEP) / (length * HOUR)
        ramp[kind] = np.where((share > 0) & (share <= 1), share, 0)

    busy = np.exp(-(((hours - rng.uniform(10, 13)) / 4) ** 2))
    speed = 0.45 + busy * np.where(works, 0.5, 0.15) + 0.02 * wander(rng, count, 36)
    speed = np.where(ramp["no demand"] > 0, 0.45, speed)
    is_on = (hours >= 5) & (hours < 22) | (number % 2 == 0)
    speed *= is_on
    inrush = np.diff(is_on.astype(float), prepend=1).clip(0)
    power = 2 + 40 * speed**2 * (1 + 0.2 * ramp["wear"]) + 25 * inrush
    heat = pd.Series(power).ewm(span=8).mean().to_numpy()
    fields = {
        "flow": 120 * speed,
        "pressure": (1 + 5 * speed**2) * (1 - 0.2 * ramp["leak"]),
        "power": power,
        "temperature": 25 + 0.8 * heat + wander(rng, count, 288) + 8 * (ramp["offset"] > 0),
        "vibration": (0.3 + 2 * speed) * (1 + (ramp["spike"] > 0)),
    }
    frame = pd.DataFrame(fields) * (1 + 0.01 * rng.standard_t(5, (count, len(fields))))
    stuck = ramp["stuck"] > 0
    frame.loc[stuck, "flow"] = frame.flow[stuck.argmax()]
    return frame.assign(time=pd.to_datetime(times, unit="s")), faults


def service(path):
    frame = pd.read_csv(path)
    marked = frame.time[frame.label > 0].to_numpy()
    runs = np.split(marked, np.flatnonzero(np.diff(marked) > JOINED) + 1)
    records = pd.DataFrame({"value": frame.value, "time": pd.to_datetime(frame.time, unit="s")})
    return records, [("incident", run[0], run[-1]) for run in runs if len(run)]


def score(subjects, rules):
    """The catches by kind, the false pages, and the weeks."""
    caught, false, weeks = Counter(), 0, 0.0
    for frame, faults in subjects:
        alerts = events_of(frame, value="*", alerts=rules, emit=(), window=10)
        opened = np.array([pd.Timestamp(alert.time).timestamp() for alert in alerts])
        explained = np.zeros(len(opened), bool)
        for kind, start, end in faults:
            within = (opened >= start - GRACE) & (opened <= end + GRACE)
            caught[kind] += int(within.any())
            explained |= within
        false += int((~explained).sum())
        weeks += (frame.time.max() - frame.time.min()).total_seconds() / WEEK
    return caught, false, weeks


def fleet():
    pumps = [pump(number) for number in range(PUMPS)]
    for rules in OF_FLEET:
        caught, false, weeks = score(pumps, rules)
        name = " and ".join(f"`{rule}`" for rule in rules)
        kinds = ", ".join(f"{kind} {caught[kind]}" for kind in HOURS)
        yield Figure(f"Fleet, {name}: caught of {PUMPS * len(HOURS)}", caught.total(), kinds)
        yield Figure(
            f"Fleet, {name}: false pages a device-week", false / weeks, f"{false:,} in all"
        )


def services():
    every = [service(path) for path in sorted(data("ops").glob("*.csv.gz"))]
    incidents = sum(len(faults) for _, faults in every)
    for rules in OF_SERVICES:
        caught, false, weeks = score(every, rules)
        f1 = 2 * caught.total() / (caught.total() + false + incidents)
        yield Figure(f"Services, `{rules[0]}`: F1", f1, f"{caught.total()} of {incidents} caught")
        yield Figure(
            f"Services, `{rules[0]}`: false pages a series-week", false / weeks, f"{false:,} in all"
        )


def report():
    return figures([*fleet(), *services()])
