"""What the library's functions return."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, TypeVar, overload

import msgspec
import numpy as np

from copstream.base.arrays import Ints
from copstream.base.patterns import Pattern
from copstream.base.shapes import Target, prefix_of, shape_name
from copstream.base.tables import Table, Tabular

__all__ = [
    "Backtest",
    "ByKey",
    "Cop",
    "Cops",
    "Occurrence",
    "Occurrences",
    "Scores",
    "Summary",
    "Tenth",
]


class Occurrence(tuple[int, int]):
    """The first and the last index of one occurrence, as a pair.

    Attributes:
        confirmed_at: The index at which it could first be known. It is None only where the
            occurrence comes from state that was saved before copstream kept this.

    Examples:
        >>> occurrence = copstream.mine([1, 5, 2, 6, 3], prefix=[1, 3, 2]).occurrences[0]
        >>> occurrence, occurrence.confirmed_at
        ((0, 2), 3)
    """

    confirmed_at: int | None


def _occurrence(pair: list[int], confirmed_at: int) -> Occurrence:
    occurrence = Occurrence(pair)
    occurrence.confirmed_at = None if confirmed_at < 0 else confirmed_at
    return occurrence


class Occurrences(Sequence[Occurrence]):
    """Where a pattern occurs: the (first, last) index of each occurrence, oldest first.

    It equals any sequence of the same pairs, and `numpy.asarray` gives them as an n by 2 array.
    Results make these; a program has no need to.

    Examples:
        >>> cops = copstream.mine([1, 5, 2, 6, 3, 7, 4, 8], prefix=[1, 3, 2], minsup=3)
        >>> list(cops[0].occurrences)
        [(0, 3), (2, 5), (4, 7)]
    """

    def __init__(
        self,
        starts: Ints,
        length: int,
        locate: Callable[[Ints], Ints],
        confirm: Callable[[Ints], Ints] | None = None,
    ) -> None:
        self._starts = starts
        self._length = length
        self._locate = locate
        self._confirm = confirm

    @cached_property
    def _pairs(self) -> Ints:
        return self._locate(self._starts[:, None] + np.array([0, self._length - 1]))

    @cached_property
    def _confirmed(self) -> Ints:
        if self._confirm is None:
            return np.full(len(self), -1)
        return self._confirm(self._starts + (self._length - 1))

    @property
    def confirmed_at(self) -> list[int | None]:
        """For each occurrence, the index at which it could first be known.

        Measure what followed a pattern from here. The values between its last keypoint and this
        index are what made that a turning point, so they always move away from it.
        """
        return [None if index < 0 else index for index in self._confirmed.tolist()]

    def __len__(self) -> int:
        return len(self._starts)

    @overload
    def __getitem__(self, place: int) -> Occurrence: ...
    @overload
    def __getitem__(self, place: slice) -> "Occurrences": ...
    def __getitem__(self, place: int | slice) -> "Occurrence | Occurrences":
        if isinstance(place, slice):
            return Occurrences(self._starts[place], self._length, self._locate, self._confirm)
        return _occurrence(self._pairs[place].tolist(), int(self._confirmed[place]))

    def __iter__(self) -> Iterator[Occurrence]:
        return map(_occurrence, self._pairs.tolist(), self._confirmed.tolist())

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
        locate, confirm = self._pairs.ravel().take, self._confirmed.repeat(2).take
        return Occurrences, (2 * np.arange(len(self)), 2, locate, confirm)

    def __repr__(self) -> str:
        rest = f", ... {len(self) - 6} more" if len(self) > 6 else ""
        return f"[{', '.join(map(str, self[:6]))}{rest}]"


@dataclass(frozen=True, slots=True)
class Cop:
    """A frequent pattern that starts as the prefix does.

    Attributes:
        pattern: The ranks of its keypoints.
        support: How many times it occurs.
        confidence: Its support over the prefix's, or None without a prefix.
        occurrences: Where it occurs.

    Examples:
        >>> cops = copstream.mine([1, 5, 2, 6, 3, 7, 4, 8], prefix=[1, 3, 2], minsup=3)
        >>> cops[0].pattern, cops[0].support, cops[0].confidence
        ((1, 3, 2, 4), 3, 1.0)
    """

    pattern: Pattern
    support: int
    confidence: float | None
    occurrences: Occurrences = field(hash=False)

    def _repr_html_(self) -> str:
        from copstream.views.notebook import cops_html

        return cops_html([self])


class Cops(Tabular, list[Cop]):
    """A list of COPs, by length, then falling support, then pattern.

    Args:
        cops: The items of the list.
        prefix: The pattern that the keypoint rule left of the prefix, or None without one.
        prefix_support: How many times the prefix occurs, or None without one.
        truncated: Whether a COP has reached `max_length`, so that longer ones may be missing.
        shape: The name of the chart shape that stands in place of the prefix, if one does.
        occurrences: Where the prefix or the shape occurs, or None without one.

    Examples:
        >>> cops = copstream.mine([1, 5, 2, 6, 3, 7, 4, 8], prefix=[1, 3, 2], minsup=3)
        >>> len(cops), cops.prefix, cops.prefix_support
        (1, (1, 3, 2), 3)
    """

    shape: str | None = None  # for the pickles of a release that had neither
    occurrences: Occurrences | None = None

    def __init__(
        self,
        cops: Iterable[Cop] = (),
        prefix: Pattern | None = None,
        prefix_support: int | None = None,
        truncated: bool = False,
        shape: str | None = None,
        occurrences: Occurrences | None = None,
    ) -> None:
        super().__init__(cops)
        self.prefix = prefix
        self.prefix_support = prefix_support
        self.truncated = truncated
        self.shape = shape
        self.occurrences = occurrences

    def _rows(self) -> Table:
        rows = [(cop.pattern, len(cop.pattern), cop.support, cop.confidence) for cop in self]
        return ["pattern", "length", "support", "confidence"], rows

    def _repr_html_(self) -> str:
        from copstream.views.notebook import cops_html

        return cops_html(self)


def collect(
    found: Iterable[tuple[Pattern, Ints]],
    target: Target | None,
    starts: Ints,
    max_length: int,
    locate: Callable[[Ints], Ints],
    confirm: Callable[[Ints], Ints],
) -> Cops:
    """`found` is in the order of results, and `starts` are the target's own."""
    cops = [
        Cop(
            pattern,
            len(places),
            len(places) / len(starts) if target else None,
            Occurrences(places, len(pattern), locate, confirm),
        )
        for pattern, places in found
    ]
    truncated = bool(cops) and len(cops[-1].pattern) == max_length
    if target is None:
        return Cops(cops, truncated=truncated)
    occurrences = Occurrences(starts, len(target), locate, confirm)
    return Cops(cops, prefix_of(target), len(starts), truncated, shape_name(target), occurrences)


