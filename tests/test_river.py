import random

import pytest
from cases import walk
from river import checks, datasets, linear_model, preprocessing

import copstream
from copstream.river import PatternFeatures, StepSurprise


class Readings:
    """Stands in for river's CreditCard, which its checks of detectors would download."""

    def take(self, count):
        rng = random.Random(0)
        for row in range(count // 4):
            odd = row % 50 == 49
            yield {name: rng.gauss(0, 4 if odd else 1) for name in "abcde"}, int(odd)


@pytest.mark.parametrize("model", [PatternFeatures(shape="uptrend"), StepSurprise()], ids=str)
@pytest.mark.long
def test_rivers_own_checks_pass(model, monkeypatch):
    monkeypatch.setattr(datasets, "CreditCard", Readings)
    checks.check_estimator(model)


def test_the_transformer_gives_the_table_of_features_in_a_pipeline():
    values, transformer = walk(1, 300), PatternFeatures(on="x", min_swing=1)
    model = transformer | preprocessing.StandardScaler() | linear_model.LinearRegression()
    for value in values:
        model.learn_one({"x": value, "name": "pump"}, value)
    row = copstream.features(values, min_swing=1).iloc[-1]
    expected = {f"x_{name}": float(cell) for name, cell in row["confirms":].dropna().items()}
    assert transformer.transform_one({"x": 0}) == expected | {f"x_pattern_{row.pattern}": 1}
