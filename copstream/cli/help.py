"""A command whose --help has the flags in groups, and which notices a repeated flag."""

import copy
import logging
from collections.abc import Callable
from typing import Any

import click

from copstream.base.settings.table import COMMON, GROUPS, Setting
from copstream.base.text import either

log = logging.getLogger("copstream")


class Flag(click.Option):
    """An option in a group. Its help may be a function, which then runs only for `--help`."""

    def __init__(self, *names: Any, help: str | Callable[[], str], group: str, **more: Any) -> None:
        super().__init__(*names, **more)
        self.group = group
        self._help = help

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        self.help = self._help() if callable(self._help) else self._help
        return super().get_help_record(ctx)


class Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:
            self._warn_of_repeats(ctx, args)
        return super().parse_args(ctx, args)

    def _warn_of_repeats(self, ctx: click.Context, args: list[str]) -> None:
        """Of a flag that takes one value and is given several, click keeps the last in silence."""
        single = [
            each
            for each in self.get_params(ctx)
            if isinstance(each, click.Option) and not (each.multiple or each.is_flag)
        ]
        params = [copy.copy(each) if each in single else each for each in self.params]
        for each in params:
            each.multiple |= each not in self.params
        given = click.Command(self.name, params=params).make_parser(ctx).parse_args(list(args))[0]
        for each in single:
            if len(set(given.get(each.name or "") or ())) > 1:
                hint = "; to split by several fields, join them: --key a+b" * (each.name == "key")
                log.warning("%s takes one value, so only the last counts%s", each.opts[0], hint)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        for title in GROUPS:
            own = (each for each in flags if getattr(each, "group", COMMON) == title)
            if rows := [record for each in own if (record := each.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(rows)


def help_of(row: Setting) -> str:
    """A setting's help, with the lists in it filled in."""
    text = row.help + " May be repeated." * row.repeated
    for name, listed in ("{formats}", _formats), ("{rules}", _rules), ("{sinks}", _sinks):
        text = text.replace(name, listed()) if name in text else text
    return text


def _formats() -> str:
    from copstream.formats.registry import FORMATS

    return either(list(FORMATS))


def _rules() -> str:
    from copstream.engine.alerts.registry import usage

    return usage()


def _sinks() -> str:
    from copstream.connectors.registry import CONNECTORS

    schemes = [f"{each.scheme}(s)://" for each in CONNECTORS if each.sink]
    return either(["-", "a path", *schemes, "apprise+URL"])
