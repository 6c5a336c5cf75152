"""What the readers of text formats are given: the input, and its first lines to judge it by."""

from dataclasses import dataclass, field

from copstream.errors import DataError
from copstream.formats.builder import RecordsBuilder
from copstream.formats.options import MAX_RECORD, TOO_LONG, ReadOptions
from copstream.formats.text import Chunks, Decoder, refuse_binary

SAMPLE_ROWS = 200


class NoValuesError(DataError):
    """The input holds no records, though it may have a header."""


class UndecidedError(Exception):
    """More of a live input is needed to detect its layout. Raised before any record is read."""


@dataclass
class Carried:
    """The state that carries over from one input of a run to the next."""

    header: list[str] = field(default_factory=list)  # the last table's
    units: dict[tuple[str, str], str] = field(default_factory=dict)  # by column and key
    format: str = ""  # these two are of the input that is being read
    builder: RecordsBuilder | None = None
    following: bool = False  # whether the input is a file that is read as it grows


class TextInput:
    """`chunks` is the whole input, and `head` its start. `ended` says that `head` is all of it."""

    def __init__(
        self,
        name: str,
        head: bytes,
        ended: bool,
        chunks: Chunks,
        decode: Decoder,
        options: ReadOptions,
        builder: RecordsBuilder,
        carried: Carried,
    ) -> None:
        refuse_binary(head)
        self.name, self.head, self.ended, self.chunks = name, head, ended, chunks
        self.decode, self.options, self.builder, self.carried = decode, options, builder, carried
        self.final = ended or len(head) > MAX_RECORD  # no more lines will be shown
        *whole, rest = head.split(b"\n", 5 * SAMPLE_ROWS)
        self.next_line = len(whole) + 1
        self.lines = list(map(decode, [*whole, rest] if ended and b"\n" not in rest else whole))
        self.filled = [line.strip() for line in self.lines if line.strip()]
        # The first line that is not blank, or as much of it as has come.
        self.start = next(iter(self.filled), "") or rest[:100_000].decode(errors="replace").strip()
        if not self.start and len(head) > MAX_RECORD:
            raise DataError(
                f"line {self.next_line}: {TOO_LONG}"
                if len(rest) > MAX_RECORD
                else "it starts with 1 MiB of blanks"
            )
        has_a_value = self.start[-1:].isdigit() and rest[-1:] == b" "
        if not self.start or not (self.filled or self.final or has_a_value):
            raise UndecidedError
