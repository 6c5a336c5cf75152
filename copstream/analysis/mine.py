"""Mining a finished series."""

from collections.abc import Iterable

from copstream.base.arrays import Floats
from copstream.base.convert import refuse_missing, to_values
from copstream.base.patterns import Pattern
from copstream.engine.settings import PrefixLike, Settings, make_settings
from copstream.errors import SettingsError
from copstream.mining.batch.grow import ANY_KEYPOINT, find, grow
from copstream.mining.batch.keypoints import Keypoints, extract
from copstream.results import Cops, collect

__all__ = ["mine"]


def mine(
    values: Iterable[float | None],
    prefix: PrefixLike | None = None,
    minsup: int = 10,
    *,
    keypoints: str | None = None,
    min_swing: float | str | None = None,
    ties: str = "skip",
    max_length: int = 64,
    missing: str = "skip",
) -> Cops:
    """Find all COPs of `prefix` in a list, array or Series; without one, all frequent patterns.

    The settings are those of `Miner`.

    >>> values = [16, 8, 11, 10, 12, 16, 17, 13, 20, 18, 21, 22, 18, 14, 21, 24, 23, 27, 25, 28]
    >>> [cop] = mine(values, prefix=[5, 3, 7, 13, 8], minsup=3)
    >>> cop.pattern, cop.support, cop.confidence
    ((2, 1, 4, 3, 5), 4, 1.0)
    >>> cop.occurrences
    [(2, 8), (6, 11), (11, 17), (15, 19)]
    """
    settings = make_settings(prefix, minsup, "all", keypoints, min_swing, ties, max_length, missing)
    if len(settings.prefixes) > 1:
        raise SettingsError("mine takes one prefix; call it once for each")
    found = keypoints_of(to_values(values), settings)
    return mine_keypoints(found, next(iter(settings.prefixes), None), settings)


def keypoints_of(values: Floats, settings: Settings) -> Keypoints:
    """Internal."""
    if settings.missing == "error":
        refuse_missing(values)
    return extract(
        values,
        settings.keypoints,
        settings.swing_amount,
        settings.swing_share,
        settings.missing == "break",
    )


def mine_keypoints(keypoints: Keypoints, prefix: Pattern | None, settings: Settings) -> Cops:
    """Internal."""
    root = prefix or ANY_KEYPOINT
    starts = find(keypoints.values, root)
    found = grow(
        keypoints.values, root, starts, settings.minsup, settings.max_length, settings.keep_ties
    )
    return collect(found, prefix, len(starts), settings.max_length, keypoints.locator)
