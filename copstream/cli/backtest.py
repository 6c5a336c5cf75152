"""The command `backtest`, which scores the forecasts on history."""

from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from copstream.base.settings.table import EVENTS
from copstream.cli.help import Command
from copstream.cli.options import flag, flags_of, general_flags, with_options
from copstream.errors import SettingsError

if TYPE_CHECKING:
    from copstream.runtime.options import Options


@click.command(cls=Command, short_help="Score the forecasts on history.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@flags_of("backtest")
@flag("--paper", None, "Run the paper's prediction test instead. Needs --prefix.", group=EVENTS)
@flag(
    "--labels",
    "COLUMN|FILE",
    "Score the --alert rules instead, against a column that is not 0 during incidents, or a CSV of "
    "start,end and perhaps key.",
)
@flag("--json", None, "Print one object for each series and prefix.", "as_json")
@general_flags
@with_options()
def backtest(
    files: tuple[str, ...],
    options: "Options",
    prefix: tuple[str, ...],
    paper: bool,
    labels: str | None,
    seed: int,
    top: int | None,
    as_json: bool,
) -> None:
    """Replay FILE, and score each forecast before the miner learns from its outcome.

    Ends with a verdict: do patterns tell anything about this series? With --alert it counts
    each rule's pages instead, and with --labels also what they caught.
    """
    from copstream.analysis.backtest import Task
    from copstream.analysis.inputs import each_usable
    from copstream.app.history import read_history
    from copstream.base.patterns import format_pattern, rank
    from copstream.base.text import printable
    from copstream.cli.progress import each_with_progress, progress
    from copstream.connectors.files.sink import StdoutSink
    from copstream.engine.arguments import prefix_pattern, split_prefixes
    from copstream.views import scores
    from copstream.views.text import FEW_SERIES

    settings = options.settings
    # Rules from a config file are there for other commands.
    alerts_from = click.get_current_context().get_parameter_source("alerts")
    if labels is not None or alerts_from == ParameterSource.COMMANDLINE:
        if paper:
            raise SettingsError("--paper tests forecasts, so it takes no --alert or --labels")
        _score_alerts(files, options, labels, top, as_json)
        return
    if paper and (not prefix or settings.shapes):
        raise SettingsError(
            "--paper needs a --prefix" + ", and takes no --shape" * bool(settings.shapes)
        )
    every = read_history(files, options, progress)
    given = {f"prefix {text}": split_prefixes(text)[0] for text in prefix}
    tasks = []
    for series in every:
        own, prefixes = settings.for_key(series.key), given
        if own.prefixes != settings.prefixes:
            prefixes = {f"prefix {format_pattern(each)}": list(each) for each in own.prefixes}
        if paper and (not prefixes or own.shapes):
            raise SettingsError(f"--paper needs a prefix and no shape, for {series.key!r} too")
        targets: dict[str, Any] = {
            **{n: prefix_pattern(v, own.keypoints, own.ties) for n, v in prefixes.items()},
            **{f"shape {shape.name}": shape for shape in own.shapes},
        }
        tasks += [
            Task(
                ", ".join(filter(None, [series.key, name])) or None,
                series,
                own.only(targets.get(name)),
                seed,
                rank(prefixes[name]) if paper else None,
            )
            for name in targets or [""]
        ]
    results: list[tuple[str, Any]] = []
    for task, result in each_with_progress(
        "scoring", each_usable(tasks, Task.score, options.running.jobs)
    ):
        title = task.key or ""
        if as_json:
            fields = _paper_fields(task.settings.prefixes[0], result) if paper else result.to_dict()
            StdoutSink().write([{"key": task.series.key, **fields}])
        elif len(every) <= FEW_SERIES:
            lines = (scores.paper_lines if paper else scores.backtest_lines)(result)
            print(
                "\n" * bool(results) + "\n".join([printable(title)] * bool(title) + lines),
                flush=True,
            )
        results.append((title, result))
    if len(every) > FEW_SERIES and not as_json:
        print("\n".join((scores.paper_summary if paper else scores.backtest_summary)(results, top)))


def _paper_fields(prefix: object, methods: dict[str, Any]) -> dict[str, Any]:
    ours = methods["cop"]
    return {"prefix": prefix, "recall": ours.recall, "f1": ours.f1, "methods": methods}


def _score_alerts(
    files: tuple[str, ...], options: "Options", labels: str | None, top: int | None, as_json: bool
) -> None:
    import os

    import msgspec

    from copstream.analysis.alert_scores import AlertTrial
    from copstream.analysis.labels import read_labels
    from copstream.app.history import read_records
    from copstream.cli.progress import progress
    from copstream.connectors.files.sink import StdoutSink
    from copstream.formats.options import LabelledReadOptions
    from copstream.views.alert_scores import alert_lines

    if labels is None or os.path.isfile(labels) or labels.lower().endswith(".csv"):
        known = [] if labels is None else read_labels(labels)
        trial = AlertTrial(options.settings, known, options.reading)
    else:
        trial = AlertTrial(options.settings, labels, options.reading)
        reading = LabelledReadOptions(**msgspec.structs.asdict(options.reading), labels=labels)
        options = options._replace(reading=reading)
    read_records(files, options, trial.add, progress)
    with progress("scoring"):
        results = trial.results(options.running.jobs)
    if as_json:
        StdoutSink().write(results)
    else:
        print("\n".join(alert_lines(results, top, labels is not None)))