R = TypeVar("R", bound=Tabular)


class ByKey(Tabular, dict[str | None, R]):
    """The results for the series of a DataFrame: a dictionary from each one's name to its result.

    Its table has the rows of all of them, with a column `key`.

    Examples:
        >>> import pandas
        >>> frame = pandas.DataFrame({"a": [1, 5, 2, 6, 3], "b": [9, 4, 8, 3, 7]})
        >>> found = copstream.mine(frame, value="*", prefix="1,3,2", minsup=1)
        >>> found["a"].prefix_support, found["b"].prefix_support
        (2, 0)
    """

    def _rows(self) -> Table:
        tables = {key: result._rows() for key, result in self.items()}
        names = next(iter(tables.values()), ([], []))[0]
        return ["key", *names], [(key, *row) for key, (_, rows) in tables.items() for row in rows]


class Tenth(msgspec.Struct, frozen=True):
    """The bands whose stated probability fell in one tenth of the scale, such as 30% to 40%.

    Attributes:
        stated: The mean of their stated probabilities.
        observed: The share of them that came true. An honest model has the two alike.
        count: How many bands there were.

    Examples:
        >>> result = copstream.backtest([1, 3, 5, 4, 2, 3, 9, 7, 4, 5, 6, 3] * 100)
        >>> result.adaptive.calibration[-1].observed
        1.0
    """

    stated: float
    observed: float
    count: int


