"""Mine trend patterns from live streams.

The names in `__all__` here, in `copstream.events`, `copstream.river` and `copstream.spark` are the
library, and are kept from release to release. What lies in the package's folders may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from copstream.base.system.moved import keep_former_paths
from copstream.base.system.providers import provide
from copstream.base.version import __version__ as __version__

if TYPE_CHECKING:
    from copstream.analysis.backtest import backtest
    from copstream.analysis.discovery import discover
    from copstream.analysis.features import features
    from copstream.analysis.finding import find
    from copstream.analysis.mine import mine, shapes
    from copstream.analysis.outcomes import after
    from copstream.app.run import run
    from copstream.app.streaming import Stream, stream
    from copstream.errors import CopstreamError, DataError, SettingsError, StateError
    from copstream.events import (
        AlertEvent,
        CopsEvent,
        Event,
        ForecastEvent,
        KeypointEvent,
        ResolvedEvent,
        to_dataframe,
    )
    from copstream.findings import (
        AlertBacktest,
        Case,
        Cases,
        Discovery,
        Finding,
        Outcome,
        Outcomes,
        RuleScore,
    )
    from copstream.miner import Miner
    from copstream.ports import Batch, Sink, Source
    from copstream.results import (
        Backtest,
        ByKey,
        Cop,
        Cops,
        Occurrence,
        Occurrences,
        Scores,
        Summary,
        Tenth,
    )

keep_former_paths()
provide("database_batches", "connectors.addresses:database_batches")
provide("kept_batches", "connectors.files.state_folder:kept_batches")

__all__ = [
    "AlertBacktest",
    "AlertEvent",
    "Backtest",
    "Batch",
    "ByKey",
    "Case",
    "Cases",
    "Cop",
    "Cops",
    "CopsEvent",
    "CopstreamError",
    "DataError",
    "Discovery",
    "Event",
    "Finding",
    "ForecastEvent",
    "KeypointEvent",
    "Miner",
    "Occurrence",
    "Occurrences",
    "Outcome",
    "Outcomes",
    "ResolvedEvent",
    "RuleScore",
    "Scores",
    "SettingsError",
    "Sink",
    "Source",
    "StateError",
    "Stream",
    "Summary",
    "Tenth",
    "after",
    "backtest",
    "discover",
    "features",
    "find",
    "mine",
    "run",
    "shapes",
    "stream",
    "to_dataframe",
]

# Names load on first use, so that `copstream --help` does not wait for numpy.
_HOMES = {
    "errors": "CopstreamError DataError SettingsError StateError",
    "events": "AlertEvent CopsEvent Event ForecastEvent KeypointEvent ResolvedEvent to_dataframe",
    "results": "Backtest ByKey Cop Cops Occurrence Occurrences Scores Summary Tenth",
    "findings": "AlertBacktest Case Cases RuleScore Discovery Finding Outcome Outcomes",
    "ports": "Batch Sink Source",
    "miner": "Miner",
    "analysis.mine": "mine shapes",
    "analysis.backtest": "backtest",
    "analysis.discovery": "discover",
    "analysis.outcomes": "after",
    "analysis.finding": "find",
    "analysis.features": "features",
    "app.run": "run",
    "app.streaming": "Stream stream",
}


def __getattr__(name: str) -> Any:
    if name in ("events", "river", "spark"):
        return import_module(f"copstream.{name}")
    for module, names in _HOMES.items():
        if name in names.split():
            return globals().setdefault(name, getattr(import_module(f"copstream.{module}"), name))
    raise AttributeError(f"module 'copstream' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
