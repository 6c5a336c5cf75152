"""How the user wants the input read."""

import codecs
from collections.abc import Collection

import msgspec

from copstream.base.settings.table import DEFAULTS
from copstream.errors import SettingsError
from copstream.formats.means import parts_of
from copstream.formats.registry import FORMATS

MAX_RECORD = 1 << 20
TOO_LONG = "the record is longer than the limit of 1 MiB"


class ReadOptions(msgspec.Struct, frozen=True):
    """Each field is the flag of its name."""

    value: tuple[str, ...] = ()
    time: str | None = None
    key: str | None = None
    where: tuple[str, ...] = ()
    format: str | None = None
    na: tuple[str, ...] = ()
    time_format: str | None = None
    timezone: str = DEFAULTS["timezone"]
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    records: str | None = None
    exclude: tuple[str, ...] = ()
    key_from_file: bool = False
    member: tuple[str, ...] = ()
    table: str | None = None
    header_line: int | None = None
    id: str | None = None
    query: str | None = None
    step: str | None = None
    high: str | None = None
    low: str | None = None

    def __post_init__(self) -> None:
        if self.format not in (None, *FORMATS):
            raise SettingsError(
                f"--format must be one of {', '.join(FORMATS)}, not {self.format!r}"
            )
        for condition in self.where:
            if "=" not in condition[1:]:
                raise SettingsError(f"--where takes FIELD=VALUE, not {condition!r}")
        if self.decimal not in (None, ".", ","):
            raise SettingsError(f"--decimal must be . or , and not {self.decimal!r}")
        if self.separator and (len(self.separator.encode()) != 1 or self.separator in '"\r\n'):
            raise SettingsError("--delimiter must be one ASCII character, tab or space")
        if self.header_line is not None and not 0 <= self.header_line < 2**31:
            raise SettingsError("--header-line must be a line's number, or 0 for no header")
        if len(set(self.value)) < len(self.value):
            raise SettingsError("--value names one column twice")
        if self.high is not None or self.low is not None:
            self._settle_ranges()
        try:
            b"".decode(codecs.lookup(self.encoding or "utf-8").name)
            "".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise SettingsError(f"--encoding: {self.encoding!r} is not a known encoding") from None

    def _settle_ranges(self) -> None:
        if self.high is None or self.low is None:
            raise SettingsError("--high and --low go together")
        if len(self.value) > 1 or self.exclude or set("*?") & set("".join(self.value)):
            raise SettingsError("--high and --low belong to one field, so give one --value")
        if not self.value:
            msgspec.structs.force_setattr(self, "value", ("close",))

    @property
    def range_fields(self) -> tuple[str, ...]:
        return () if self.high is None or self.low is None else (self.high, self.low)

    @property
    def label(self) -> str | None:
        return None

    @property
    def values(self) -> tuple[str, ...]:
        """To exclude some fields is to ask for all the others."""
        return self.value or ("*",) * bool(self.exclude)

    @property
    def value_fields(self) -> tuple[str, ...]:
        """The names that --value may mean: each as it is, and the fields of a mean."""
        return tuple(part for name in self.value for part in (name, *parts_of(name)))

    def finds_values_in(self, names: Collection[str]) -> bool:
        return all(
            name in names or set(parts_of(name) or [name]) <= set(names) for name in self.value
        )

    @property
    def separator(self) -> str | None:
        return {"tab": "\t", "\\t": "\t", "space": " "}.get(self.delimiter or "", self.delimiter)

    @property
    def conditions(self) -> dict[str, set[str]]:
        """A record is kept if each field has one of its values."""
        wanted: dict[str, set[str]] = {}
        for condition in self.where:
            field, _, value = condition.partition("=")
            wanted.setdefault(field, set()).add(value.strip())
        return wanted

    @property
    def label_fields(self) -> set[str | None]:
        """Those that --key and --where name."""
        return {self.key, *(self.key or "").split("+"), *self.conditions}

    @property
    def names_fields(self) -> bool:
        return bool(
            self.label
            or self.values
            or self.key
            or self.id
            or self.where
            or self.time not in (None, "none")
        )


class LabelledReadOptions(ReadOptions, frozen=True):
    """Reads one more field, of labels, as the last of each record's values."""

    labels: str | None = None

    @property
    def label(self) -> str | None:
        return self.labels