class Scores(msgspec.Struct, frozen=True):
    """How well one model forecast the next keypoint.

    Attributes:
        forecasts: How many forecasts were scored.
        log_loss: The mean surprise at the band that came true, in bits. Lower is better.
        top1: How often the likeliest band came true.
        top2: How often one of the two likeliest did.
        calibration_gap: The mean gap between stated and observed in `calibration`, by count.
        calibration: The bands, grouped by their stated probability.
        coverage: How often the interval held the keypoint, or None for a model without intervals.
        width: The interval's mean width, in the series' units.
        wait_coverage: How often the keypoint came within `wait.high`, or None without waits.
        wait_loss: The mean pinball loss of `wait.high` at 0.9, in values. Lower is better.

    Examples:
        >>> result = copstream.backtest([1, 3, 5, 4, 2, 3, 9, 7, 4, 5, 6, 3] * 100)
        >>> result.adaptive.log_loss < result.swings.log_loss
        True
    """

    forecasts: int
    log_loss: float
    top1: float
    top2: float
    calibration_gap: float
    calibration: list[Tenth]
    coverage: float | None
    width: float | None
    wait_coverage: float | None = None
    wait_loss: float | None = None


class Backtest(Tabular, msgspec.Struct, frozen=True, omit_defaults=True):
    """The scores of the adaptive model and its rivals, and what they show.

    Attributes:
        prefix: The pattern that the scored forecasts followed, or None.
        adaptive: The scores of the model that a miner uses by default.
        cop: Those of the paper's model.
        swings: Those of a model that knows only swing sizes, recent steps and the cycle.
        shuffled: The adaptive model's with the steps' signs shuffled, or None if that gave too few.
        gain: The log loss that patterns save over `swings`, in bits a forecast.
        gain_error: Its standard error.
        shuffled_gain: The gain on the shuffled series.
        informative: Whether the gain is clearly more than chance gives.
        verdict: The same in words, with the figures behind it.
        shape: The name of the chart shape that stands in place of `prefix`, if one does.

    Examples:
        >>> result = copstream.backtest([1, 3, 5, 4, 2, 3, 9, 7, 4, 5, 6, 3] * 100)
        >>> result.informative
        True
    """

    prefix: Pattern | None
    adaptive: Scores
    cop: Scores
    swings: Scores
    shuffled: Scores | None
    gain: float
    gain_error: float
    shuffled_gain: float | None
    informative: bool
    verdict: str
    shape: str | None = None

    def _rows(self) -> Table:
        names = [name for name in Scores.__struct_fields__ if name != "calibration"]
        models = {name: getattr(self, name) for name in ("adaptive", "cop", "swings", "shuffled")}
        rows = [(model, *(getattr(s, name) for name in names)) for model, s in models.items() if s]
        return ["model", *names], rows

    def to_dict(self) -> dict[str, Any]:
        """The result as its JSON reads.

        Returns:
            A dictionary of plain numbers, texts and lists.

        Examples:
            >>> result = copstream.backtest([1, 3, 5, 4, 2, 3, 9, 7, 4, 5, 6, 3] * 100)
            >>> result.to_dict()["informative"]
            True
        """
        fields: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self))
        return fields


@dataclass
class Summary:
    """What a run did. Each record that was read counts in exactly one of the first four figures.

    Attributes:
        used: The records with a value.
        missing: Those whose value was missing.
        filtered: Those that `where` or the source passed over, such as heartbeats.
        rejected: Those that were malformed or too late.
        series: How many series were mined.
        events: How many events were made.

    Examples:
        >>> Summary(used=7, rejected=1).read
        8
    """

    used: int = 0
    missing: int = 0
    filtered: int = 0
    rejected: int = 0
    series: int = 0
    events: int = 0

    @property
    def read(self) -> int:
        """How many records were read in all."""
        return self.used + self.missing + self.filtered + self.rejected

    def account(self) -> str:
        """Say what became of the records.

        Returns:
            One line, as the commands print it.

        Examples:
            >>> Summary(used=7, rejected=1).account()
            'read 8 = used 7 + missing 0 + filtered 0 + rejected 1'
        """
        return (
            f"read {self.read:,} = used {self.used:,} + missing {self.missing:,} "
            f"+ filtered {self.filtered:,} + rejected {self.rejected:,}"
        )


class DataFrameLike(Protocol):
    """A DataFrame of pandas or polars, for type checkers."""

    @property
    def columns(self) -> Any: ...
