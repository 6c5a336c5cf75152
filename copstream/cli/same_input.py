"""Spells out a command's input again, so that a page can suggest a command on the same series."""

from collections.abc import Sequence

import click
from click.core import ParameterSource

from copstream.base.settings.table import SETTINGS
from copstream.connectors.registry import is_address
from copstream.views.commands import Input

_LEFT_OUT = ("prefix", "shape", "rejects")


def same_input(sources: Sequence[str]) -> Input:
    """Return the sources, and each setting that `find` has too, be it from a flag or a config file.

    An address may hold a password, so a word stands for it.
    """
    context, flags = click.get_current_context(), {}
    for name, value in context.params.items():
        row = SETTINGS.get(name)
        if row is None or "find" not in row.commands.split() or name in _LEFT_OUT:
            continue
        if context.get_parameter_source(name) != ParameterSource.DEFAULT and value is not None:
            values = value if row.repeated else [value]
            words = [_words(row.option, str(each)) for each in values]
            flags[name] = [w for own in words for w in own] if row.metavar else [row.option] * value
    named = ["FILE" if each == "-" else "ADDRESS" if is_address(each) else each for each in sources]
    return Input(named, flags)


def _words(option: str, value: str) -> list[str]:
    return [f"{option}={value}"] if value.startswith("-") else [option, value]
