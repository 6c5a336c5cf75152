import pytest

import copstream


@pytest.mark.long
def test_a_check_makes_no_topic_joins_no_group_and_compares_its_settings(one, caplog):
    one.send([("a", 1), ("a", 2)])
    source, sink = one.url(one.input), one.url(one.rejects)
    options = {"group": one.group, "stop_at_end": True, "emit": "keypoint"}
    copstream.run(source, sink, check=True, **options)
    with pytest.raises(copstream.CopstreamError, match="failed for source"):
        copstream.run(sink, check=True)
    assert not {one.state, one.rejects} & set(one.admin.list_topics())
    assert one.group not in str(one.admin.list_groups())
    assert copstream.run(source, sink, **options).used == 2
    copstream.run(source, sink, check=True, **options)
    with pytest.raises(copstream.CopstreamError, match="failed for source"):
        copstream.run(source, sink, check=True, min_swing=3, **options)
    assert "runs with other settings" in caplog.text
