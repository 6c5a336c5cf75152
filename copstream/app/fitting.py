"""Fits a run's options to its source and its sinks, and refuses those that cannot go together."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import msgspec

from copstream.app.sources import files_of
from copstream.base.times import format_duration
from copstream.connectors.addresses import Address, split_types
from copstream.connectors.databases.polling import PollingSource
from copstream.connectors.files.frame import FrameSource
from copstream.connectors.files.outputs import refuse_overwriting
from copstream.connectors.files.source import FileSource
from copstream.connectors.files.state_folder import FolderSource
from copstream.engine.alerts.registry import rules_that_need
from copstream.engine.settings import Settings
from copstream.errors import SettingsError
from copstream.ports import Sink
from copstream.runtime.admission.intake import Policy
from copstream.runtime.delivery.sender import Sender
from copstream.runtime.history_options import parse_history
from copstream.runtime.options import Options
from copstream.runtime.source import RecordSource
from copstream.runtime.stores.store import GroupStore

_IDLE_WINDOW = 100  # keypoints, which is more than any prefix needs


def refuse_misfits(source: RecordSource, sinks: Sequence[Sink | Address], options: Options) -> None:
    """Refuse what can be seen to be wrong before a sink is opened."""
    running, history = options.running, parse_history(options.running.history)
    inputs = source.paths if isinstance(source, FileSource | FolderSource) else []
    outputs = [s for s in (*sinks, running.rejects) if s and not isinstance(s, Sink)]
    written = [split_types(output)[1] for output in outputs]
    refuse_overwriting([*getattr(source, "paths", ()), *files_of(history)], written, options)
    if inputs and running.kafka_option and not any("kafka" in str(o).lower() for o in outputs):
        raise SettingsError("--kafka-option needs a Kafka topic as the source or as a sink")
    if history and history.duration and not source.reads_own_history:
        raise SettingsError(
            "this source has no past to read, so --history takes a file and no duration"
        )
    if history and not history.duration and isinstance(source, GroupStore):
        raise SettingsError(
            "in a --group the topic holds the history, so --history takes a duration, as in 14d"
        )
    if running.jobs > 1 and not isinstance(
        source, FileSource | FolderSource | FrameSource | PollingSource
    ):
        raise SettingsError("--jobs is for files and DataFrames; Kafka's workers take --group")
    if running.jobs > 1 and (running.state or running.serve):
        flag = "--state" if running.state else "--serve"
        raise SettingsError(f"{flag} needs all miners in one process, so it takes no --jobs")


def settings_for(sinks: Sequence[Sink], config: str | None, settings: Settings) -> Settings:
    """The settings for the pipelines, which make `resolved` events if a sink needs them."""
    senders = [sink for sink in sinks if isinstance(sink, Sender)]
    tables = {f"alert {n}": rule.labels for n, rule in enumerate(settings.alerts, 1)}
    tables |= {f"series {n}": each.labels for n, each in enumerate(settings.series, 1)}
    for table, labels in tables.items():
        for sender, label in product(senders, labels):
            if problem := sender.transport.label_problem(*label):
                place = f"{config}: " * bool(config)
                refusal = f"{sender} cannot take the label {label[0]!r}"
                raise SettingsError(f"{place}{table}: {refusal}: {problem}")
    needs_resolved = any("resolved" in (sink.types or ()) for sink in sinks)
    if needs_resolved and settings.alerts and "resolved" not in settings.emit:
        return msgspec.structs.replace(settings, emit=(*settings.emit, "resolved"))
    return settings


def without_idle_window(settings: Settings) -> Settings:
    """Shorten the window if no event and no rule looks into it.

    This is for a run whose miners are neither saved, shown nor given other settings later.
    """
    for each in settings.variants():
        rules = rules_that_need("prefix", each.alerts) + rules_that_need("swings", each.alerts)
        if rules or each.duration or {"cops", "forecast"} & set(each.emit):
            return settings
    count = min(settings.count or _IDLE_WINDOW, _IDLE_WINDOW)
    return msgspec.structs.replace(settings, count=count)


def refuse_unmade_events(sinks: Sequence[Sink], settings: Settings) -> None:
    for sink in sinks:
        if unmade := set(sink.types or ()) - set(settings.emit):
            raise SettingsError(
                f"a sink takes {min(unmade)} events, but none are made; see --emit and --alert"
            )


def refuse_pager_for_rejects(sink: Sink | None) -> None:
    if isinstance(sink, Sender) and sink.transport.tracks_incidents:
        raise SettingsError(f"{sink} takes only alerts, so it cannot keep the rejects")
    if isinstance(sink, Sender) and not sink.transport.keeps_rejects:
        raise SettingsError(f"{sink} takes only events, so it cannot keep the rejects")


def saved_settings(options: Options, policy: Policy) -> dict[str, Any]:
    """The settings that a store saves, and compares with those of an earlier run."""
    fixed: dict[str, Any] = options.settings.arguments() | msgspec.to_builtins(options.reading)
    fixed["lateness"] = format_duration(policy.lateness) if policy.lateness else None
    fixed["key_from_file"] = fixed["key_from_file"] or None  # as an earlier release has it
    return fixed | (
        {"max_keys": policy.max_keys} | policy.time_range.ends() if options.running.group else {}
    )
