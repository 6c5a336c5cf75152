"""Surrogates are measured many at a time, which must give what one at a time gives."""

import numpy as np
import pytest

from copstream.analysis import discovery, outcomes
from copstream.analysis.cases import CaseFinder
from copstream.base.series import Series
from copstream.engine.arguments import make_settings
from copstream.mining.batch.codes import PatternCodes

RULES = [
    {},
    {"keypoints": "none"},
    {"min_swing": 1.5},
    {"min_swing": "1%"},
    {"min_swing": "auto"},
]
SUBJECTS = [{}, {"prefix": [1, 3, 2]}, {"shape": "double-top", "tolerance": 1.0}]


def rows_of(seed):
    """Rounded walks with gaps, at their ends too. One may hold no value at all."""
    rng = np.random.default_rng(seed)
    values = (100 + rng.normal(size=(6, rng.integers(1, 90))).cumsum(1)).round(seed % 2)
    values[rng.random(values.shape) < rng.choice([0, 0.05, 0.3])] = np.nan
    values[3] *= 50
    if seed % 5 == 0:
        values[rng.integers(6)] = np.inf
    closed_at = np.arange(values.shape[1] - 1) if seed % 3 == 0 else None
    return [Series(None, row, None, closed_at=closed_at) for row in values]


@pytest.mark.parametrize("missing", ["skip", "break"])
@pytest.mark.parametrize("ties", ["skip", "equal"])
@pytest.mark.parametrize("rule", RULES)
def test_counts_of_a_batch_are_those_of_its_rows(rule, ties, missing):
    settings = make_settings(**rule, ties=ties, missing=missing)
    codes = {settings.keep_ties: PatternCodes(range(4, 6), settings.keep_ties)}
    patterns = 0
    for seed in range(20):
        rows = rows_of(seed)
        singly = np.concatenate([discovery._counts(codes, [settings], [row], None) for row in rows])
        assert np.array_equal(discovery._counts(codes, [settings], rows, None), singly)
        patterns += singly[..., :-1].sum()
    assert patterns > 100


@pytest.mark.parametrize("missing", ["skip", "break"])
@pytest.mark.parametrize("subject", SUBJECTS)
@pytest.mark.parametrize("rule", RULES)
def test_cases_of_a_batch_are_those_of_its_rows(rule, subject, missing):
    finder = CaseFinder(make_settings(**rule, **subject, missing=missing), range(3, 5))
    found = 0
    for seed in range(20):
        rows = rows_of(seed)
        singly = [
            (number, subject, confirmed)
            for number, row in enumerate(rows)
            for subject, confirmed in zip(*finder.cases(row)[:2], strict=True)
        ]
        assert sorted(zip(*finder.cases_of_rows(rows), strict=True)) == sorted(singly)
        found += len(singly)
    assert found > 5


def test_sparse_moments_are_the_dense_ones():
    rng = np.random.default_rng(0)
    for cases in 0, 1, 500:
        cells, changes = np.sort(rng.integers(7 * 11, size=cases)), rng.normal(size=cases)
        count, total = (np.bincount(cells, each, 77).reshape(7, 11) for each in (None, changes))
        dense = outcomes._moments(np.column_stack([np.zeros(7), count, total]))[:, 1:]
        assert np.allclose(
            np.transpose(outcomes._sparse_moments(cells // 11, cells, changes, 7)), dense
        )
