import random
from itertools import compress

import naive
import numpy as np
import pytest
from cases import as_bytes, plain, series, walk

import copstream
from copstream import Miner, SettingsError, mine
from copstream.base.shapes import Tolerance, parse_shapes
from copstream.mining.shape_solver import example_of

NAMES = list(copstream.shapes())


def shape_case(seed):
    rng = random.Random(seed)
    values = series(rng, 110) if seed % 2 else [round(v, 1) for v in walk(seed, 110)]
    settings = {
        "shape": NAMES[seed % len(NAMES)],
        "tolerance": rng.choice([None, None, 0.5, 2, "40%"]),
        "minsup": rng.choice([1, 1, 2]),
        "ties": rng.choice(["skip", "equal"]),
        "max_length": 7,
        "keypoints": rng.choice(["lep", "swing", "swing"]),
        "missing": rng.choice(["skip", "break"]),
    }
    return rng, values, settings


def expected(points, settings):
    length, starts = naive.shape_starts(points, settings["shape"], settings["tolerance"])
    pairs = [(points[start][1], points[start + length - 1][1]) for start in starts]
    names = "shape", "tolerance", "minsup", "ties", "max_length"
    return pairs, naive.shape_cops(points, *map(settings.get, names))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("tolerance", [None, 0.4, "3%"])
def test_each_named_shape_is_what_its_name_says(name, tolerance):
    values = np.round(walk(1, 4000), 1) + 20
    settings = {"shape": name, "tolerance": tolerance, "minsup": 2, "ties": "skip", "max_length": 7}
    pairs, cops = expected(naive.keypoints(values.tolist()), settings)
    found = mine(values, **settings)
    assert (found.occurrences, plain(found), found.shape) == (pairs, cops, name)
    assert found.prefix_support == len(pairs) > 0


@pytest.mark.parametrize("seed", range(90))
def test_a_stream_equals_the_definition_after_every_value(seed):
    rng, values, settings = shape_case(seed)
    window = rng.choice([9, 30, "all"])
    miner = restored = Miner(**settings, window=window, alerts="match")
    restored, alerted = Miner.from_bytes(miner.to_bytes()), []
    rule = settings["keypoints"], None, settings["missing"]
    for step, value in enumerate(values):
        events = miner.update(value)
        assert as_bytes(restored.update(value)) == as_bytes(events)
        restored = Miner.from_bytes(restored.to_bytes())
        assert all(event.shape == settings["shape"] for event in events)
        alerts = [event for event in events if event.type == "alert"]
        alerted += [(alert.occurrence, alert.confirmed_at) for alert in alerts]
        is_forecast = any(event.type == "forecast" for event in events)
        assert is_forecast == bool(alerts and not naive.is_missing(value))
        points = naive.keypoints(values[: step + 1], *rule, finished=False)
        pairs, cops = expected(naive.in_window(points, window), settings)
        assert (miner.occurrences(), plain(miner.cops())) == (pairs, cops)
    alerted += [(e.occurrence, e.confirmed_at) for e in miner.finish() if e.type == "alert"]
    whole = mine(values, **settings).occurrences
    # The value before a gap or the end is no turn.
    is_turn = [
        settings["keypoints"] == "none" or (at > pair[1] and not naive.is_missing(values[at]))
        for pair, at in zip(whole, whole.confirmed_at, strict=True)
    ]
    assert alerted == list(compress(zip(whole, whole.confirmed_at, strict=True), is_turn))


def test_a_shape_that_is_one_prefix_gives_that_prefixs_forecasts():
    values = walk(3, 3000)
    shape = "rise=L1 H1 L2 H2: L1 < L2, H1 < H2"
    own, prefix = Miner(shape=shape).extend(values), Miner([1, 3, 2, 4]).extend(values)
    for first, second in zip(own, prefix, strict=True):
        assert {**first.to_dict(), "prefix": 0} == {
            **second.to_dict(),
            "prefix": 0,
            "shape": "rise",
        }
    assert len(own) > 300


def test_exactly_equal_lows_make_a_double_bottom():
    assert mine([5, 1, 4, 1, 5], shape="double-bottom").occurrences == [(1, 3)]


@pytest.mark.parametrize("name", NAMES)
def test_the_drawing_of_a_shape_is_an_occurrence_of_it(name):
    [shape] = parse_shapes(name, Tolerance())
    assert naive.is_shape(name, example_of(shape), 0.01)
    assert Miner(shape=f"own={shape.definition}").settings["shape"] == [f"own={shape.definition}"]


def test_a_miner_tells_its_shapes_and_prefixes_apart():
    values = walk(4, 1500)
    miner = Miner([1, 3, 2], shape="double-top, uptrend", minsup=3, window="all")
    miner.extend(values), miner.finish()
    assert miner.cops(shape="uptrend") == mine(values, shape="uptrend", minsup=3) != []
    assert miner.cops([1, 3, 2]) == mine(values, [1, 3, 2], 3)
    with pytest.raises(SettingsError, match="it has the prefix 1,3,2 and the shape double-top"):
        miner.cops()


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ("dubble-top", "did you mean double-top"),
        ("wedge", "rising-wedge or falling-wedge"),
        ("cup=H1 L1 H2: H1 < H2, H2 < H1", "contradicts itself"),
        ("cup=H1 L1 H2: L1 > H2", "contradicts itself"),
        ("cup=H1 L1 H2: H1 ~ H2, H1 << H2", "contradicts itself"),
        ("cup=H1 L1 H2: H1 < H2, H1-L1 > H2-L1", "contradicts itself"),
        ("cup=H1 H2: H1 < H2", "highs and lows in turn"),
        ("cup=H1 L1: H1 < H9", "'H9' is not one of its keypoints"),
        ("cup=H1 L1 | H1 L1 H2", "same number of keypoints"),
        ("H1 L1 H2: H1 ~ H2", "needs a name"),
        ("=1+1=H1 L1", "needs a name"),
        ("triangle=H1 L1", "another name"),
        (["a=H1 L1", "a=L1 H1"], "two shapes are called a"),
    ],
)
def test_a_wrong_shape_is_named(shape, message):
    with pytest.raises(SettingsError, match=message):
        Miner(shape=shape)
