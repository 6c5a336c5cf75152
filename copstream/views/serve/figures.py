"""The figures of each series for /metrics, which the loop copies out between two batches."""

import math
import time
from collections import Counter
from itertools import islice
from typing import NamedTuple

from copstream.engine.alerts.surprise import SurpriseRule
from copstream.engine.engine import Engine
from copstream.runtime.loop import Loop

_EVERY = 1.0  # seconds between two copies, at least
_REST = 50  # times as long as the last copy took


class Figures(NamedTuple):
    """Each is NaN where the series has none."""

    value: float = math.nan
    surprise_score: float = math.nan
    expected: float = math.nan
    incidents_open: float = 0


class Snapshot(NamedTuple):
    by_key: dict[str, Figures]
    left_out: int


class SeriesFigures:
    """The server's thread reads only `latest`, which is replaced whole and never changed."""

    def __init__(self, most: int) -> None:
        self.latest = Snapshot({}, 0)
        self._most = most
        self._due = 0.0

    def refresh(self, loop: Loop) -> None:
        """The oldest series are the ones shown, so that the choice is stable."""
        if (started := time.monotonic()) < self._due:
            return
        busy, by_key, left_out = time.thread_time(), dict[str, Figures](), 0
        pipelines = [each for each in loop.store.pipelines() if not each.in_history]
        for pipeline in pipelines:
            shown = list(islice(pipeline.engines.items(), self._most - len(by_key)))
            by_key.update((_label(key), _figures_of(engine)) for key, engine in shown)
            left_out += len(pipeline.engines) - len(shown)
        joint = Counter(_label(key) for each in pipelines for key, _ in each.joint_incidents())
        for key, count in joint.items():
            if key in by_key or len(by_key) < self._most:
                own = by_key.get(key, Figures())
                by_key[key] = own._replace(incidents_open=own.incidents_open + count)
            else:
                left_out += 1
        self.latest = Snapshot(by_key, left_out)
        self._due = started + max(_EVERY, _REST * (time.thread_time() - busy))


def _label(key: str | None) -> str:
    return (key or "").encode(errors="backslashreplace").decode()


def _figures_of(engine: Engine) -> Figures:
    value = engine.detector.last if engine.detector.seen else math.nan
    if (alerter := engine.alerter) is None:
        return Figures(value)
    now = alerter.sequencer.time
    rules = [watch.rule for watch in alerter.watches if watch.status(now)[0] == "watching"]
    score = max((rule.score for rule in rules if isinstance(rule, SurpriseRule)), default=math.nan)
    expectations = (rule.expectation() for rule in rules)
    expected = next((each for each in expectations if not math.isnan(each)), math.nan)
    return Figures(value, score, expected, len(alerter.open_incidents()))
