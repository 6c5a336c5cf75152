"""Tab completion in bash, zsh and fish."""

import click
from click.shell_completion import shell_complete

from copstream.errors import SettingsError

VARIABLE = "_COPSTREAM_COMPLETE"
_SHELLS = ("bash", "zsh", "fish")
_PATH_FLAGS = {"--config", "--output", "--rejects", "--sink", "--state"}


def complete(group: click.Group, instruction: str) -> int:
    """Print a shell's completion script, or the completions that this script asks for."""
    shell, _, action = instruction.partition("_")
    if shell not in _SHELLS or action not in ("source", "complete"):
        raise SettingsError(
            f"{VARIABLE} must be bash_source, zsh_source or fish_source, not {instruction!r}"
        )
    # These may be addresses or globs too, so the commands take them as text. But click lets the
    # shell complete file names only for the type Path.
    for command in group.commands.values():
        for parameter in command.params:
            if isinstance(parameter, click.Argument) or _PATH_FLAGS.intersection(parameter.opts):
                parameter.type = click.Path()
    return shell_complete(group, {}, "copstream", VARIABLE, instruction)
