"""Notices, warnings and errors on standard error."""

import contextlib
import json
import logging
import re
import sys
import time

from copstream.base.text import printable

# copstream's own messages hold no login, but one about a mistyped call may quote an address.
_LOGIN = re.compile(r"(?<=:/)(/?)[^/\s]*@")


class _Handler(logging.Handler):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self.as_json = as_json

    def emit(self, record: logging.LogRecord) -> None:
        level, message = record.levelname.lower(), _LOGIN.sub(r"\1", record.getMessage())
        if self.as_json:
            moment = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(record.created))
            line = json.dumps(
                {"time": f"{moment}.{int(record.msecs):03}Z", "level": level, "message": message}
            )
        else:
            line = ("" if record.levelno <= logging.INFO else f"{level}: ") + printable(message)
        # sys.stderr is looked up each time, because a live view puts its own in place.
        with contextlib.suppress(OSError):  # a run does not end because nobody reads its notices
            print(line, file=sys.stderr, flush=True)


def set_up_logs(style: str = "text") -> None:
    log = logging.getLogger("copstream")
    log.handlers = [_Handler(style == "json")]
    log.setLevel(logging.INFO)
    log.propagate = False
    logging.getLogger().handlers = [logging.NullHandler()]  # the clients' own logs stay quiet
