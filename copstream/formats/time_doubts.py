"""Says when an input tells more about its times than was read: a zone, or a time of day."""

import logging
import re
from collections.abc import Mapping, Sequence

from copstream.formats.cells.numbers import is_number
from copstream.formats.cells.times import has_zone, is_date
from copstream.formats.cells.zones import unread_zone
from copstream.formats.columns import Column
from copstream.formats.time_fields import CLOCK_NAMES, OFFSET_NAME, TimeFields

log = logging.getLogger("copstream")


def warn_of_unread(
    time: TimeFields,
    columns: Mapping[str, Column],
    above: Sequence[Sequence[str]],
    zone: str | None,
) -> None:
    """`zone` is the one that the input was found to state."""
    own = [columns[name] for name in time.names if name in columns and columns[name].filled]
    if not own or len(own) < len(time.names):
        return
    first = time.join([each.filled[0] for each in own])
    if not is_date(first) or has_zone(first):
        return
    others = [each for each in columns.values() if each.name not in time.names and each.filled]
    if ":" not in str(first):
        for each in others:
            if each.word in CLOCK_NAMES and each.all_match(r"\d\d?[:h]\d\d.*"):
                log.warning(
                    "the field %r, with %.40r, is not read as the time of day; give --time %r "
                    "and, if need be, a --time-format for the two with a blank between them",
                    *(each.name, each.texts[0], "+".join([*time.names, each.name])),
                )
        return
    if "zone" in time.parts:
        return
    said = unread_zone(" ".join(time.names), above)
    if said is None and zone is None:
        fields = (each for each in others if _may_hold_zones(each))
        said = next((f"{each.name}: {each.texts[0]}" for each in fields), None)
    if said:
        log.warning(
            "%.80r does not tell the time zone for sure, so the times are read in %s; "
            "give --timezone, such as Europe/Rome or +02:00",
            *(said, zone or "UTC"),
        )


def _may_hold_zones(column: Column) -> bool:
    texts = set(column.texts)
    if all(re.fullmatch(r"[-+0.:]+|UTC|GMT|Z", text) for text in texts):
        return False
    if column.word == "offset":  # of many things, so it must look like hours
        hours = r"[-+]?(?:0?\d|1[0-4])(?:\.[05]0?|:\d\d)?"
        is_steady = len(texts) <= 2 < len(column.texts) / 2
        return is_steady and column.all_match(hours)
    if column.word == "zone":
        return not any(map(is_number, texts)) and column.all_match(r".*(?:UTC|GMT| Time).*")
    return column.word in ("tz", "tzcd", "timezone") or bool(OFFSET_NAME.fullmatch(column.word))
