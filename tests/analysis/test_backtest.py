import math

import numpy as np
import pytest
from cases import walk
from command import copstream, lines
from real import data

from copstream import DataError, Miner, backtest


def test_scores_are_those_of_the_miners_own_events():
    values, losses, hits, inside, waiting = walk(1, 2000), [], [], [], None
    for event in Miner(emit=["keypoint", "forecast"]).extend(values):
        if event.type == "forecast":
            waiting = event
        elif waiting:
            band = [b for b in waiting.bands if b.low is None or b.low <= event.value][-1]
            losses.append(-math.log2(band.probability))
            hits.append(band is max(waiting.bands, key=lambda band: band.probability))
            inside.append(
                waiting.interval and waiting.interval.low <= event.value <= waiting.interval.high
            )
    scores, warm = backtest(values).adaptive, len(losses) // 5
    assert scores.forecasts == len(losses) - warm
    expected = [np.mean(column[warm:]) for column in (losses, hits, inside)]
    assert [scores.log_loss, scores.top1, scores.coverage] == pytest.approx(expected)


@pytest.mark.long
def test_random_walks_hold_no_information():
    assert sum(backtest(walk(seed, 1500)).informative for seed in range(20)) <= 1


@pytest.mark.parametrize("values", [[], [1.0] * 5000, walk(1, 60)])
def test_a_short_series_is_refused(values):
    with pytest.raises(DataError, match="too short to score"):
        backtest(values)


def test_the_command_ends_with_the_verdict():
    text = lines(walk(1, 2000))
    out = copstream("backtest", "-", stdin=text).out
    for row in "adaptive model", "the paper's model", "without patterns", "signs shuffled", "wait":
        assert row in out
    assert out.split("\n\n")[-1].startswith("Patterns show no information")
    assert copstream("backtest", "-", "--json", stdin=text).events == [
        {"key": None, **backtest(walk(1, 2000)).to_dict()}
    ]
    assert "too short" in copstream("backtest", "-", stdin="1\n2\n", status=1).err
    assert "needs a --prefix" in copstream("backtest", "-", "--paper", status=2).err


@pytest.mark.parametrize(
    ("name", "prefix", "hits", "total"),
    [
        ("nyse", "3,2,5,1,4", 250, 324),
        ("sp500", "3,1,5,2,4", 24, 31),
        ("heart_rate", "1,3,2,4", 119, 200),
    ],
)
def test_the_papers_recalls(name, prefix, hits, total):
    [result] = copstream(
        "backtest", data(f"paper/{name}.txt"), "--paper", "--prefix", prefix, "--json"
    ).events
    assert result["recall"] == hits / total
    assert result["f1"] == pytest.approx(2 * hits / (hits + total))
    methods = result["methods"]
    assert methods["arima"]["total"] == methods["dtw"]["total"] == total
    if name == "sp500":
        assert round(methods["cop_without_keypoints"]["recall"], 4) == 0.5556
