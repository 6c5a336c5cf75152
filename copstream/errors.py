"""The errors that copstream raises on purpose. Each message names the cause and the way out."""


class CopstreamError(Exception):
    """The base of all of copstream's errors."""


class SettingsError(CopstreamError, ValueError):
    """A setting or an argument is wrong. The command exits with status 2."""


class DataError(CopstreamError, ValueError):
    """A value, a time or an input cannot be used."""


class StateError(CopstreamError, ValueError):
    """Saved state is damaged, is from a newer release, or does not fit the run."""
