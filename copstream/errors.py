"""The errors that copstream raises on purpose. Each message names the cause and the way out."""


class CopstreamError(Exception):
    """The base of all of copstream's errors.

    Examples:
        >>> issubclass(DataError, CopstreamError)
        True
    """


class SettingsError(CopstreamError, ValueError):
    """A setting or an argument is wrong. The command exits with status 2.

    Examples:
        >>> copstream.Miner(minsup=0)
        Traceback (most recent call last):
        copstream.errors.SettingsError: minsup must be at least 1, not 0
    """


class DataError(CopstreamError, ValueError):
    """A value, a time or an input cannot be used. The command exits with status 1.

    Examples:
        >>> copstream.mine(["x"])
        Traceback (most recent call last):
        copstream.errors.DataError: index 0: 'x' is not a number; give None for a missing value
    """


class StateError(CopstreamError, ValueError):
    """Saved state is damaged, is from a newer release, or does not fit the run.

    Examples:
        >>> copstream.Miner.from_bytes("text")
        Traceback (most recent call last):
        copstream.errors.StateError: the miner's state must be bytes, not str
    """
