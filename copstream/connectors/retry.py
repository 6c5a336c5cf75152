"""Parses the Retry-After header."""

import contextlib
import email.utils
import time

_LONGEST_RETRY_AFTER = 3600.0

_WORTH_A_RETRY = (408, 409, 423, 425, 429)  # and every 5xx


def is_retryable(status: int) -> bool:
    """Return whether a request that failed with this HTTP status may succeed later."""
    return status >= 500 or status in _WORTH_A_RETRY


def retry_after(header: str) -> float:
    """Return the seconds to wait, from a header that holds a number of seconds or a date."""
    seconds = 0.0
    with contextlib.suppress(ValueError, OverflowError):
        if header.replace(".", "").isdecimal():
            seconds = float(header)
        else:
            seconds = email.utils.parsedate_to_datetime(header).timestamp() - time.time()
    return min(seconds, _LONGEST_RETRY_AFTER)
