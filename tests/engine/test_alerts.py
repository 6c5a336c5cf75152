import numpy as np
import pytest
from cases import WORKED, walk

from copstream import Miner, SettingsError, mine
from copstream.engine import state

STEPS = np.arange(6000)


def alerts(values, rule, **settings):
    return Miner(emit=(), alerts=[rule], **settings).extend(values)


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def test_match_fires_at_each_occurrence_and_tells_what_follows():
    found = alerts(WORKED, "match", prefix=[2, 1, 4, 3], key="pump")
    assert [alert.occurrence for alert in found] == [(2, 7), (6, 9), (11, 16), (15, 18)]
    assert found[0].follows == []
    assert found[-1].to_dict()["follows"] == [
        {"pattern": [2, 1, 4, 3, 5], "support": 3, "confidence": 0.75}
    ]
    assert found[-1].message == (
        "pump: The shape 2,1,4,3 has just formed, ending at 25. Its commonest sequel "
        "(3 of 3 earlier cases) would put the next turn above 27."
    )
    assert len(mine(WORKED, [2, 1, 4, 3], 3)[0].occurrences) == len(found)


@pytest.mark.parametrize("rule", ["lep", "swing", "none"])
@pytest.mark.parametrize(("name", "sign"), [("above", 1), ("below", -1)])
def test_each_stay_past_a_level_gives_one_alert(rule, name, sign):
    values = noise(3000) + 20 * ((STEPS[:3000] // 500) % 2)
    found = alerts(sign * values, f"{name}:{sign * 10}", keypoints=rule)
    assert [alert.index for alert in found] == [500, 1500, 2500]
    assert all(alert.probability >= alert.threshold == 0.8 for alert in found)


def test_a_level_is_foreseen_where_swings_are_regular():
    values = np.sin(STEPS / 8) + np.maximum(STEPS - 3000, 0) / 1000
    first = alerts(values, "above:2")[0]
    assert first.last < 1 and values[first.index : first.index + 30].max() >= 2  # noqa: PT018
    assert not alerts(np.sin(STEPS / 8), "above:1.1")


@pytest.mark.parametrize("rule", ["lep", "swing", "none"])
@pytest.mark.parametrize(
    "values",
    [
        np.full(6000, 0.1),
        STEPS * 0.3,
        *(np.sin(STEPS * 2 * np.pi / p) for p in (7.3, 12, 20.01, 50, 377)),
    ],
)
def test_no_surprise_on_a_flat_line_a_ramp_or_a_sine(values, rule):
    assert alerts(values, "surprise", keypoints=rule) == []


@pytest.mark.parametrize("values", [noise(15_000, 1), walk(1, 20_000)])
def test_little_surprise_in_ten_thousand_keypoints_of_chance(values):
    assert len(alerts(values, "surprise")) <= 3


@pytest.mark.parametrize("jitter", [0, 0.05])
def test_a_cycle_that_turns_to_disorder_is_a_surprise(jitter):
    cycle = np.tile([0, 9, 3, 6, 1, 8, 4, 5], 300) + jitter * noise(2400)
    disorder = np.random.default_rng(1).uniform(0.5, 8.5, 1500)
    alert, *later = alerts([*cycle, *disorder], "surprise")
    assert alert.signal == "novelty"
    assert len(later) <= 1
    assert 2400 <= alert.index < 2500


@pytest.mark.parametrize(
    ("signal", "change"),
    [
        ("level", lambda tail: tail + 12 * (STEPS[:600] == 0)),
        ("shift", lambda tail: tail / 2 + 1.5),
        ("stall", lambda tail: tail * 0),
        ("quiet", lambda tail: tail / 20),
    ],
)
def test_each_kind_of_break_is_named(signal, change):
    values = np.concatenate([noise(2000), change(noise(600, 1))])
    [alert] = alerts(values, "surprise")
    assert alert.signal == signal
    assert 2000 <= alert.index < 2060


def days(count, seed=0):
    return 0.05 * noise(100 * count, seed) - np.cos(2 * np.pi * np.arange(100 * count) / 100)


@pytest.mark.parametrize("spike", [0, 1e9])
@pytest.mark.parametrize(
    "fault",
    [
        lambda day: 0.05 * noise(100, 1) - 1,
        lambda day: day + np.exp(-(((STEPS[:100] - 10) / 2) ** 2)),
        lambda day: 0.05 * noise(100, 1) - np.cos(3 * np.pi * STEPS[:100] / 100),
    ],
    ids=["missing day", "bump at night", "changed period"],
)
def test_a_fault_inside_the_range_is_found_even_after_a_far_spike(fault, spike):
    values = days(21)
    values[1200] += spike
    values[2000:] = fault(values[2000:])
    found = [alert.index // 100 for alert in alerts(values, "surprise") if alert.index >= 1000]
    assert found == [12] * (spike > 0) + [20]


def test_a_far_spike_does_not_hide_a_smaller_one():
    values = noise(2000)
    values[[1000, 1500]] = 1e6, 50
    first, second = alerts(values, "surprise")
    assert (first.index, second.index, second.signal) == (1000, 1500, "level")
    assert first.message.startswith("The value 1000000 is above anything in the last 901 values")


def test_sensitivity_is_a_threshold_on_the_score():
    values, miner, scores = noise(2000), Miner(emit=(), alerts="surprise:0.01"), []
    for value in values:
        miner.update(value)
        scores.append(miner.score)
    assert max(scores) < 1
    assert alerts(values, "surprise") == []
    first = alerts(values, "surprise:8")[0]
    assert first.index == np.argmax(np.array(scores) >= 1 / 8)
    assert first.name == "surprise:8"
    assert Miner(alerts="surprise:1.0").settings == Miner(alerts="surprise").settings
    assert Miner().score is Miner(alerts="above:1").score is None


@pytest.mark.parametrize("size", [1.7e308, 1e160, 5e-324, 0.0])
def test_the_score_is_always_a_number(size):
    wild = size * np.random.default_rng(0).uniform(-1, 1, 700)
    miner = Miner(emit=(), alerts="surprise")
    for value in [*[0.0] * 400, *wild, *[None] * 50, *noise(300), *[size] * 300, *wild]:
        miner.update(value)
        assert 0 <= miner.score <= 1e6


def test_a_record_of_an_ever_rising_series_is_bounded():
    miner, sizes = Miner(emit=(), alerts="surprise"), []
    for part in np.split(np.arange(80_000.0), 2):
        miner.extend(part)
        sizes.append(len(miner.to_bytes()))
    assert sizes[1] < 1.05 * sizes[0]


def test_a_restored_miner_has_the_same_bytes_and_reminders():
    values = np.concatenate([days(9), noise(300, 1) * 3])
    rule = {"rule": "surprise", "remind": 7}
    whole, miner, events = Miner(emit=(), alerts=[rule]), Miner(emit=(), alerts=[rule]), []
    for part in np.array_split(values, 70):
        miner = Miner.from_bytes(miner.to_bytes())
        events += miner.extend(part)
    assert events == whole.extend(values)
    assert events[-1].reminder > 0
    assert miner.to_bytes() == whole.to_bytes()


def test_the_memory_of_format_1_keeps_its_range():
    saved = state.unseal(
        Miner(emit=(), alerts="surprise").to_bytes(), b"COPM", state.VERSION, state.MinerState, ""
    )
    flat = [[-np.inf, -np.inf, 5.0, 0.0], [991.0, 5.0], [991.0, -5.0]]
    saved.alerter = None
    saved.rules = [[[1000.0, 5.0, 5.0, 5.0, 1.0, 0.0], [0.0] * 3, [], [], *flat, *flat]]
    [alert] = Miner.from_bytes(state.seal(b"COPM", 1, saved)).extend([5] * 20 + [6])
    assert (alert.signal, alert.observed, alert.limit) == ("level", 6, 5)


def test_surprise_is_saved_with_the_state():
    values = np.concatenate([noise(1500), noise(200, 1) + 9, noise(300, 2) * 0])
    miner, events = Miner([1, 3, 2], window=300, emit=(), alerts="surprise"), []
    for part in np.array_split(values, 40):
        miner = Miner.from_bytes(miner.to_bytes())
        events += miner.extend(part)
    assert events == alerts(values, "surprise", prefix=[1, 3, 2], window=300) != []


@pytest.mark.parametrize(
    "rule",
    [
        "above",
        "above:x",
        "above:nan",
        "below:1:2",
        "below:1:0",
        "match:1",
        "odd",
        "surprise:0",
        "surprise:nan",
        "surprise:high",
        "surprise:1:2",
        "stale:5s",
        "match",
    ],
)
def test_a_malformed_rule_is_refused(rule):
    with pytest.raises(SettingsError, match="alert"):
        Miner(alerts=[rule])


def test_a_lone_value_past_a_level_is_told_with_no_claim_about_the_next():
    values = noise(3000)
    values[[0, 2000]] = 1_000_000.5
    found = alerts(values, "above:1000000.25", keypoints="none")
    assert [alert.index for alert in found] == [0, 2000]
    assert found[1].message == "The series is at 1000000.5 and has reached the level 1000000.25."
