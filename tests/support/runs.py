"""Runs the loop in this process."""

import copstream


class ListSink(copstream.Sink):
    def __init__(self):
        self.events = []

    def write(self, events):
        self.events += events


def events_of(source, **options):
    sink = ListSink()
    copstream.run(source, sink, **options)
    return sink.events


def rows_of(source, **options):
    """What the reader made of each record: its key, time and value."""
    events = events_of(source, keypoints="none", emit="keypoint", **options)
    return [(event.key, event.time, event.value) for event in events]
