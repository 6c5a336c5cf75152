"""The public interface as lines of text, so that any loss or change shows as a missing line."""

import dataclasses
import inspect
import json
import typing

import click
import msgspec

import copstream
from copstream import events, river, spark
from copstream.cli.main import cli
from copstream.formats.options import ReadOptions
from copstream.runtime.options import RunOptions

# What Python puts into a class by itself, and what only says how an object is made or stored.
_MACHINERY = (
    *("__init__", "__new__", "__class_getitem__", "__subclasshook__", "__replace__"),
    *("__getstate__", "__setstate__", "__reduce__", "__annotate_func__"),
)


def public():
    """Each public function and class by its name, with those that are only ever returned."""
    named = {name: getattr(copstream, name) for name in copstream.__all__}
    named |= {f"events.{name}": getattr(events, name) for name in events.__all__}
    named |= {f"spark.{name}": getattr(spark, name) for name in spark.__all__}
    named |= {f"river.{name}": getattr(river, name) for name in river.__all__}
    named["Occurrences"] = typing.get_type_hints(copstream.Cop)["occurrences"]
    named["Scores"] = typing.get_type_hints(copstream.Backtest)["adaptive"]
    [named["Tenth"]] = typing.get_args(typing.get_type_hints(named["Scores"])["calibration"])
    return named


def offered():
    """A line for each thing that a program can rely on."""
    for name, thing in public().items():
        yield from lines_of(name, thing)
    for name, value in copstream.Miner().settings.items():
        yield f"setting {name} = {json.dumps(value)}"
    for options in ReadOptions(), RunOptions():
        for name, value in msgspec.structs.asdict(options).items():
            yield f"run option {name}"
            yield f"run option {name} = {value!r}"
    for name, command in cli.commands.items():
        yield from flag_lines(name, command)


def lines_of(name, thing):
    yield name
    yield from _parameters(name, thing)
    if not inspect.isclass(thing):
        return
    for base in thing.__mro__[1:]:
        if base.__name__.endswith(("Error", "Event", "list", "Sequence")):
            yield f"{name} is a {base.__name__}"
    for member in members_of(thing):
        value = getattr(thing, member, None)
        if not member.startswith("_"):
            yield f"{name}.{member}"
            yield from _parameters(f"{name}.{member}", value)
            if isinstance(vars(thing).get(member, ...), bool | str | None):
                yield f"{name}.{member} = {value!r}"
        elif member.endswith("_") and inspect.isroutine(value) and member not in _MACHINERY:
            yield f"{name}.{member}"
    yield from (
        f"{name} must have {member}" for member in getattr(thing, "__abstractmethods__", ())
    )


def members_of(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("copstream")]
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {member for base in own for member in vars(base)} | {field.name for field in fields}


def _parameters(name, thing):
    is_built_in = inspect.isclass(thing) and issubclass(thing, (Exception, dict, tuple))
    if inspect.isroutine(thing) or (inspect.isclass(thing) and not is_built_in):
        for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
            position = f" at {place}" if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else ""
            yield f"{name}({parameter.replace(annotation=parameter.empty)}){position}"


def flag_lines(name, command):
    absent = command.make_context(name, [], resilient_parsing=True).params
    for flag in command.params:
        if isinstance(flag, click.Option):
            kind = "a switch" if flag.is_flag else "repeated" if flag.multiple else "one value"
            for option in flag.opts:
                shown = f" = {flag.default}" if flag.show_default else ""
                yield f"copstream {name} {option}{shown}"
                yield f"copstream {name} {option} is {kind}, else {absent.get(flag.name) or None}"
