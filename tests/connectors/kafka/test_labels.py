import pytest

import copstream


@pytest.mark.parametrize("in_group", [False, True])
@pytest.mark.parametrize("client", ["kafka-python", "confluent-kafka"])
def test_labels_are_headers(one, monkeypatch, client, in_group):
    monkeypatch.setenv("COPSTREAM_KAFKA_CLIENT", client)
    one.send([("k", 1), ("k", 90)])
    rules = [{"rule": "above:80", "labels": {"room": "Küche"}}]
    options = {"group": one.group} if in_group else {}
    copstream.run(
        one.url(one.input), one.url(one.output), alerts=rules, emit=(), stop_at_end=True, **options
    )
    [message] = one.messages(one.output)
    assert message.headers == [("room", "Küche".encode())]
