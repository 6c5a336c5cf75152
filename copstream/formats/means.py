"""--value 'mean(bid,ask)': a value that is the mean of several fields."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from copstream.errors import SettingsError

_MEAN = re.compile(r"\s*mean\((.*,.*)\)\s*", re.IGNORECASE)


def parts_of(wanted: str, names: Iterable[str] = ()) -> tuple[str, ...]:
    """The fields of a mean, or none if the text is no mean or is one of the real `names`.

    >>> parts_of("mean(bid, ask)"), parts_of("mean(a,b)", ["Mean(a,b)"]), parts_of("mean(bid)")
    (('bid', 'ask'), (), ())
    """
    found = _MEAN.fullmatch(wanted)
    if not found or any(name.casefold() == wanted.strip().casefold() for name in names):
        return ()
    return tuple(part.strip() for part in found[1].split(","))


def check_parts(wanted: str, parts: Sequence[str]) -> None:
    if not all(parts) or len(set(parts)) < len(parts):
        raise SettingsError(
            f"--value {wanted:.80} must name different fields between commas, as in mean(bid,ask)"
        )


def mean_of(parts: Sequence[Any]) -> Any:
    """Of numbers or of arrays, to the same last bit. It is missing where any part is."""
    total = parts[0] / len(parts)
    for part in parts[1:]:
        total = total + part / len(parts)
    return total
