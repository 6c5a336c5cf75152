"""Notices, warnings and errors on standard error."""

import logging
import sys

from copstream.printable import printable


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
        # sys.stderr is looked up each time, because a live view puts its own in place.
        print(level + printable(record.getMessage()), file=sys.stderr, flush=True)


def set_up_logs() -> None:
    log = logging.getLogger("copstream")
    log.handlers = [_Handler()]
    log.setLevel(logging.INFO)
    log.propagate = False
    logging.getLogger().addHandler(logging.NullHandler())  # the clients' own logs stay quiet
