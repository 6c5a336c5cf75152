"""Alerts made by hand, and a way to put them through a network sink."""

import contextlib
import threading

from copstream.connectors.addresses import open_sink
from copstream.events import AlertEvent, ResolvedEvent
from copstream.runtime.delivery.delivery import Delivery
from copstream.runtime.options import make_options

TIME = "2020-01-02T03:04:05.123456789Z"


def alert(key, rule="above", severity="critical", **more):
    fields = {"incident": f"{key}/{rule}", "name": rule, "severity": severity} | more
    return AlertEvent(key, 0, 0, TIME, rule, f"{key}: {rule} has fired, as you see.", **fields)


def resolved(key, rule="above", **more):
    fields = {"incident": f"{key}/{rule}", "name": rule, "severity": "critical"} | more
    return ResolvedEvent(key, 1, 1, TIME, rule, f"{key}: over.", **fields)


@contextlib.contextmanager
def sending(address, *events, state=None):
    sender = open_sink(address, make_options(), None)
    with contextlib.closing(Delivery([sender], threading.Event())) as delivery:
        delivery.start(state)
        sender.write(events)
        delivery.drain()
        yield sender
