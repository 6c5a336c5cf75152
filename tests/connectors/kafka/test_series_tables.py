"""[[series]] in a group, which has no kept values to learn again from."""

import pytest

import copstream


@pytest.mark.long
def test_a_group_takes_a_new_table_unless_it_changes_what_a_series_has_mined(one):
    def run(*tables):
        one.send([("a", 1), ("a", 2), ("a", 1)])
        options = {"group": one.group, "stop_at_end": True, "emit": "keypoint", "series": tables}
        return copstream.run(one.url(one.input), one.url(one.rejects), **options)

    assert run({"match": "a", "min_swing": 5}).events == 1
    assert run({"match": "a", "min_swing": 5, "unit": "m"}, {"match": "b", "bars": 2}).events == 0
    with pytest.raises(copstream.StateError, match=r"runs 'a' with other settings: min_swing was"):
        run({"match": "a", "min_swing": 0.5})
    assert run({"match": "a", "min_swing": 5}).used == 6  # the refused run took none
