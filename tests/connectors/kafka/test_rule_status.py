"""A worker of a group says what its rules are doing."""

import logging

import pytest
from runs import ListSink

import copstream


@pytest.mark.long
def test_a_worker_logs_the_state_of_its_rules_across_a_restart(topics, caplog):
    caplog.set_level(logging.INFO, "copstream")
    for state in "2 learning (it needs 300 values)", "2 watching":
        for n in range(200):
            for key in b"a", b"b":
                topics.producer.send(topics.input, b'{"value": %d}' % (n * 37 % 101), key)
        topics.producer.flush()
        options = {"alerts": "surprise", "group": topics.group, "stop_at_end": True}
        copstream.run(topics.url(topics.input), ListSink(), **options)
        said = [line for line in caplog.messages if line.startswith("the alert ")]
        assert said[-1] == f"the alert surprise: {state}"
