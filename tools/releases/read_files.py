"""Runs the command of whichever copstream is installed on many files, in one process.

Standard input holds a JSON list of argument lists. Standard output gets a JSON line for each call.
"""

import contextlib
import io
import json
import sys
import tempfile
import traceback

from copstream.cli.main import main


def call(arguments):
    sys.argv = ["copstream", "run", *arguments, "--keypoints", "none", "--emit", "keypoint"]
    messages, status = io.StringIO(), None  # which stays None after a crash
    with tempfile.TemporaryFile("w+", encoding="utf-8") as output:
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(messages):
            try:
                main()
            except SystemExit as done:
                status = done.code
            except Exception:
                traceback.print_exc()
        output.seek(0)
        events = [json.loads(line) for line in output]
    records = [[event["key"], event["time"], event["value"]] for event in events]
    return {"status": status, "records": records, "messages": messages.getvalue()}


if __name__ == "__main__":
    import signal

    signal.signal = lambda *_: None  # else Ctrl-C would end one call, and not this program
    for arguments in json.load(sys.stdin):
        print(json.dumps(call(arguments)), flush=True)
