"""The paper's examples and counts, from the batch miner and from a stream."""

import pytest
from cases import WORKED
from real import paper_series

import copstream


def streamed(values, **settings):
    miner = copstream.Miner(window="all", emit=(), **settings)
    miner.extend(values)
    miner.finish()
    return miner


@pytest.fixture(params=["batch", "stream"])
def mine(request):
    if request.param == "batch":
        return copstream.mine
    return lambda values, **settings: streamed(values, **settings).cops()


def test_worked_example(mine):
    cops = mine(WORKED, prefix=[5, 3, 7, 13, 8], minsup=3)
    assert (cops.prefix, cops.prefix_support) == ((2, 1, 4, 3), 4)
    assert [(cop.pattern, cop.support, cop.confidence) for cop in cops] == [((2, 1, 4, 3, 5), 4, 1)]
    assert cops[0].occurrences == [(2, 8), (6, 11), (11, 17), (15, 19)]


def test_worked_example_lists():
    miner = copstream.Miner([5, 3, 7, 13, 8], 3, "all", emit=["keypoint"])
    number = {event.at: n for n, event in enumerate(miner.extend(WORKED) + miner.finish(), 1)}
    assert [number[last] for _, last in miner.occurrences()] == [6, 8, 12, 14]
    ends = {f: [number[last] for _, last in pairs] for f, pairs in miner.fusion_patterns().items()}
    assert ends == {(1, 3, 2, 4): [5, 7, 9, 13, 15]}


def test_example_1(mine):
    cops = mine(WORKED[:19], keypoints="none", minsup=3)
    assert {cop.pattern: cop.support for cop in cops} == {
        (1, 2): 10,
        (2, 1): 8,
        (1, 2, 3): 4,
        (1, 3, 2): 4,
        (2, 1, 3): 5,
        (1, 3, 2, 4): 3,
        (2, 1, 3, 4): 3,
    }


@pytest.mark.parametrize(
    ("name", "prefix", "minsup", "count"),
    [
        ("heart_rate", "1,5,2,6,3,4", 10, 5),
        ("p_axis", "1,5,3,4,2,6", 10, 5),
        ("pr_interval", "1,5,2,6,3,4", 10, 6),
        ("sp500", "1,4,3,6,5,2", 10, 24),
        ("chengdu_pm25", "1,3,2,5,4,6", 10, 21),
        ("guangzhou_temp", "3,6,4,5,1,2", 10, 2),
        ("alabama_covid", "1,3,2,5,4,6", 10, 2),
        ("nyse", "1,3,2,5,4,6", 8, 97),
        ("nyse", "1,3,2,5,4,6", 10, 82),
        ("nyse", "1,3,2,5,4,6", 12, 64),
        ("nyse", "1,3,2,5,4,6", 14, 48),
        ("nyse", "1,3,2,5,4,6", 16, 39),
        ("nyse", "1,3,2", 12, 2121),
        ("nyse", "1,3,2,4", 12, 1059),
        ("nyse", "1,3,2,5,4", 12, 94),
        ("nyse", "1,4,2,6,5,7,3", 12, 36),
    ],
)
def test_counts(mine, name, prefix, minsup, count):
    assert len(mine(paper_series(name), prefix=prefix, minsup=minsup)) == count


def test_440_copies_of_nyse():
    values = paper_series("nyse")[None].repeat(440, 0).ravel()
    assert len(copstream.mine(values, "1,3,2,5,4,6", 6000)) == 48
