"""Records that wait outside their batch."""

from collections.abc import Sequence

import msgspec
import numpy as np

from copstream.base.records import Records
from copstream.base.times import NO_TIME


class Held(msgspec.Struct, array_like=True, gc=False):
    key: str | None
    time: int
    values: dict[str, float]
    received: int = NO_TIME
    place: int = 0


def taken_apart(records: Records) -> list[Held]:
    none = np.full(len(records), NO_TIME)
    times, received = (none if each is None else each for each in (records.times, records.received))
    keys = [records.keys[code] for code in records.key_codes().tolist()]
    columns = times.tolist(), records.fields(), received.tolist(), records.places.tolist()
    return list(map(Held, keys, *columns))


def put_together(held: Sequence[Held], like: Records) -> Records:
    """A batch that comes from where `like` did, without its rejects and its position."""
    records = Records(live=like.live, piped=like.piped, origin=like.origin)
    if held:
        keys: dict[str | None, int] = {}
        records.codes = np.array([keys.setdefault(each.key, len(keys)) for each in held], np.int64)
        records.keys = list(keys)
        records.times = np.array([each.time for each in held], np.int64)
        records.places = np.array([each.place for each in held], np.int64)
        if any(each.received != NO_TIME for each in held):
            records.received = np.array([each.received for each in held], np.int64)
        records.set_fields([each.values for each in held])
    return records
