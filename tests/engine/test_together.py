import json

import numpy as np
import pandas as pd
import pytest
from cases import as_bytes
from command import copstream, lines
from runs import events_of

from copstream import Miner, SettingsError


def rig(seed=0, rows=1500):
    """The flow follows the pump, but for a stretch in which it stays within its usual range."""
    rng = np.random.default_rng(seed)
    pump = rng.normal(size=rows)
    frame = pd.DataFrame({"pump": pump, "flow": pump, "heat": pump, "other": rng.normal(size=rows)})
    frame += rng.normal(0, 0.2, frame.shape)
    frame.loc[1000:1099, "flow"] -= 1.5
    return frame


def told(source, **options):
    return events_of(source, **{"value": "*", "alerts": "together", "emit": "resolved"} | options)


@pytest.mark.parametrize("unit", [1, 1e-300, 1e300])
def test_a_field_that_leaves_the_others_is_blamed(unit):
    alert, *_, resolved = told(rig() * unit)
    assert (alert.key, alert.fields, alert.observed > alert.limit) == (None, ["flow"], True)
    assert "flow is too low" in alert.message
    assert 1000 <= alert.index < 1015 and 1095 < resolved.index < 1130  # noqa: PT018


def test_missing_and_constant_fields_and_a_spike_do_no_harm():
    frame = rig(1).assign(constant=5.0, absent=np.nan)
    frame.loc[::7, "heat"], frame.loc[500, "other"] = np.nan, 1e300
    alerts = [event for event in told(frame) if event.type == "alert" and event.index > 600]
    assert 1000 <= alerts[0].index < 1020
    assert alerts[0].fields[0] == "flow"


@pytest.mark.parametrize("freedom", [3, 300])
def test_noise_seldom_alerts(freedom):
    noise = np.random.default_rng(0).standard_t(freedom, (5000, 4))
    assert len(told(pd.DataFrame(noise, columns=list("abcd")), emit=())) <= 3


def test_neither_restarts_nor_batches_change_a_byte(tmp_path):
    records = [
        {"id": key, **row}
        for pair in zip(rig(1).to_dict("records"), rig(2).to_dict("records"), strict=True)
        for key, row in zip("ab", pair, strict=True)
    ]
    for record in records[:200:2]:
        del record["other"]
    path, options = tmp_path / "in.jsonl", {"key": "id", "emit": "keypoint,resolved"}
    events = []
    for end in 100, 777, 2050, 2130, None:
        path.write_text(lines(map(json.dumps, records[:end])))
        events += told(path, **options, state=tmp_path / "state")
    assert as_bytes(events) == as_bytes(told(path, **options, state=tmp_path / "other"))
    assert {event.key for event in events if event.type == "resolved"} == {"a", "b"}


def test_it_needs_several_fields():
    with pytest.raises(SettingsError, match="a Miner has one series"):
        Miner(alerts="together")
    assert "give --value '*'" in copstream("run", "-", "--alert", "together", status=2).err
