"""The table of settings agrees with the signatures and classes that spell the settings out."""

import inspect
import subprocess
import sys

import msgspec
import pytest

import copstream
from copstream import river
from copstream.base.settings.changes import differences
from copstream.base.settings.table import DEFAULTS, GROUPS, SETTINGS, names_of
from copstream.cli.main import cli
from copstream.engine.arguments import make_settings
from copstream.formats.options import ReadOptions
from copstream.runtime.options import RunOptions


def defaults_of(function):
    return {name: each.default for name, each in inspect.signature(function).parameters.items()}


def test_each_part_has_exactly_its_rows():
    assert defaults_of(make_settings).keys() == set(names_of("mining"))
    for part, options in ("reading", ReadOptions()), ("running", RunOptions()):
        assert msgspec.structs.asdict(options) == {name: DEFAULTS[name] for name in names_of(part)}


def test_a_miner_takes_every_mining_setting():
    assert defaults_of(copstream.Miner).keys() == {*names_of("mining"), "key", "default_key"}


@pytest.mark.parametrize(
    "function",
    [
        *(make_settings, copstream.Miner, copstream.mine, copstream.backtest, copstream.discover),
        *(copstream.after, copstream.features, river.PatternFeatures, river.StepSurprise),
    ],
)
def test_signatures_have_the_defaults_of_the_table(function):
    shared = {name: value for name, value in defaults_of(function).items() if name in DEFAULTS}
    assert shared
    for name, value in shared.items():
        assert value == DEFAULTS[name] or (value is None and DEFAULTS[name] == ()), name


def test_each_row_is_a_flag_of_its_commands():
    for row in SETTINGS.values():
        assert row.group in GROUPS
        for command in row.commands.split():
            [flag] = [each for each in cli.commands[command].params if each.name == row.name]
            assert row.option in flag.opts


def test_the_table_loads_without_numpy():
    code = "import sys, copstream.base.settings.table; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_changes_are_judged_by_their_rows():
    saved, now = {"emit": ["cops"], "na": [], "bars": "1m"}, {"emit": [], "na": ["x"], "bars": "1m"}
    assert differences(saved, now) == 'na was not given and is now ["x"]'
    assert differences(saved, now, ("direct", "restart")) == ""
    assert differences(saved, saved | {"bars": None}) == 'bars was "1m" and is now not given'
