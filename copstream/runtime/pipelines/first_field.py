"""Finds the field that a run read alone, once --value names several."""

from typing import NamedTuple

from copstream.errors import StateError


class FirstField(NamedTuple):
    flag: str  # as --value gave it: a name in any case, or a column's number
    flags: list[str]  # all that it gives now

    def among(self, columns: tuple[str, ...]) -> str:
        """Return its name among the columns of a batch."""
        if self.flag in columns:
            return self.flag
        if alike := [name for name in columns if name.casefold() == self.flag.strip().casefold()]:
            return alike[0]
        if not self.flag.isdecimal():  # a message may lack a field
            return self.flag
        if len(columns) == len(self.flags):
            return columns[self.flags.index(self.flag)]
        raise StateError(
            f"cannot tell which field --value {self.flag} was; name the new ones without patterns"
        )
