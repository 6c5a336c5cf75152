"""Keeps the former paths of modules importable, because pickles name classes by their path."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "copstream.base.extras": "copstream.base.system.extras",
    "copstream.batch": "copstream.analysis.mine",
    "copstream.envelope": "copstream.base.envelope",
    "copstream.evaluation": "copstream.analysis",
    "copstream.evaluation.backtest": "copstream.analysis.backtest",
    "copstream.evaluation.scores": "copstream.analysis.scores",
    "copstream.extras": "copstream.base.system.extras",
    "copstream.formats.jsontext": "copstream.formats.json.scanner",
    "copstream.formats.numbers": "copstream.formats.cells.numbers",
    "copstream.running": "copstream.app.run",
    "copstream.runtime.intake": "copstream.runtime.admission.intake",
}


class _FormerPaths:
    """A finder and loader of modules that hand out the names of the modules that replaced them."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name not in _MOVED:
            return None
        return ModuleSpec(name, self, is_package=name == "copstream.evaluation")  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(import_module(_MOVED[module.__name__]))
        vars(module).update({name: names[name] for name in names if not name.startswith("_")})


def keep_former_paths() -> None:
    """Install the finder. Nothing is imported until a former path is asked for."""
    sys.meta_path.append(_FormerPaths())
