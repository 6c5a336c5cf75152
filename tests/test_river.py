import contextlib
import random

import pytest
from cases import walk
from river import anomaly, base, checks, compose, datasets, linear_model, preprocessing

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


class Witness(base.Regressor):
    def __init__(self):
        self.trained, self.asked = [], []

    def learn_one(self, x, y):
        self.trained.append(x)

    def predict_one(self, x):
        self.asked.append(x)
        return 0.0


@pytest.mark.parametrize("in_a_union", [False, True])
@pytest.mark.parametrize("early", [False, True])
def test_training_and_prediction_see_the_same_features(early, in_a_union):
    step, alone, witness, expected = PatternFeatures(), PatternFeatures(), Witness(), []
    expected.append(alone.transform_one({"x": walk(1, 60)[0]}))
    with compose.learn_during_predict() if early else contextlib.nullcontext():
        model = (step + compose.Select() if in_a_union else step) | witness
        for value in walk(1, 60):
            model.predict_one({"x": value})
            model.learn_one({"x": value}, 1.0)
            alone.learn_one({"x": value})
            expected.append(alone.transform_one({"x": value}))
    assert witness.trained == witness.asked == (expected[1:] if early else expected[:-1])
    assert expected[0] == expected[1] != expected[-1]


def test_a_model_that_needs_features_from_the_first_record_gets_them():
    model = PatternFeatures() | anomaly.HalfSpaceTrees(n_trees=2, height=2, window_size=5, seed=1)
    for value in walk(1, 30):
        model.learn_one({"x": value})
    assert 0 < model.score_one({"x": 1}) <= 1
