"""The command `shapes`, which draws the named chart shapes."""

import click

from copstream.cli.help import Command
from copstream.cli.options import flag, general_flags


@click.command(cls=Command, short_help="Draw the named chart shapes.")
@flag("--shape", "NAME", "Draw only this one, or your own NAME=DEFINITION.", multiple=True)
@general_flags
def shapes(shape: tuple[str, ...]) -> None:
    """Draw the shapes that --shape takes, each with its definition.

    H and L are highs and lows in turn. < and > compare them, ~ means level within --tolerance, and
    << and >> mean by more than that. Define your own in the same way:

    \b
    copstream shapes --shape 'spring=L1 H1 L2 H2: L2 < L1, H2 >> H1'
    """
    from copstream.base.shapes import NAMED, Tolerance, parse_shapes
    from copstream.views.findings import shape_lines

    chosen = parse_shapes(shape or list(NAMED), Tolerance())
    print("\n\n".join("\n".join(shape_lines(each)) for each in chosen))
