"""The entry point: the commands, and what becomes of errors."""

import gc
import io
import logging
import os
import re
import sys
from importlib.util import find_spec

import click

from copstream.base.version import __version__
from copstream.cli.after import after
from copstream.cli.backtest import backtest
from copstream.cli.discover import discover
from copstream.cli.features import features
from copstream.cli.feed import feed
from copstream.cli.find import find
from copstream.cli.inspect import inspect
from copstream.cli.logs import set_up_logs
from copstream.cli.mine import mine
from copstream.cli.report import report
from copstream.cli.run import run
from copstream.cli.shapes import shapes
from copstream.cli.status import status
from copstream.errors import CopstreamError, SettingsError

log = logging.getLogger("copstream")


def build() -> str:
    """Whether the hot modules are compiled or plain."""
    spec = find_spec("copstream.engine.engine")
    return "plain" if spec is None or str(spec.origin).endswith(".py") else "compiled"


@click.group(
    commands=[
        inspect,
        discover,
        find,
        after,
        shapes,
        mine,
        run,
        status,
        backtest,
        features,
        report,
        feed,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(f"{__version__} ({build()})", message="copstream %(version)s")
def cli() -> None:
    """Mine trend patterns from live streams.

    Start with `discover FILE`, which finds the patterns that beat chance. Or name a shape, such as
    double-top, or give its ranks, such as 1,3,2,4 for "up, a dip, a higher high". copstream finds
    its frequent continuations (COPs), and forecasts where the next turn will fall.
    """


def main() -> None:
    """Exits with 0 when done, 1 on bad data or a failure, and 2 on a wrong call."""
    _stand_in_for_closed_streams()
    # No command needs BLAS's threads, and starting them slows numpy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # batches make many objects and next to no cycles
    # A wrong call is reported before --log-format has been parsed.
    asked = re.search(r"--log-format[= ](\w+)", " ".join(sys.argv))
    set_up_logs(asked[1] if asked else os.environ.get("COPSTREAM_LOG_FORMAT", "text"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    code = _status()
    for stream in sys.stdout, sys.stderr:
        try:
            stream.flush()
        except OSError:  # Python would flush it again at exit, and fail again
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    gc.freeze()  # spares the exit a last search for cycles
    sys.exit(code)


def _stand_in_for_closed_streams() -> None:
    """Else the next file that is opened would get a closed stream's number, and its output."""
    if sys.stdin is None:
        os.open(os.devnull, os.O_RDONLY)
    if sys.stdout is None:
        reading, writing = os.pipe()  # with no reader, so that it acts as a pipe that has closed
        os.dup2(writing, 1)
        for descriptor in {reading, writing} - {1}:
            os.close(descriptor)
        sys.stdout = open(1, "w", closefd=False)  # noqa: SIM115
    if sys.stderr is None:
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115


def _status() -> int:
    try:
        if instruction := os.environ.get("_COPSTREAM_COMPLETE"):
            from copstream.cli.completion import complete

            return complete(cli, instruction)
        with cli.make_context("copstream", sys.argv[1:]) as context:
            cli.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "copstream"
        variable = getattr(getattr(error, "param", None), "envvar", None)
        origin = f" It may come from {variable}." if variable and variable in os.environ else ""
        log.error("%s%s See %s --help.", error.format_message(), origin, command)
        return 2
    except CopstreamError as error:
        log.error("%s", error)
        return 2 if isinstance(error, SettingsError) else 1
    except OSError as error:
        if isinstance(error, BrokenPipeError):
            return 0
        log.error("%s%s", f"{error.filename}: " if error.filename else "", error.strerror or error)
        return 1
    except MemoryError:
        log.error(
            "out of memory; try a higher --minsup, a lower --max-length or a smaller --window"
        )
        return 1
    except KeyboardInterrupt:
        log.error("interrupted")
        return 1
    return 0
