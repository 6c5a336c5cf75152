"""Kafka topics, as a source and as a sink, and the workers of --group.

Workers share a topic's partitions, exactly once. Each input partition has its own miners and its
own transactional id. Its events, its offset and now and then a snapshot of its miners are committed
in one transaction. Mining is deterministic, so a new owner loads the snapshot and replays the input
up to the committed offset with output off.
"""
