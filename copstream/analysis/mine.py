"""Mining a finished series."""

from collections.abc import Iterable

from copstream.base import defaults
from copstream.base.arrays import Floats
from copstream.base.convert import refuse_missing, to_values
from copstream.base.patterns import Pattern
from copstream.engine.arguments import PrefixLike, make_settings
from copstream.engine.settings import Settings
from copstream.errors import SettingsError
from copstream.mining.batch.grow import ANY_KEYPOINT, find, grow
from copstream.mining.batch.keypoints import Keypoints, extract
from copstream.results import Cops, collect

__all__ = ["mine"]


def mine(
    values: Iterable[float | None],
    prefix: PrefixLike | None = None,
    minsup: int = defaults.MINSUP,
    *,
    keypoints: str | None = None,
    min_swing: float | str | None = None,
    ties: str = defaults.TIES,
    max_length: int = defaults.MAX_LENGTH,
    missing: str = defaults.MISSING,
) -> Cops:
    """Find the frequent continuations (COPs) of a prefix in a finished series.

    Args:
        values: A list, an array or a Series of numbers.
        prefix: The pattern to start from, as ranks or values: `[1, 3, 2, 4]` or `"1,3,2,4"`.
            Without one, all frequent patterns are found.
        minsup: The least support of a COP.
        keypoints: The rule that finds turning points: `lep`, `swing` or `none`. It is `lep` unless
            `min_swing` is given.
        min_swing: The move back that confirms a turn, as an amount (`2.5`) or a share (`"0.5%"`).
        ties: With `skip`, keypoints that hold two equal values match no pattern. With `equal`,
            they share a rank.
        max_length: The most keypoints in a pattern.
        missing: What a None, NaN or infinity does: `skip` joins its neighbours, `break` lets no
            pattern span it, and `error` raises `DataError`.

    Returns:
        The COPs, by length, then falling support, then pattern.

    Raises:
        SettingsError: A setting is wrong.
        DataError: A value is not a number.

    Example:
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
    """The keypoints of a finished series. Raises `DataError` where `missing` is `error`."""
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
    """The COPs of one prefix, or with None all frequent patterns."""
    root = prefix or ANY_KEYPOINT
    starts = find(keypoints.values, root)
    found = grow(
        keypoints.values, root, starts, settings.minsup, settings.max_length, settings.keep_ties
    )
    return collect(found, prefix, len(starts), settings.max_length, keypoints.locator)
