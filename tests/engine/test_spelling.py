import msgspec
import numpy as np
import pytest

import copstream


@pytest.mark.parametrize("scale", [1, 1e-300, 1e300])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"ties": "equal", "keypoints": "none"},
        {"prefix": [[1, 3, 2], [2, 1, 3]], "model": "cop"},
        {"shape": "double-top", "full": True},
    ],
)
def test_a_file_gets_the_bytes_that_the_events_encode_to(settings, scale, tmp_path):
    values = np.random.default_rng(0).normal(size=500).cumsum().round(1) * scale
    np.save(tmp_path / "values.npy", values)
    copstream.run(str(tmp_path / "values.npy"), str(tmp_path / "events"), minsup=2, **settings)
    miner = copstream.Miner(minsup=2, **settings)
    events = miner.extend(values) + miner.finish()
    assert {event.type for event in events} == {"cops", "forecast"}
    assert (tmp_path / "events").read_bytes() == msgspec.json.Encoder().encode_lines(events)
