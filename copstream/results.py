"""What `mine` and `Miner.cops` return."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, overload

import numpy as np

from copstream.base.arrays import Ints
from copstream.base.extras import require
from copstream.base.patterns import Pattern

__all__ = ["Cop", "Cops", "Occurrences"]


class Occurrences(Sequence[tuple[int, int]]):
    """The (first, last) index pairs of a pattern, oldest first.

    It equals any sequence of the same pairs, and `numpy.asarray` gives them as an n by 2 array.
    """

    def __init__(self, starts: Ints, length: int, locate: Callable[[Ints], Ints]) -> None:
        self._starts = starts
        self._length = length
        self._locate = locate

    @cached_property
    def _pairs(self) -> Ints:
        return self._locate(self._starts[:, None] + np.array([0, self._length - 1]))

    def __len__(self) -> int:
        return len(self._starts)

    @overload
    def __getitem__(self, place: int) -> tuple[int, int]: ...
    @overload
    def __getitem__(self, place: slice) -> "Occurrences": ...
    def __getitem__(self, place: int | slice) -> "tuple[int, int] | Occurrences":
        if isinstance(place, slice):
            return Occurrences(self._starts[place], self._length, self._locate)
        first, last = self._pairs[place].tolist()
        return first, last

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return map(tuple, self._pairs.tolist())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Ints:
        return np.array(self._pairs, dtype)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Sequence):
            return len(self) == len(other) and all(
                isinstance(theirs, Sequence) and mine == tuple(theirs)
                for mine, theirs in zip(self, other, strict=True)
            )
        return NotImplemented

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return Occurrences, (2 * np.arange(len(self)), 2, self._pairs.ravel().take)

    def __repr__(self) -> str:
        rest = f", ... {len(self) - 6} more" if len(self) > 6 else ""
        return f"[{', '.join(map(str, self[:6]))}{rest}]"


@dataclass(frozen=True, slots=True)
class Cop:
    """A frequent pattern. `confidence` is its support over the prefix's, or None without one."""

    pattern: Pattern
    support: int
    confidence: float | None
    occurrences: Occurrences = field(hash=False)

    def _repr_html_(self) -> str:
        from copstream.views.notebook import cops_html

        return cops_html([self])


class Cops(list[Cop]):
    """A list of COPs, by length, then falling support, then pattern.

    `prefix` is the pattern that the keypoint rule left of the prefix, and `prefix_support` its
    support; both are None without a prefix. `truncated` says that a COP has reached `max_length`.
    """

    def __init__(
        self,
        cops: Iterable[Cop] = (),
        prefix: Pattern | None = None,
        prefix_support: int | None = None,
        truncated: bool = False,
    ) -> None:
        super().__init__(cops)
        self.prefix = prefix
        self.prefix_support = prefix_support
        self.truncated = truncated

    def to_dataframe(self) -> Any:
        """A pandas DataFrame of `pattern`, `length`, `support` and `confidence`."""
        rows = [(cop.pattern, len(cop.pattern), cop.support, cop.confidence) for cop in self]
        return require("pandas", "pandas").DataFrame(
            rows, columns=["pattern", "length", "support", "confidence"]
        )

    def _repr_html_(self) -> str:
        from copstream.views.notebook import cops_html

        return cops_html(self)


def collect(
    found: Iterable[tuple[Pattern, Ints]],
    prefix: Pattern | None,
    prefix_support: int,
    max_length: int,
    locate: Callable[[Ints], Ints],
) -> Cops:
    """Internal. `found` is in the order of results; `locate` turns positions into indexes."""
    cops = [
        Cop(
            pattern,
            len(starts),
            len(starts) / prefix_support if prefix else None,
            Occurrences(starts, len(pattern), locate),
        )
        for pattern, starts in found
    ]
    truncated = bool(cops) and len(cops[-1].pattern) == max_length
    return Cops(cops, prefix, prefix_support if prefix else None, truncated)
