"""A benchmark's figure is only as good as its rivals and its scoring."""

import nab
import numpy as np
import pytest
from cases import walk
from rivals import RIVALS

from copstream import mine
from copstream.analysis.mine import keypoints_of
from copstream.engine.arguments import make_settings


@pytest.mark.parametrize("name", RIVALS)
@pytest.mark.parametrize("prefix", [(1, 2), (1, 3, 2), (2, 1, 4, 3), (1, 3, 2, 5, 4)])
def test_each_rival_finds_what_mine_does(name, prefix):
    values, tally = np.round(walk(len(prefix), 2500), 1), []
    expected = {cop.pattern: cop.support for cop in mine(values, prefix, 4)}
    assert (
        RIVALS[name](keypoints_of(values, make_settings()).values, prefix, 4, tally)
        == expected
        != {}
    )
    assert set(expected) <= set(tally)


@pytest.mark.parametrize(
    ("alerts", "score"),
    [
        ([], 0),
        ([10], 0),
        ([1000, 1050], 100),
        ([900, 1000], 94.5),
        ([1000, 1900], 94.5),
        ([1050], 92.99),
    ],
)
def test_the_nab_score(alerts, score):
    assert nab.standard_score([nab.raw_score(alerts, [(1000, 1099)], 2000)]) == pytest.approx(
        score, abs=0.01
    )
