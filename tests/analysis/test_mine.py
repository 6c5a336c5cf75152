import pickle

import naive
import numpy as np
import pandas as pd
import pytest
from cases import WORKED, case, expected_cops, plain, points_of, walk

import copstream
from copstream.base.arrays import CHUNK


@pytest.mark.parametrize("seed", range(400))
def test_mine_equals_the_definitions(seed):
    _, values, settings = case(seed, 150)
    expected = expected_cops(points_of(values, settings), settings)
    cops = copstream.mine(values, **settings)
    assert plain(cops) == expected
    assert cops.truncated == any(len(cop[0]) == settings["max_length"] for cop in expected)


@pytest.mark.parametrize("rule", ["lep", "swing", "none"])
@pytest.mark.parametrize("missing", ["skip", "break"])
def test_nothing_is_lost_between_chunks(rule, missing):
    values = np.round(walk(1, 2 * CHUNK + 1))
    values[[CHUNK - 1, CHUNK + 2]] = np.nan
    settings = {"prefix": (1, 3, 2), "minsup": 1, "ties": "equal", "max_length": 4}
    expected = naive.cops(naive.keypoints(values.tolist(), rule, None, missing), **settings)
    assert plain(copstream.mine(values, keypoints=rule, missing=missing, **settings)) == expected


def read_only(array):
    array.flags.writeable = False
    return array


KINDS = {
    "tuple": tuple,
    "iterator": iter,
    "integers": np.array,
    "unsigned": lambda values: np.array(values, np.uint8),
    "float32": lambda values: np.array(values, np.float32),
    "big-endian": lambda values: np.array(values, ">f8"),
    "strided": lambda values: np.repeat(np.array(values, float), 2)[::2],
    "read-only": lambda values: read_only(np.array(values, float)),
    "series": lambda values: pd.Series(values, index=range(100, 100 + len(values))),
    "nullable": lambda values: pd.Series([*values, None], dtype="Int64"),
    "masked": lambda values: np.ma.masked_equal([*values, -1], -1),
}


@pytest.mark.parametrize("kind", KINDS)
def test_any_kind_of_array_gives_one_result(kind):
    expected = copstream.mine(WORKED, minsup=2)
    assert copstream.mine(KINDS[kind](WORKED), minsup=2) == expected
    miner = copstream.Miner(minsup=2)
    miner.extend(KINDS[kind](WORKED))
    miner.finish()
    assert miner.cops() == expected


@pytest.mark.parametrize("values", [[], [1.0], [None, None], np.empty(0, np.float32)])
@pytest.mark.parametrize("rule", ["lep", "swing", "none"])
def test_too_few_values_hold_nothing(values, rule):
    assert copstream.mine(values, minsup=1, keypoints=rule) == []
    assert copstream.mine(values, [1, 3, 2, 4], keypoints=rule).prefix_support == 0


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, 2, "x"], "index 2: 'x' is not a number"),
        ([[1, 2], [3, 4]], "one dimension"),
        ([[1, 2], 3], "one dimension"),
        ("123", "must be a list"),
        (5, "must be a list"),
        ([1, 10**400], "index 1: the value is too large"),
        ([1j], "not a number"),
    ],
)
def test_bad_values_are_named(values, message):
    with pytest.raises(copstream.DataError, match=message):
        copstream.mine(values)


def test_missing_error_names_the_index():
    with pytest.raises(copstream.DataError, match="index 2: the value is missing"):
        copstream.mine([1, 2, None, 3], missing="error")


def test_results_are_ordinary_values():
    cops = copstream.mine(WORKED, [2, 1, 4, 3], 3)
    copy = pickle.loads(pickle.dumps(cops))
    assert copy == cops
    assert copy.prefix == (2, 1, 4, 3)
    occurrences = cops[0].occurrences
    assert occurrences[-1] == (15, 19)
    assert occurrences[:2] == ((2, 8), (6, 11))
    assert occurrences != [(2, 8)]
    assert np.asarray(occurrences).shape == (4, 2)


@pytest.mark.parametrize("settings", [{}, {"missing": "break"}, {"min_swing": 1}])
def test_threads_and_chunks_change_nothing(settings, monkeypatch):
    values = np.random.default_rng(0).normal(size=3000).cumsum().round(1)
    values[[63, 64, 127, 700]] = np.nan
    whole = copstream.mine(values, "1,3,2", 3, **settings)
    monkeypatch.setattr("copstream.mining.batch.keypoints._STRIDE", 64)
    monkeypatch.setattr("copstream.mining.batch.search.CHUNK", 8)
    assert copstream.mine(values, "1,3,2", 3, **settings) == whole != []
