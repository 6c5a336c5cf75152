"""`copstream.stream` in a group, which has no folder for the events that were not given."""

from itertools import islice

import pytest

import copstream


@pytest.mark.long
def test_a_group_gives_again_what_a_loop_left_unread(one):
    one.send([("a", value) for value in (1, 3, 2, 4, 1)])
    options = {"group": one.group, "stop_at_end": True, "emit": "keypoint"}

    def values(most):
        with copstream.stream(one.url(one.input), **options) as events:
            return {event.seq: event.value for event in islice(events, most)}

    first = values(1)
    assert list((first | values(None)).values()) == [1, 3, 2, 4]
    assert not values(None)
