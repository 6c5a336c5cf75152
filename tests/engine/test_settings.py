import datetime as dt

import numpy as np
import pytest

from copstream import Miner, SettingsError


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prefix": ["a", "b"]}, "prefix must be numbers"),
        ({"prefix": "1,,2"}, "prefix must be numbers"),
        ({"prefix": [1, float("nan")]}, "prefix must be numbers"),
        ({"prefix": 5}, "prefix must be numbers"),
        ({"prefix": [1]}, "too short"),
        ({"prefix": []}, "too short"),
        ({"prefix": [(-1) ** n * n for n in range(64)]}, "too long"),
        ({"prefix": [1, 2, 1, 3]}, "has ties.*set ties to equal"),
        ({"minsup": 0}, "minsup must be at least 1"),
        ({"minsup": 2.5}, "whole number"),
        ({"prefix": [1, 3, 2, 4], "window": 3}, "shorter than the prefix"),
        ({"window": "soon"}, "not a duration"),
        ({"window": "0s"}, "above zero"),
        ({"window": -5}, "at least 2"),
        ({"prefix": [1, 3, 2], "max_length": 3}, "max_length must be more"),
        ({"min_swing": -1}, "min_swing must be"),
        ({"min_swing": "x%"}, "min_swing must be"),
        ({"min_swing": 1, "keypoints": "lep"}, "needs keypoints set to swing"),
        ({"ties": "dense"}, "one of skip, equal"),
        ({"emit": ["cop"]}, "emit must be one of"),
        ({"every": 0}, "at least 1"),
        ({"context": 1}, "at least 2"),
        ({"prefix": {1, 3, 2}}, "not a set"),
        ({"full": "no"}, "True or False"),
        ({"minsup": np.timedelta64(5, "ns")}, "whole number"),
        ({"key": 5}, "key must be text"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(SettingsError, match=message):
        Miner(**settings)


@pytest.mark.parametrize(
    "prefix", ["1,4,3,6,5,2", "(1, 4, 3, 6, 5, 2)", [1, 4, 3, 5, 2], np.array([0.1, 4, 3, 6, 5, 2])]
)
def test_the_prefix_goes_through_the_keypoint_rule(prefix):
    assert Miner(prefix).cops().prefix == (1, 4, 3, 5, 2)


@pytest.mark.parametrize("key", [None, "pump"])
def test_settings_make_the_same_miner_again(key):
    window = dt.timedelta(minutes=90)
    miner = Miner([1, 2, 1], window=window, min_swing="0.5%", ties="equal", key=key)
    assert Miner(**miner.settings, key="another").key == "another"
    assert (miner.settings["window"], miner.settings["keypoints"]) == ("90m", "swing")
    assert Miner(**miner.settings).to_bytes() == miner.to_bytes()


def test_a_window_may_be_a_duration_of_numpys():
    assert Miner(window=np.timedelta64(6, "h")).settings["window"] == "6h"


def test_the_longest_prefix_matches():
    zigzag = [(-1) ** n * n for n in range(70)]
    miner = Miner(zigzag[:63], minsup=2)
    miner.extend(zigzag)
    assert len(miner.occurrences()) == 4
    assert miner.cops().truncated
