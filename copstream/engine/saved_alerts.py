"""The saved state of alerts. It is not compiled, for mypyc loses the types of a struct's fields."""

import math

import msgspec

from copstream.base.times import NO_TIME


class Incident(msgspec.Struct):
    """What an alert and the event that resolves it share."""

    id: str
    rule: str
    name: str
    severity: str


class WatchState(msgspec.Struct):
    identity: str
    kind: str
    memory: list[list[float]]
    open: list[Incident] = []
    counts: tuple[int, int, int, int, int, int, int, int] = (0, 0, 0, 0, 0, NO_TIME, 0, 0)


class AlerterState(msgspec.Struct):
    watches: list[WatchState]
    orphans: list[Incident] = []
    value: float = math.nan
    times: tuple[int, int] = (NO_TIME, NO_TIME)  # as in `EventSequencer`


class JointState(msgspec.Struct):
    key: str | None
    seq: int
    seen: int
    epoch: int
    names: list[str]
    alerter: AlerterState
