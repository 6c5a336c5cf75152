"""A user can work from the docstrings and signatures alone."""

import ast
import inspect
import re
import typing

import interface
import pytest
from real import ROOT

import copstream

PUBLIC = interface.public()
METHODS = {
    f"{name}.{member}": getattr(thing, member)
    for name, thing in PUBLIC.items()
    if inspect.isclass(thing)
    for member in vars(thing)
    if not member.startswith("_") and inspect.isroutine(getattr(thing, member))
}
EVERYTHING = PUBLIC | METHODS


def documented(thing):
    """The names under Args or Attributes, in a class's bases too."""
    texts = [inspect.getdoc(each) or "" for each in getattr(thing, "__mro__", [thing])]
    sections = re.findall(r"^(?:Args|Attributes):\n((?: .*\n?)+)", "\n\n".join(texts), re.MULTILINE)
    return set(re.findall(r"^    \**(\w+):", "".join(sections), re.MULTILINE))


def parameters(thing):
    if thing is copstream.Occurrences or (
        inspect.isclass(thing) and issubclass(thing, (Exception, dict, tuple))
    ):
        return set()
    return set(inspect.signature(thing).parameters) - {"self"}


@pytest.mark.parametrize("name", EVERYTHING)
def test_each_parameter_is_documented_and_no_other(name):
    thing = EVERYTHING[name]
    attributes = {*dir(thing), *thing.__annotations__} if inspect.isclass(thing) else set()
    assert parameters(thing) <= documented(thing) <= parameters(thing) | attributes


@pytest.mark.parametrize("name", EVERYTHING)
def test_each_has_an_example_and_says_what_it_returns(name):
    thing = EVERYTHING[name]
    has_the_example_of_its_class = name.startswith(("Source.", "Sink.")) or name.endswith("_one")
    assert ">>>" in thing.__doc__ or has_the_example_of_its_class
    if inspect.isroutine(thing) and inspect.signature(thing).return_annotation is not None:
        assert re.search("Returns:|Yields:", thing.__doc__)


def classes_in(annotation):
    yield annotation
    for part in typing.get_args(annotation):
        yield from classes_in(part)


@pytest.mark.parametrize("name", EVERYTHING)
def test_no_internal_type_shows(name):
    thing = EVERYTHING[name]
    hints = typing.get_type_hints(thing)
    if inspect.isclass(thing) and inspect.isfunction(thing.__init__):
        hints |= typing.get_type_hints(thing.__init__)
    shown = {each for hint in hints.values() for each in classes_in(hint) if inspect.isclass(each)}
    assert {each for each in shown if each.__module__.startswith("copstream")} <= {
        *PUBLIC.values(),
        copstream.results.DataFrameLike,
    }


def test_each_module_opens_with_its_job():
    for path in (ROOT / "copstream").rglob("*.py"):
        opening = ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))) or ""
        assert len(opening.split()) > 1, path
        assert not opening.startswith("Internal"), path
