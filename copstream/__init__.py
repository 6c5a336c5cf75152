"""Mine trend patterns from live streams.

The names in `__all__` here, in `copstream.events` and in `copstream.spark` are the library, and are
kept from release to release. What lies in the folders of the package may change at any time.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from copstream.base.moved import keep_former_paths
from copstream.base.version import __version__ as __version__

if TYPE_CHECKING:
    from copstream.analysis.backtest import backtest
    from copstream.analysis.mine import mine
    from copstream.app.run import run
    from copstream.errors import CopstreamError, DataError, SettingsError, StateError
    from copstream.events import AlertEvent, CopsEvent, Event, ForecastEvent, KeypointEvent
    from copstream.miner import Miner
    from copstream.ports import Batch, Sink, Source
    from copstream.results import Backtest, Cop, Cops, Occurrences, Scores, Summary, Tenth

keep_former_paths()

__all__ = [
    "AlertEvent",
    "Backtest",
    "Batch",
    "Cop",
    "Cops",
    "CopsEvent",
    "CopstreamError",
    "DataError",
    "Event",
    "ForecastEvent",
    "KeypointEvent",
    "Miner",
    "Occurrences",
    "Scores",
    "SettingsError",
    "Sink",
    "Source",
    "StateError",
    "Summary",
    "Tenth",
    "backtest",
    "mine",
    "run",
]

# Names load on first use, so that `copstream --help` does not wait for numpy.
_MODULES = (
    "errors",
    "events",
    "results",
    "analysis.mine",
    "miner",
    "analysis.backtest",
    "ports",
    "app.run",
)


def __getattr__(name: str) -> Any:
    if name in ("events", "spark"):
        return import_module(f"copstream.{name}")
    if name in __all__:
        for module in _MODULES:
            names = vars(import_module(f"copstream.{module}"))
            if name in names:
                return globals().setdefault(name, names[name])
    raise AttributeError(f"module 'copstream' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
