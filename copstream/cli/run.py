"""The command `run`, which mines a source as its values arrive."""

import contextlib
import functools
import logging
import signal
import sys
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from copstream.base.settings.table import (
    EVENTS,
)
from copstream.base.text import label
from copstream.cli.help import Command
from copstream.cli.options import flag, flags_of, general_flags, options_of, with_options
from copstream.errors import SettingsError

if TYPE_CHECKING:
    from copstream.app.run import Run
    from copstream.runtime.options import Options
    from copstream.runtime.pipelines.engines_port import WithoutCops

log = logging.getLogger("copstream")

_EXPLAINED = 3  # series


def _stopped_by_signals(command: Callable[..., None]) -> Callable[..., None]:
    """The first signal sets the command's `stop`, so that it saves. A second ends it at once."""

    @functools.wraps(command)
    def call(**flags: Any) -> None:
        stop = threading.Event()

        def handle(*_: object) -> None:
            if stop.is_set():
                raise KeyboardInterrupt
            stop.set()

        signal.signal(signal.SIGINT, handle)
        signal.signal(signal.SIGTERM, handle)
        command(stop=stop, **flags)

    return call


@click.command(cls=Command, short_help="Mine as values arrive, and send events to sinks.")
@click.argument("source", metavar="SOURCE...", nargs=-1, required=True, envvar="COPSTREAM_SOURCE")
@flags_of("run")
@flag("--live", None, "Show the live view, even with --sink or without a terminal.", group=EVENTS)
@general_flags
@_stopped_by_signals
@with_options()
def run(
    source: tuple[str, ...],
    options: "Options",
    sink: tuple[str, ...],
    live: bool,
    stop: threading.Event,
) -> None:
    """Mine SOURCE as its values arrive.

    SOURCE is files, - for standard input, kafka://HOST:PORT/TOPIC, one or more of
    mqtt://HOST:PORT/TOPIC, ws://..., wss://... or ccxt://EXCHANGE/SYMBOL,SYMBOL.

    With no --sink, a terminal gets a live view and a pipe gets JSON Lines.

    When a file or a pipe ends, so does the series, and its closing events go out. That does not
    happen under --state, or after SIGINT or SIGTERM, which end the run with status 0.
    """
    from copstream.app.run import Run
    from copstream.cli.progress import progress

    if options.running.check:
        from copstream.app.check import check, raise_if_failed

        findings = check(source, sink, options)
        click.echo("\n".join(map(str, findings)))
        raise_if_failed(findings)
        return
    sinks: list[Any] = list(sink)
    view = None
    if live or (not sinks and sys.stdout.isatty()):
        from copstream.views.terminal import TerminalSink

        sinks.append(view := TerminalSink())
    with Run(source, sinks or ["-"], options, stop) as running:
        _reload_on_hangup(running)
        share = _share_of(running.source)
        if (warm_up := running.warm_up) and (view or share):
            of_files = share or (lambda: None)
            share = lambda: warm_up.share() or of_files()  # noqa: E731
        elif warm_up:
            warm_up.progress = progress
        if view:
            view.start(running.summary.account, share)
            running.loop.watchers.append(view.look)
        on_screen = view or ("-" in sinks and sys.stdout.isatty())
        with progress("mining", share) if share and not on_screen else contextlib.nullcontext():
            running.run()
        if view:
            view.look(running.loop, is_last=True)
        without_cops = running.without_cops(_EXPLAINED)  # while any jobs are still there
    _close_with_summary(running, without_cops)


def _share_of(source: object) -> Callable[[], float | None] | None:
    """Return what tells how much has been read, for a source whose end is known."""
    from copstream.connectors.databases.polling import PollingSource
    from copstream.connectors.files.source import FileSource
    from copstream.connectors.files.state_folder import FolderSource

    if isinstance(source, PollingSource):
        return None if source.is_live else source.share
    if isinstance(source, FolderSource) or (isinstance(source, FileSource) and source.size):
        return source.share
    return None


def _reload_on_hangup(running: "Run") -> None:
    """With no config file there is nothing to read again, so SIGHUP stops the run in good order."""
    context = click.get_current_context()
    if not hasattr(signal, "SIGHUP"):
        return
    if "config" not in context.meta:
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as nohup leaves it
            signal.signal(signal.SIGHUP, lambda *_: running.stop.set())
        return

    def read() -> "Options":
        try:
            again = run.make_context("run", sys.argv[2:], context.parent)
        except click.ClickException as error:
            raise SettingsError(error.format_message()) from None
        return options_of(again.params)

    signal.signal(signal.SIGHUP, lambda *_: running.supervisor.ask_for_reload(read))


def _close_with_summary(running: "Run", without_cops: list["WithoutCops"]) -> None:
    from copstream.views.explain import why_nothing
    from copstream.views.text import counted

    summary, settings = running.summary, running.options.settings
    for key, target, keypoints in without_cops:
        reason = why_nothing(keypoints, target, settings.for_key(key))
        log.info("%sno COPs in the window: %s", label(key), reason)
    if running.options.reading.where and summary.read and summary.filtered == summary.read:
        log.warning("no record passed --where")
    if (
        "forecast" in settings.emit
        and not settings.targets
        and 0 < settings.count < settings.context
    ):
        log.warning("no forecasts are made, for --window is shorter than --context")
    log.info(
        "%s; %s series, %s",
        summary.account(),
        f"{summary.series:,}",
        counted(summary.events, "event"),
    )
