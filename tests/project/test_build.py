import doctest
import importlib
import os
import pkgutil
import shutil
import sysconfig
from pathlib import Path

import pytest
from command import copstream as command
from real import ROOT

import copstream


def expected_build():
    if os.environ.get("COPSTREAM_BUILD"):
        return os.environ["COPSTREAM_BUILD"]
    if Path(copstream.__file__).parent == ROOT / "copstream":  # an editable install
        return "plain"
    compiler = shutil.which(os.environ.get("CC", sysconfig.get_config_var("CC") or "cl").split()[0])
    return (
        "compiled"
        if compiler and Path(sysconfig.get_path("include"), "Python.h").exists()
        else "plain"
    )


def test_the_suite_runs_on_the_build_that_was_asked_for():
    for name in (
        "engine.engine",
        "engine.alerts.match",
        "mining.stream.tree",
        "runtime.pipelines.engines",
    ):
        file = importlib.import_module(f"copstream.{name}").__file__
        assert ("plain" if file.endswith(".py") else "compiled") == expected_build()
    printed = command("--version").out.splitlines()
    assert printed == [f"copstream {copstream.__version__} ({expected_build()})"]


@pytest.mark.parametrize(
    "name",
    [
        module.name
        for module in pkgutil.walk_packages(copstream.__path__, "copstream.")
        if (source := ROOT / f"{module.name.replace('.', '/')}.py").exists()
        and module.name != "copstream.spark"  # test_spark runs these, with its session
        and ">>>" in source.read_text(encoding="utf-8")
    ],
)
def test_docstring_examples(name):
    # Read from the source, because compiled functions have no docstrings.
    source = (
        (ROOT / f"{name.replace('.', '/')}.py").read_text(encoding="utf-8").replace('"""', "\n")
    )
    names = {**vars(importlib.import_module(name)), "copstream": copstream}
    examples = doctest.DocTestParser().get_doctest(source, names, name, None, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0
