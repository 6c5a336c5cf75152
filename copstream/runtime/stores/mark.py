"""How much of values.db and incidents.db belongs to a checkpoint."""

import msgspec


class RecorderMark(msgspec.Struct, frozen=True):
    records: int = 0
    incident_saves: int = 0
    first_field: str | None = None  # of the values from before --value named several
