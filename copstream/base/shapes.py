"""Chart shapes: conditions on consecutive highs and lows, the named ones, and their notation.

`H1 L1 H2: H1 ~ H2` is a high, a low and a high, with the two highs level. `docs/shapes.md` has the
whole notation.
"""

import functools
import re
from itertools import combinations, pairwise
from typing import Any

import msgspec

from copstream.base.patterns import Pattern, format_pattern
from copstream.base.settings.checks import check_list
from copstream.base.text import either
from copstream.errors import SettingsError

LONGEST_SHAPE = 12
BELOW, LEVEL, CLEARLY_BELOW = range(3)

# The offset of a keypoint, and that of a keypoint to subtract from it, or -1.
Term = tuple[int, int]
Condition = tuple[Term, int, Term]

_HIGH_FIRST, _LOW_FIRST = "H1 L1 H2 L2 H3:", "L1 H1 L2 H2 L3:"
NAMED = {
    "head-and-shoulders": f"{_HIGH_FIRST} H1 < H2 > H3, H1 ~ H3, L1 ~ L2",
    "inverse-head-and-shoulders": f"{_LOW_FIRST} L1 > L2 < L3, L1 ~ L3, H1 ~ H2",
    "double-top": "H1 L1 H2: H1 ~ H2",
    "double-bottom": "L1 H1 L2: L1 ~ L2",
    "triple-top": f"{_HIGH_FIRST} H1 ~ H2 ~ H3",
    "triple-bottom": f"{_LOW_FIRST} L1 ~ L2 ~ L3",
    "rectangle": f"{_HIGH_FIRST} H1 ~ H2 ~ H3, L1 ~ L2 | {_LOW_FIRST} L1 ~ L2 ~ L3, H1 ~ H2",
    "triangle": f"{_HIGH_FIRST} H1 > H2 > H3, L1 < L2 | {_LOW_FIRST} L1 < L2 < L3, H1 > H2",
    "ascending-triangle": (
        f"{_HIGH_FIRST} H1 ~ H2 ~ H3, L1 << L2 | {_LOW_FIRST} H1 ~ H2, L1 < L2 < L3, L1 << L3"
    ),
    "descending-triangle": (
        f"{_LOW_FIRST} L1 ~ L2 ~ L3, H1 >> H2 | {_HIGH_FIRST} L1 ~ L2, H1 > H2 > H3, H1 >> H3"
    ),
    "broadening": f"{_HIGH_FIRST} H1 < H2 < H3, L1 > L2 | {_LOW_FIRST} L1 > L2 > L3, H1 < H2",
    "rising-wedge": (
        f"{_LOW_FIRST} H1 < H2, L2-L1 > H2-H1 < L3-L2 | "
        f"{_HIGH_FIRST} H1 < H2 < H3, H2-H1 < L2-L1 > H3-H2"
    ),
    "falling-wedge": (
        f"{_HIGH_FIRST} L1 > L2, H1-H2 > L1-L2 < H2-H3 | "
        f"{_LOW_FIRST} L1 > L2 > L3, L1-L2 < H1-H2 > L2-L3"
    ),
    "uptrend": f"{_LOW_FIRST} L1 < L2 < L3, H1 < H2 | {_HIGH_FIRST} H1 < H2 < H3, L1 < L2",
    "downtrend": f"{_HIGH_FIRST} H1 > H2 > H3, L1 > L2 | {_LOW_FIRST} L1 > L2 > L3, H1 > H2",
}
# The shapes that end a trend, and so break out only against the move that led into them.
REVERSALS = frozenset(name for name in NAMED if re.search("shoulders|top|bottom", name))


class Tolerance(msgspec.Struct, frozen=True):
    """How near two keypoints must be to be level: an `amount`, or a `percent` of their mean size.

    With neither, it is a fifth of the occurrence's height, without its `lead_in`.
    """

    amount: float | None = None
    percent: float | None = None


class Shape(msgspec.Struct, frozen=True):
    """A chart shape.

    Keypoints are an occurrence if they meet all the conditions of one of the `forms`.
    """

    name: str
    definition: str
    length: int
    forms: tuple[tuple[Condition, ...], ...]
    tolerance: Tolerance

    def __len__(self) -> int:
        return self.length

    def __str__(self) -> str:
        """Format the shape as --shape takes it."""
        return self.name if self.name in NAMED else f"{self.name}={self.definition}"


@functools.lru_cache(256)
def lead_in(form: tuple[Condition, ...], length: int) -> int:
    """Count the first keypoints that only lead into a shape, and so are no part of its height.

    Such a keypoint comes before all that must be level, and is compared with one other at most.

    >>> [top] = parse_shapes("top=L0 H1 L1 H2: L0 < L1, H1 ~ H2", Tolerance())
    >>> lead_in(top.forms[0], top.length)
    1
    """
    clauses = [({*left, *right} - {-1}, relation) for left, relation, right in form[length - 1 :]]
    first_level = min((min(named) for named, relation in clauses if relation == LEVEL), default=0)
    for offset in range(first_level):
        partners = set[int]().union(*(named for named, _ in clauses if offset in named))
        if len(partners - {offset, offset + 1}) > 1:
            return offset
    return first_level


