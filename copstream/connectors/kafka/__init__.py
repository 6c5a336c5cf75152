"""Kafka topics, as a source and as a sink, and the workers of --group.

Workers share the partitions, exactly once. Each input partition has its own miners. Its events, its
offset and now and then a snapshot of its miners are committed in one transaction, which the broker
takes only from a member of the group's current generation. Mining is deterministic, so a new owner
loads the snapshot and replays the input up to the committed offset with output off.

A client that has failed or stalled is closed and replaced.
"""