# What a miner looks for, and continues.
Target = Pattern | Shape


def prefix_of(target: Target | None) -> Pattern | None:
    return None if isinstance(target, Shape) else target


def shape_name(target: Target | None) -> str | None:
    return target.name if isinstance(target, Shape) else None


def describe(target: Target) -> str:
    if isinstance(target, Shape):
        return f"shape {target.name}"
    return f"prefix {format_pattern(target)}"


def parse_shapes(given: Any, tolerance: Tolerance) -> tuple[Shape, ...]:
    """Parse a name, names between commas or spaces, `NAME=DEFINITION`, or a list of those."""
    if given is None:
        return ()
    texts = [given] if isinstance(given, str) else check_list("shape", given)
    shapes: dict[str, Shape] = {}
    for text in texts:
        if not isinstance(text, str):
            raise SettingsError(f"a shape must be a name or NAME=DEFINITION, not {text!r:.60}")
        for one in (
            [str(text)] if re.search("[=:]", text) else text.replace(",", " ").split() or [""]
        ):
            shape = _parse_shape(one, tolerance)
            if shapes.setdefault(shape.name, shape) != shape:
                raise SettingsError(f"two shapes are called {shape.name}")
    return tuple(shapes.values())


@functools.lru_cache(256)  # thousands of miners may ask for one shape
def _parse_shape(text: str, tolerance: Tolerance) -> Shape:
    name, is_own, definition = (part.strip() for part in text.partition("="))
    if not is_own and ":" not in name:
        name = name.lower().replace("_", "-")
        definition = NAMED.get(name) or _refuse_unknown(name)
    elif not re.fullmatch(r"[A-Za-z][\w-]{0,59}", name, re.ASCII):
        raise SettingsError(
            f"the shape {text!r:.60} needs a name of letters, digits and dashes before its "
            "definition, as in 'cup=H1 L1 H2: H1 ~ H2'"
        )
    elif name.lower().replace("_", "-") in NAMED:
        raise SettingsError(f"{name} is one of the named shapes; give yours another name")
    try:
        lengths, forms = zip(*map(_parse_form, definition.split("|")), strict=True)
    except ValueError as error:
        raise SettingsError(f"the shape {name}: {error}") from None
    if len(set(lengths)) > 1:
        raise SettingsError(f"the shape {name}: each form must have the same number of keypoints")
    return Shape(name, " ".join(definition.split()), lengths[0], forms, tolerance)


def _refuse_unknown(name: str) -> str:
    import difflib

    near = [each for each in NAMED if name and name in each]
    near = near or difflib.get_close_matches(name, NAMED, 3, 0.5)
    hint = f"did you mean {either(near)}?" if near else f"there are {', '.join(NAMED)}."
    raise SettingsError(f"there is no shape {name!r:.60}; {hint} `copstream shapes` draws them")


def _parse_form(text: str) -> tuple[int, tuple[Condition, ...]]:
    listed, _, clauses = text.upper().partition(":")
    points = listed.replace(",", " ").split()
    if (
        not 2 <= len(points) <= LONGEST_SHAPE
        or len(set(points)) < len(points)
        or not all(re.fullmatch(r"[HL]\d\d?", point) for point in points)
        or any(first[0] == second[0] for first, second in pairwise(points))
    ):
        raise ValueError(
            f"it must start with 2 to {LONGEST_SHAPE} highs and lows in turn, as in 'H1 L1 H2:'"
        )

    def term(written: str) -> Term:
        names = [name.strip() for name in written.split("-")]
        if len(names) > 2 or not set(names) <= set(points):
            raise ValueError(f"{written.strip()!r:.60} is not one of its keypoints, nor A-B of two")
        return points.index(names[0]), points.index(names[1]) if names[1:] else -1

    conditions = [
        _condition(term(a), "<" if a[0] == "L" else ">", term(b)) for a, b in pairwise(points)
    ]
    for clause in filter(str.strip, clauses.split(",")):
        parts = re.split("(<<|>>|[<>~])", clause)
        terms, signs = list(map(term, parts[::2])), parts[1::2]
        if not signs:
            raise ValueError(f"{clause.strip()!r:.60} compares nothing; use <, >, ~, << or >>")
        if set(signs) == {"~"}:  # level with one is not always level with the next
            conditions += [(first, LEVEL, second) for first, second in combinations(terms, 2)]
        else:
            conditions += map(_condition, terms, signs, terms[1:])
    return len(points), tuple(conditions)


def _condition(left: Term, sign: str, right: Term) -> Condition:
    relation = LEVEL if sign == "~" else BELOW if len(sign) == 1 else CLEARLY_BELOW
    return (right, relation, left) if ">" in sign else (left, relation, right)
